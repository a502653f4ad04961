"""Bridges."""

import math
import re
from pathlib import Path
from typing import Any

import click

from msnet.cli.options import ADDRESS, Duration, ask, json_option, node_option
from msnet.cli.output import milliseconds, print_json, print_table, tell
from msnet.control.replies import BridgeStats
from msnet.control.requests.drivers import AddBridge, AdmitPeer, BridgeOptions, RemoveBridge
from msnet.control.requests.status import ReadStats
from msnet.drivers.bridges.admission import folded
from msnet.errors import printable


@click.group()
def bridge() -> None:
    """Talk to RTP-MIDI, ipMIDI and Network MIDI 2.0 gear."""


@bridge.group("add")
def add_bridge() -> None:
    """Add a bridge. It admits whoever comes in the next ten minutes, and remembers them."""


def _possible(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> tuple[str, ...]:
    for text in map(str.strip, texts):
        numbers = re.fullmatch(r"(\d+)\.(\d+)\.(\d+)\.(\d+)(?::\d+)?", text)
        if not text or (numbers and max(map(int, numbers.groups())) > 255):
            raise click.BadParameter(f"'{text}' is neither an address nor a name.")
    return texts


_invite_option = click.option(
    "--invite",
    multiple=True,
    callback=_possible,
    metavar="HOST:PORT",
    help="A peer to keep a session with; or its mDNS name.",
)
_allow_option = click.option(
    "--allow", multiple=True, metavar="NETWORK", help="Only this address or network may join."
)


def _whole_path(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    """The node reads it, at each start."""
    return None if path is None else str(Path(path).absolute())


@add_bridge.command()
@click.argument("name")
@click.option(
    "--port", type=click.IntRange(1, 65534), help="It uses the next one too. [default: 5004]"
)
@_invite_option
@click.option(
    "--delay-ms",
    type=Duration(0, 1000),
    help="How long after their time stamps events play. [default: 5]",
)
@_allow_option
@click.option(
    "--journal",
    type=click.Choice(["auto", "on", "off"], case_sensitive=False),
    help="Off for peers that misread it. [default: auto]",
)
@node_option
def rtp(name: str, **options: Any) -> None:
    """An RTP-MIDI endpoint, for macOS, iOS and rtpMIDI on Windows."""
    ask(AddBridge(name, BridgeOptions("rtp", **options)))


@add_bridge.command()
@click.argument("name")
@click.option("--number", type=click.IntRange(1, 20), help="The ipMIDI port. [default: 1]")
@_allow_option
@node_option
def ipmidi(name: str, **options: Any) -> None:
    """An ipMIDI port, for mixing desks and QmidiNet."""
    ask(AddBridge(name, BridgeOptions("ipmidi", **options)))


@add_bridge.command()
@click.argument("name")
@click.option("--port", type=click.IntRange(0, 65535), help="[default: 5673]")
@_invite_option
@click.option("--upscale", is_flag=True, help="Send MIDI 1.0 messages scaled up to MIDI 2.0.")
@click.option("--groups", type=click.IntRange(1, 16), help="How many it announces. [default: 1]")
@_allow_option
@click.option("--secret-file", metavar="FILE", callback=_whole_path, help="Holds a shared secret.")
@click.option(
    "--users-file", metavar="FILE", callback=_whole_path, help="Holds lines of USER:PASSWORD."
)
@node_option
def midi2(name: str, **options: Any) -> None:
    """A Network MIDI 2.0 endpoint."""
    ask(AddBridge(name, BridgeOptions("midi2", **options)))


@bridge.command("remove")
@click.argument("name", type=ADDRESS)
@node_option
def remove_bridge(name: str) -> None:
    """Remove a bridge."""
    ask(RemoveBridge(name))


@bridge.command()
@click.argument("name", type=ADDRESS)
@click.argument("peer", required=False)
@click.option("--remove", is_flag=True, help="Turn PEER away from now on.")
@node_option
def admit(name: str, peer: str | None, remove: bool) -> None:
    """Admit PEER, a name or an address, for good; or whoever comes in the next ten minutes."""
    if remove and peer is None:
        raise click.UsageError("--remove needs a PEER.")
    earlier = ask(ReadStats()).bridges.get(name)
    stored = ask(AdmitPeer(name, peer, remove))
    if not remove:
        for line in (earlier and earlier.turned_away) or ():
            if stored and not _is_about(line, stored):
                tell(f"note: {line}")
        print(printable(f"{name} admits {stored or 'whoever comes in the next ten minutes'}"))
        return
    print(printable(f"{name} no longer admits {stored}"))
    bridges = ask(ReadStats()).bridges.values()
    if any(stored in (each.peers or ()) and (each.invite or each.allow) for each in bridges):
        tell(f"note: {stored} is still connected, by --invite or --allow.")


def _is_about(refusal: str, peer: str) -> bool:
    return folded(refusal).startswith(f"{peer} ") or f" itself {folded(peer)}, " in folded(refusal)


@bridge.command("list")
@json_option
@node_option
def list_bridges(as_json: bool) -> None:
    """Show this host's bridges, their peers, and who could be invited."""
    bridges = ask(ReadStats()).bridges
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
            ", ".join([*(b.allow or ()), *(b.admitted or ()), *_opening_of(b)]),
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


def _opening_of(bridge: BridgeStats) -> list[str]:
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
