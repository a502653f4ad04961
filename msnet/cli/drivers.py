"""The `msnet port` and `map` commands: virtual ports, and the map of logical ports."""

import click

from msnet.cli.options import ADDRESS, ask, json_option, node_option
from msnet.cli.output import print_json, print_notes, print_table
from msnet.control.requests.drivers import (
    AddVirtualPortRequest,
    ChangePortMapRequest,
    ListPortMapRequest,
    MirrorPortsRequest,
    RemoveVirtualPortRequest,
)
from msnet.model.address import unescape


@click.group()
def port() -> None:
    """Add or remove a virtual MIDI port, for a DAW to use."""


@port.command("add")
@click.argument("name")
@node_option
def add_port(name: str) -> None:
    """Make a client NAME, with a system input and output."""
    ask(AddVirtualPortRequest(name))


@port.command("remove")
@click.argument("name", type=ADDRESS)
@node_option
def remove_port(name: str) -> None:
    """Remove a port."""
    ask(RemoveVirtualPortRequest(name))


@port.command()
@click.argument("addresses", type=ADDRESS, nargs=-1, required=True, metavar="ADDRESS|HOST:...")
@node_option
def mirror(addresses: tuple[str, ...]) -> None:
    """Make a port here for each of these instruments, or for every device of a host."""
    made = ask(MirrorPortsRequest(list(addresses)))
    print_notes(made.notes)
    print_table(["port", "instrument"], [(unescape(n), each) for each, n in made.ports.items()])


@port.command()
@click.argument("addresses", type=ADDRESS, nargs=-1, required=True, metavar="ADDRESS|HOST:...")
@node_option
def unmirror(addresses: tuple[str, ...]) -> None:
    """Remove the ports that `port mirror` made for these, with their connections."""
    removed = ask(MirrorPortsRequest(list(addresses), is_removal=True))
    print_notes(removed.notes)
    for name in removed.ports.values():
        print(f"removed the port {unescape(name)}")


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
        ask(ChangePortMapRequest(number, slot, directions, is_added=name == "add"))


_mapping_command("add", "Join logical port NUMBER to a device, port or bridge of this host.")
_mapping_command("remove", "Undo `map add`.")


@port_map.command("show")
@json_option
@node_option
def show_map(as_json: bool) -> None:
    """Show the map."""
    mappings = ask(ListPortMapRequest())
    if as_json:
        print_json(mappings)
    else:
        print_table(
            ["port", "slot", "direction"], [(m.port, m.slot, m.direction) for m in mappings]
        )
