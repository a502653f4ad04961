"""Virtual ports, the map of logical ports, and bridges."""

import click

from msnet.cli.options import ADDRESS, Duration, ask, json_option, node_option
from msnet.cli.output import print_json, print_table
from msnet.control import requests
from msnet.control.requests import BridgeOptions


@click.group()
def port() -> None:
    """Add or remove a virtual MIDI port, for a DAW to use."""


@port.command("add")
@click.argument("name")
@node_option
def add_port(name: str) -> None:
    """Make a client NAME, with a system input and output."""
    ask(requests.AddPort(name))


@port.command("remove")
@click.argument("name", type=ADDRESS)
@node_option
def remove_port(name: str) -> None:
    """Remove a port."""
    ask(requests.RemovePort(name))


@click.group("map")
def port_map() -> None:
    """Map the 256 logical ports to devices."""


def _mapping_command(name: str, help: str) -> None:
    @port_map.command(name, help=help)
    @click.argument("number", type=click.IntRange(0, 255))
    @click.argument("slot", type=ADDRESS)
    @click.option("--only", type=click.Choice(["in", "out"]), help="One direction only.")
    @node_option
    def change(number: int, slot: str, only: str | None) -> None:
        directions = [only == "in"] if only else [True, False]
        ask(requests.MapPort(number, slot, directions, is_added=name == "add"))


_mapping_command("add", "Join logical port NUMBER to a device, port or bridge of this host.")
_mapping_command("remove", "Undo `map add`.")


@port_map.command("show")
@json_option
@node_option
def show_map(as_json: bool) -> None:
    """Show the map."""
    mappings = ask(requests.ListPortMap())
    if as_json:
        print_json(mappings)
    else:
        print_table(
            ["port", "slot", "direction"], [(m.port, m.slot, m.direction) for m in mappings]
        )


@click.group()
def bridge() -> None:
    """Talk to RTP-MIDI, ipMIDI and Network MIDI 2.0 gear."""


@bridge.group("add")
def add_bridge() -> None:
    """Add a bridge. It is stored, and takes no part in the studio key."""


_invite_option = click.option(
    "--invite",
    multiple=True,
    metavar="HOST:PORT",
    help="A peer to keep a session with; or its mDNS name.",
)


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
@node_option
def rtp(name: str, port: int | None, invite: tuple[str, ...], delay_ms: float | None) -> None:
    """An RTP-MIDI endpoint, for macOS, iOS and rtpMIDI on Windows."""
    ask(requests.AddBridge(name, BridgeOptions("rtp", port, invite, delay_ms)))


@add_bridge.command()
@click.argument("name")
@click.option("--number", type=click.IntRange(1, 20), help="The ipMIDI port. [default: 1]")
@node_option
def ipmidi(name: str, number: int | None) -> None:
    """An ipMIDI port, for mixing desks and QmidiNet."""
    ask(requests.AddBridge(name, BridgeOptions("ipmidi", number=number)))


@add_bridge.command()
@click.argument("name")
@click.option("--port", type=click.IntRange(0, 65535), help="[default: 5673]")
@_invite_option
@click.option("--upscale", is_flag=True, help="Send MIDI 1.0 messages scaled up to MIDI 2.0.")
@node_option
def midi2(name: str, port: int | None, invite: tuple[str, ...], upscale: bool) -> None:
    """A Network MIDI 2.0 endpoint."""
    ask(requests.AddBridge(name, BridgeOptions("midi2", port, invite, upscale=upscale)))


@bridge.command("remove")
@click.argument("name", type=ADDRESS)
@node_option
def remove_bridge(name: str) -> None:
    """Remove a bridge."""
    ask(requests.RemoveBridge(name))


@bridge.command("list")
@json_option
@node_option
def list_bridges(as_json: bool) -> None:
    """Show this host's bridges, their peers, and who could be invited."""
    bridges = ask(requests.ReadStats()).bridges
    if as_json:
        print_json(bridges)
        return
    rows = [
        (
            name,
            b.kind,
            b.port or b.number,
            ", ".join(b.peers or ()),
            ", ".join(b.nearby or ()),
            b.problem or "",
        )
        for name, b in bridges.items()
    ]
    print_table(["bridge", "kind", "port", "peers", "nearby", ""], rows)
