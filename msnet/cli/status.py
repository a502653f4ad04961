"""The `msnet hosts`, `list` and `stats` commands."""

import contextlib
import sys
import time

import click

from msnet.cli.options import ask, json_option, node_option
from msnet.cli.output import inform, milliseconds, print_json, print_table, rich_table
from msnet.control.replies import ConnectionListEntry, NodeStats
from msnet.control.requests.status import (
    ListHostsRequest,
    ListNearbyNonMembersRequest,
    ListStudioRequest,
    ReadStatsRequest,
)
from msnet.model.address import last_name
from msnet.model.excluded_hosts import FAULTS, explain
from msnet.model.nearby import NearbyNonMemberReport
from msnet_protocol.release import VERSION

_PEER_HEADINGS = [
    "peer",
    "packets",
    "lost",
    "events",
    "late",
    "dropped",
    "healed",
    "round trip",
    "to spare",
    "paths",
]


@click.command()
@click.option("--nearby", is_flag=True, help="Show the nodes here that are not members, instead.")
@json_option
@node_option
def hosts(nearby: bool, as_json: bool) -> None:
    """Show the hosts that are present."""
    if nearby:
        _show_nearby(ask(ListNearbyNonMembersRequest()), as_json)
        return
    found = ask(ListHostsRequest())
    if as_json:
        print_json(found)
        return
    rows = [
        (h.name, h.address or "this host", milliseconds(h.round_trip_us), h.version) for h in found
    ]
    print_table(["host", "address", "round trip", "version"], rows)
    if (own := found[0].version) != VERSION:
        inform(
            f"note: this node runs msnet {own}, and this command is {VERSION}. Restart the node."
        )
    for each in [each for each in ask(ReadStatsRequest()).strangers if each.reason in FAULTS]:
        inform("note: {} {}".format(*explain(each.reason, each.address, each.detail)))
    if len(found) == 1 and own == VERSION and ask(ListNearbyNonMembersRequest()):
        inform("note: other nodes are nearby, and are not members. See `msnet hosts --nearby`.")


def _show_nearby(found: list[NearbyNonMemberReport], as_json: bool) -> None:
    keys = ["name", "address", "studio", "version"]
    rows = [[getattr(each, key) for key in keys] for each in found]
    if as_json:
        print_json([dict(zip(keys, row, strict=True)) for row in rows])
    elif found:
        print_table(keys, rows)
        for each in {each.reason: each for each in reversed(found)}.values():
            inform(f"note: {each}")
    else:
        print("no other node is nearby")


@click.command("list")
@click.option("--all", "everything", is_flag=True, help="Show what hidden folders hold, too.")
@json_option
@node_option
def list_clients(everything: bool, as_json: bool) -> None:
    """Show the clients and connections of all hosts."""
    listing = ask(ListStudioRequest(with_hidden=everything))
    if as_json:
        print_json(listing)
        return
    members = [
        (c.address, c.role, "" if c.label == last_name(c.address) else c.label)
        for c in listing.clients
    ]
    members += [(f.address, "hidden folder" if f.hidden else "folder", "") for f in listing.folders]
    print_table(["client", "kind", "label"], sorted(members))
    print()
    rows = [(c.source, c.destination, _state(c), c.details()) for c in listing.connections]
    print_table(["from", "to", "state", ""], rows)


def _state(connection: ConnectionListEntry) -> str:
    if connection.problem:
        return f"waiting: {connection.problem}"
    return "cut: feedback" if connection.cut else "active" if connection.active else "waiting"


@click.command()
@click.option("--watch", is_flag=True, help="Refresh each second until interrupted.")
@json_option
@node_option
def stats(watch: bool, as_json: bool) -> None:
    """Show the counters since the node started."""
    if watch and as_json:
        raise click.UsageError("--json prints one value, so it cannot go with --watch.")
    if as_json:
        print_json(ask(ReadStatsRequest()))
    elif not watch:
        _print_stats(ask(ReadStatsRequest()))
    else:
        with contextlib.suppress(KeyboardInterrupt):
            _watch_on_terminal() if sys.stdout.isatty() else _watch_plainly()


def _print_stats(found: NodeStats) -> None:
    print_table(_PEER_HEADINGS, _peer_rows(found))
    print(_summary(found), flush=True)


def _watch_plainly() -> None:
    while True:
        _print_stats(ask(ReadStatsRequest()))
        time.sleep(1)


def _watch_on_terminal() -> None:
    from rich.console import Group
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        while True:
            found = ask(ReadStatsRequest())
            table = rich_table(_PEER_HEADINGS, _peer_rows(found))
            live.update(Group(table, Text(_summary(found))), refresh=True)
            time.sleep(1)


def _peer_rows(found: NodeStats) -> list[list[object]]:
    return [
        [
            name if peer.present else f"{name} (gone)",
            peer.packets_received,
            peer.packets_lost,
            peer.events_received,
            peer.events_late,
            peer.events_dropped,
            peer.events_healed,
            milliseconds(peer.round_trip_us),
            milliseconds(peer.margin_us),
            ", ".join(path.interface + ("" if path.up else " (down)") for path in peer.paths),
        ]
        for name, peer in sorted(found.peers.items())
    ]


def _summary(found: NodeStats) -> str:
    def listed(counts: dict[str, int]) -> str:
        return ", ".join(f"{count} {reason}" for reason, count in sorted(counts.items())) or "none"

    too_late = {f"from {name}": peer.events_dropped for name, peer in found.peers.items()}
    drops = found.events_dropped | {reason: count for reason, count in too_late.items() if count}
    refused, dropped = listed(found.packets_refused), listed(drops)
    return f"\npackets refused: {refused}\nevents dropped: {dropped}"
