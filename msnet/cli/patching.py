"""Connections and folders."""

from typing import Literal

import click
from msgspec import UNSET

from msnet.cli.options import ADDRESS, Between, Numbers, ask, json_option, node_option
from msnet.cli.output import print_json, tell
from msnet.control import requests
from msnet.control.replies import Connected, Disconnected
from msnet.errors import MsnetError
from msnet.model.directory import MAX_DELAY
from msnet.model.filter import Filter
from msnet_protocol.lan.settings import PROFILES
from msnet_protocol.units import MS


def _delay(
    context: click.Context, parameter: click.Parameter, text: str
) -> int | Literal["network"]:
    if text.strip().lower() == "network":
        return "network"
    return round(Between(0, MAX_DELAY // MS).convert(text, parameter, context) * MS)


def _report(connection: Connected | Disconnected, verb: str, as_json: bool) -> None:
    if as_json:
        print_json(connection)
    else:
        print(f"{verb} {connection.source} -> {connection.destination}")


@click.command()
@click.argument("source", type=ADDRESS)
@click.argument("destination", type=ADDRESS)
@click.option(
    "--delay",
    default="0",
    metavar="MS|network",
    callback=_delay,
    help="`network` is the delay of the profile in use.",
)
@click.option(
    "--profile",
    type=click.Choice(list(PROFILES), case_sensitive=False),
    help="For this connection. [default: that of the source's node]",
)
@click.option("--channels", type=Numbers(1, 16), help="Only these, such as 1,3,10-12.")
@click.option("--kinds", metavar="LIST", help="Only these, such as notes,control_change,sysex.")
@click.option("--ports", type=Numbers(0, 255), help="Only these logical ports.")
@click.option("--allow-feedback", is_flag=True, help="Never cut a loop through this connection.")
@click.option("--absent", is_flag=True, help="Take the names as typed, even of a host never seen.")
@json_option
@node_option
def connect(
    source: str,
    destination: str,
    delay: int | Literal["network"],
    profile: str | None,
    channels: list[int] | None,
    kinds: str | None,
    ports: list[int] | None,
    allow_feedback: bool,
    absent: bool,
    as_json: bool,
) -> None:
    """Connect two clients, on any hosts. The connection is stored."""
    try:
        passing = Filter.of(
            kinds.split(",") if kinds else None, channels and [c - 1 for c in channels], ports
        )
    except MsnetError as error:
        raise click.UsageError(str(error)) from None
    made = ask(
        requests.Connect(source, destination, passing, delay, allow_feedback, absent, profile or "")
    )
    for note in made.notes or ():
        tell(f"note: {note}")
    made.notes = UNSET
    _report(made, "connected", as_json)


@click.command()
@click.argument("source", type=ADDRESS)
@click.argument("destination", type=ADDRESS)
@json_option
@node_option
def disconnect(source: str, destination: str, as_json: bool) -> None:
    """Remove a connection, and release the notes that it holds."""
    _report(ask(requests.Disconnect(source, destination)), "disconnected", as_json)


@click.command()
@click.argument("action", type=click.Choice(["add", "remove", "hide", "show"]))
@click.argument("address", type=ADDRESS)
@node_option
def folder(action: Literal["add", "remove", "hide", "show"], address: str) -> None:
    """Add, remove, hide or show a folder."""
    ask(requests.ChangeFolder(action, address))


@click.command()
@click.argument("address", type=ADDRESS)
@click.argument("folder", type=ADDRESS)
@node_option
def move(address: str, folder: str) -> None:
    """Move a client or folder into FOLDER/, or to the top with /.

    Its connections are rewritten so that everyone hears what they heard before.
    """
    print("moved to", ask(requests.Move(address, folder)))


@click.command()
@click.argument("address", type=ADDRESS, required=False)
@click.option("--hard", is_flag=True, help="Also send CC 120, 121 and 123 on all channels.")
@node_option
def panic(address: str | None, hard: bool) -> None:
    """Release all notes and pedals and centre the wheels, everywhere or at ADDRESS."""
    if silent := ask(requests.Panic(address, hard)):
        raise MsnetError(f"no answer from {', '.join(silent)}. Run `msnet panic` there.")
