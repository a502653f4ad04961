"""The `msnet bridge` commands."""

import contextlib
import math
import re
from typing import Any

import click

from msnet.cli.driver_flags import flags_of, given_options
from msnet.cli.options import ADDRESS, ask, json_option, node_option
from msnet.cli.output import inform, milliseconds, print_json, print_table
from msnet.control.replies import BridgeStats
from msnet.control.requests.drivers import (
    AddBridgeRequest,
    AdmitBridgePeerRequest,
    RemoveBridgeRequest,
)
from msnet.control.requests.status import ReadStatsRequest
from msnet.drivers.admission import folded
from msnet.drivers.bridge import Bridge
from msnet.drivers.registry import BrokenDriverError, installed_drivers, load_driver
from msnet.errors import did_you_mean, printable


@click.group()
def bridge() -> None:
    """Talk to RTP-MIDI, ipMIDI, Network MIDI 2.0 and OSC gear."""


class _AddBridgeCommandGroup(click.Group):
    """A group with one command for each installed bridge, made from its `Options`."""

    def list_commands(self, context: click.Context) -> list[str]:
        kinds = []
        for kind in installed_drivers():
            with contextlib.suppress(BrokenDriverError):
                kinds += [kind] * issubclass(load_driver(kind), Bridge)
        return kinds

    def get_command(self, context: click.Context, kind: str) -> click.Command | None:
        if kind not in installed_drivers() or not issubclass(driver := load_driver(kind), Bridge):
            if context.resilient_parsing:
                return None
            hint = did_you_mean(kind, self.list_commands(context))
            context.fail(f"No such command {printable(kind)}.{hint}")

        @click.command(kind, help=driver.__doc__, params=flags_of(driver.Options))
        @click.argument("name")
        @node_option
        def add(name: str, **options: Any) -> None:
            if isinstance(invites := options.get("invite"), tuple):
                _check_invites(invites)
            ask(AddBridgeRequest(name, {"driver": kind} | given_options(options)))

        return add


def _check_invites(texts: tuple[str, ...]) -> None:
    """Refuse a mistyped address. An error in the bridge itself would keep a node from starting."""
    for text in map(str.strip, texts):
        numbers = re.fullmatch(r"(\d+)\.(\d+)\.(\d+)\.(\d+)(?::\d+)?", text)
        if not text or (numbers and max(map(int, numbers.groups())) > 255):
            problem = f"'{text}' is neither an address nor a name."
            raise click.BadParameter(problem, param_hint=["--invite"])


@bridge.group("add", cls=_AddBridgeCommandGroup)
def add_bridge() -> None:
    """Add a bridge. It admits whoever comes in the next ten minutes, and remembers them."""


@bridge.command("remove")
@click.argument("name", type=ADDRESS)
@node_option
def remove_bridge(name: str) -> None:
    """Remove a bridge."""
    ask(RemoveBridgeRequest(name))


@bridge.command()
@click.argument("name", type=ADDRESS)
@click.argument("peer", required=False)
@click.option("--remove", is_flag=True, help="Turn PEER away from now on.")
@node_option
def admit(name: str, peer: str | None, remove: bool) -> None:
    """Admit PEER, a name or an address, for good; or whoever comes in the next ten minutes."""
    if remove and peer is None:
        raise click.UsageError("--remove needs a PEER.")
    earlier = ask(ReadStatsRequest()).bridges.get(name)
    stored = ask(AdmitBridgePeerRequest(name, peer, remove))
    if not remove:
        for line in (earlier and earlier.turned_away) or ():
            if stored and not _is_about(line, stored):
                inform(f"note: {line}")
        print(printable(f"{name} admits {stored or 'whoever comes in the next ten minutes'}"))
        return
    print(printable(f"{name} no longer admits {stored}"))
    bridges = ask(ReadStatsRequest()).bridges.values()
    if any(
        stored in (each.peers or ()) and (each.invite or each.allow or each.send)
        for each in bridges
    ):
        inform(f"note: {stored} is still connected, by --invite, --send or --allow.")


def _is_about(refusal: str, peer: str) -> bool:
    return folded(refusal).startswith(f"{peer} ") or f" itself {folded(peer)}, " in folded(refusal)


@bridge.command("list")
@json_option
@node_option
def list_bridges(as_json: bool) -> None:
    """Show this host's bridges, their peers, and who could be invited."""
    bridges = ask(ReadStatsRequest()).bridges
    if as_json:
        print_json(bridges)
        return
    rows = [
        (
            name,
            b.kind,
            b.port or b.number or "",
            ", ".join(b.peers or ()),
            ", ".join(b.nearby or ()),
            ", ".join([*(b.allow or ()), *(b.admitted or ()), *_open_admission(b)]),
        )
        for name, b in bridges.items()
    ]
    print_table(["bridge", "kind", "port", "peers", "nearby", "admitted"], rows)
    _print_sessions(bridges)
    for name, each in bridges.items():
        waiting = (i for i in each.invitations or () if i.state != "connected")
        lines = [f"{i.invite} {i.problem or 'is being invited.'}" for i in waiting]
        for line in [*lines, *(each.turned_away or ())] or filter(None, [each.problem]):
            print(printable(f"{name}: {line}"))
        for line in each.ignored or ():
            print(printable(f"{name}: {line}"))


def _open_admission(bridge: BridgeStats) -> list[str]:
    return [f"anyone for {math.ceil(bridge.open_s / 60)} min"] if bridge.open_s else []


def _print_sessions(bridges: dict[str, BridgeStats]) -> None:
    rows = [
        (
            name,
            s.name,
            s.address,
            s.state,
            milliseconds(s.round_trip_us),
            f"{s.loss_percent:g}%",
            s.workaround,
        )
        for name, each in bridges.items()
        for s in each.sessions or ()
    ]
    if rows:
        print()
        print_table(["bridge", "peer", "address", "state", "round trip", "loss", ""], rows)
