"""The `msnet connect`, `disconnect`, `folder`, `move` and `panic` commands."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import click
from msgspec import UNSET
from msgspec.structs import replace

from msnet.cli.options import (
    ADDRESS,
    DurationParamType,
    NumberListParamType,
    as_usage_error,
    ask,
    chosen_node,
    json_option,
    node_option,
)
from msnet.cli.output import print_json, print_notes
from msnet.client.node_socket import NodeSocket
from msnet.control.replies import DisconnectReply
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectBatchRequest,
    ConnectRequest,
    DisconnectRequest,
    EditStudioConnectionsRequest,
    MoveToFolderRequest,
    StudioPanicRequest,
)
from msnet.control.requests.status import ListStudioRequest
from msnet.errors import MsnetError, NodeGone
from msnet.model.directory import MAX_DELAY
from msnet.model.filter import EventFilter
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.lan.settings import PROFILES
from msnet_protocol.units import MS

_PANIC_SECONDS = 10


def _parse_delay(
    context: click.Context, parameter: click.Parameter, text: str
) -> int | Literal["network"]:
    if text.strip().lower() == "network":
        return "network"
    return round(DurationParamType(0, MAX_DELAY // MS).convert(text, parameter, context) * MS)


def connect_all(wanted: list[ConnectRequest], as_json: bool = False) -> None:
    made = ask(ConnectBatchRequest(wanted))
    for each in made:
        print_notes(each.notes or ())
        each.notes = UNSET
        if not as_json:
            verb = "connected" if each.active else "stored, and waiting:"
            print(f"{verb} {each.source} -> {each.destination}")
    if as_json:
        print_json(made if len(wanted) > 1 else made[0])


@click.command()
@click.argument("source", type=ADDRESS)
@click.argument("destination", type=ADDRESS)
@click.argument("others", type=ADDRESS, nargs=-1, metavar="[DESTINATION]...")
@click.option(
    "--delay",
    default="0",
    metavar="MS|network",
    callback=_parse_delay,
    help="`network` is the delay of the profile in use.",
)
@click.option(
    "--profile",
    type=click.Choice(list(PROFILES), case_sensitive=False),
    help="For this connection. [default: that of the source's node]",
)
@click.option(
    "--channels",
    type=NumberListParamType(1, 16),
    multiple=True,
    help="Only these, such as 1,3,10-12.",
)
@click.option(
    "--kinds", metavar="LIST", multiple=True, help="Only these, such as notes,control_change,sysex."
)
@click.option(
    "--ports", type=NumberListParamType(0, 255), multiple=True, help="Only these logical ports."
)
@click.option("--allow-feedback", is_flag=True, help="Never cut a loop through this connection.")
@click.option("--reliable", is_flag=True, help="All on it comes late rather than never.")
@click.option("--settings", is_flag=True, help="Let a component's settings out to a device.")
@click.option("--no-settings", is_flag=True, help="Keep a component's changes of settings out.")
@click.option("--always", is_flag=True, help="Keep it outside all scenes.")
@click.option("--absent", is_flag=True, help="Take the names as typed, even of a host never seen.")
@json_option
@node_option
def connect(
    source: str,
    destination: str,
    others: tuple[str, ...],
    delay: int | Literal["network"],
    profile: str | None,
    channels: tuple[list[int], ...],
    kinds: tuple[str, ...],
    ports: tuple[list[int], ...],
    allow_feedback: bool,
    reliable: bool,
    settings: bool,
    no_settings: bool,
    always: bool,
    absent: bool,
    as_json: bool,
) -> None:
    """Connect a client to others, on any hosts. The connections are stored."""
    with as_usage_error():
        event_filter = EventFilter.of(
            [kind for some in kinds if some for kind in some.split(",")] or None,
            [channel - 1 for some in channels for channel in some] or None,
            [port for some in ports for port in some] or None,
            no_settings,
        )
    first = ConnectRequest(
        source,
        destination,
        event_filter,
        delay,
        allow_feedback,
        absent,
        profile or "",
        always,
        reliable,
        settings,
    )
    connect_all([first, *(replace(first, destination=other) for other in others)], as_json)


@click.command()
@click.argument("source", type=ADDRESS, required=False)
@click.argument("destination", type=ADDRESS, required=False)
@click.option("--waiting", is_flag=True, help="Remove each connection of which an end is absent.")
@json_option
@node_option
def disconnect(source: str | None, destination: str | None, waiting: bool, as_json: bool) -> None:
    """Remove a connection, and release the notes that it holds."""
    if source is not None and destination is not None and not waiting:
        removed = [ask(DisconnectRequest(source, destination))]
    elif source is None and waiting:
        removed = _disconnect_waiting()
    else:
        raise click.UsageError("Give either a source and a destination, or --waiting.")
    if as_json:
        print_json(removed if waiting else removed[0])
        return
    for each in removed:
        print(f"disconnected {each.source} -> {each.destination}")
    if not removed:
        print("no connection waits")


def _disconnect_waiting() -> list[DisconnectReply]:
    listing = ask(ListStudioRequest(with_hidden=True))
    present = listing.ends()
    stored = [(c.source, c.destination) for c in listing.connections if not c.temporary]
    waiting = [ends for ends in stored if not present.issuperset(ends)]
    ask(EditStudioConnectionsRequest([], waiting))
    return [DisconnectReply(*ends) for ends in waiting]


@click.command()
@click.argument("action", type=click.Choice(["add", "remove", "hide", "show"]))
@click.argument("address", type=ADDRESS)
@node_option
def folder(action: Literal["add", "remove", "hide", "show"], address: str) -> None:
    """Add, remove, hide or show a folder."""
    ask(ChangeClientFolderRequest(action, address))


@click.command()
@click.argument("address", type=ADDRESS)
@click.argument("folder", type=ADDRESS)
@node_option
def move(address: str, folder: str) -> None:
    """Move a client or folder into FOLDER/, or to the top with /.

    Its connections are rewritten so that everyone hears what they heard before.
    """
    print("moved to", ask(MoveToFolderRequest(address, folder)))


@click.command()
@click.argument("address", type=ADDRESS, required=False)
@click.option("--hard", is_flag=True, help="Also send CC 120, 121 and 123 on all channels.")
@node_option
def panic(address: str | None, hard: bool) -> None:
    """Release all notes and pedals and centre the wheels, everywhere or at ADDRESS."""
    if silent := ask(StudioPanicRequest(address, hard)) if address else _panic_everywhere(hard):
        raise MsnetError(f"no answer from {', '.join(silent)}. Run `msnet panic` there.")


def _panic_everywhere(is_hard: bool) -> list[str]:
    """Send a panic through each node of this machine, since they may be in different studios."""
    request = StudioPanicRequest(None, is_hard)
    sockets = (
        {} if chosen_node() or os.environ.get("MSNET_NODE") else ConfigAndStatePaths().dial_all()
    )
    if len(sockets) < 2:
        for each in sockets.values():
            each.close()
        return ask(request)

    def send_panic(name: str) -> list[str]:
        with NodeSocket(sockets[name]) as node:
            node.socket.settimeout(_PANIC_SECONDS)
            try:
                return node.ask(request)
            except NodeGone:
                return [name]

    with ThreadPoolExecutor(len(sockets)) as threads:
        return sorted({host for silent in threads.map(send_panic, sockets) for host in silent})
