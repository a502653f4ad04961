"""Seeing what the studio holds."""

import contextlib
import sys
import time
from typing import Any

import click

from msnet.cli.options import ask, json_option, node_option
from msnet.cli.output import milliseconds, print_json, print_table, rich_table, tell
from msnet.model.strangers import explain

_PEER_HEADINGS = ["peer", "packets", "lost", "events", "late", "healed", "round trip", "to spare"]


@click.command()
@json_option
@node_option
def hosts(as_json: bool) -> None:
    """Show the hosts that are present."""
    found = ask("hosts")
    if as_json:
        print_json(found)
        return
    rows = [
        (h["name"], h["address"] or "this host", milliseconds(h["round_trip_us"])) for h in found
    ]
    print_table(["host", "address", "round trip"], rows)
    for stranger in ask("stats")["strangers"]:
        tell("note: {} {}".format(*explain(**stranger)))


@click.command("list")
@click.option("--all", "everything", is_flag=True, help="Show what hidden folders hold, too.")
@json_option
@node_option
def list_clients(everything: bool, as_json: bool) -> None:
    """Show the clients and connections of all hosts."""
    listing = ask("list", everything=everything)
    if as_json:
        print_json(listing)
        return
    members = [(client["address"], client["role"]) for client in listing["clients"]]
    members += [
        (f["address"], "hidden folder" if f["hidden"] else "folder") for f in listing["folders"]
    ]
    print_table(["client", "kind"], sorted(members))
    print()
    rows = [(c["source"], c["destination"], _state(c), _details(c)) for c in listing["connections"]]
    print_table(["from", "to", "state", ""], rows)


def _state(connection: dict[str, Any]) -> str:
    return "cut: feedback" if connection["cut"] else "active" if connection["active"] else "waiting"


def _details(connection: dict[str, Any]) -> str:
    lists = ((key, connection[key]) for key in ("channels", "kinds", "ports"))
    details = [f"{key} {','.join(map(str, items))}" for key, items in lists if items is not None]
    if delay := connection["delay_ms"]:
        details.append("delay network" if delay == "network" else f"delay {delay:g} ms")
    details += [key.replace("_", " ") for key in ("allow_feedback", "temporary") if connection[key]]
    return "; ".join(details)


@click.command()
@click.option("--watch", is_flag=True, help="Refresh each second until interrupted.")
@json_option
@node_option
def stats(watch: bool, as_json: bool) -> None:
    """Show the counters since the node started."""
    if watch and as_json:
        raise click.UsageError("--json prints one value, so it cannot go with --watch.")
    if as_json:
        print_json(ask("stats"))
    elif not watch:
        _print_stats(ask("stats"))
    else:
        with contextlib.suppress(KeyboardInterrupt):
            _watch_on_terminal() if sys.stdout.isatty() else _watch_plainly()


def _print_stats(found: dict[str, Any]) -> None:
    print_table(_PEER_HEADINGS, _peer_rows(found))
    print(_summary(found), flush=True)


def _watch_plainly() -> None:
    while True:
        _print_stats(ask("stats"))
        time.sleep(1)


def _watch_on_terminal() -> None:
    from rich.console import Group
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        while True:
            found = ask("stats")
            table = rich_table(_PEER_HEADINGS, _peer_rows(found))
            live.update(Group(table, Text(_summary(found))), refresh=True)
            time.sleep(1)


def _peer_rows(found: dict[str, Any]) -> list[list[object]]:
    counters = (
        "packets_received",
        "packets_lost",
        "events_received",
        "events_late",
        "events_healed",
    )
    return [
        [
            name if peer["present"] else f"{name} (gone)",
            *(peer[counter] for counter in counters),
            milliseconds(peer.get("round_trip_us")),
            milliseconds(peer.get("margin_us")),
        ]
        for name, peer in sorted(found["peers"].items())
    ]


def _summary(found: dict[str, Any]) -> str:
    def counts(key: str) -> str:
        return (
            ", ".join(f"{count} {reason}" for reason, count in sorted(found[key].items())) or "none"
        )

    refused, dropped = counts("packets_refused"), counts("events_dropped")
    return f"\npackets refused: {refused}\nevents dropped: {dropped}"
