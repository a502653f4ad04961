"""The `msnet spare` commands. A spare takes over from a source that fails."""

import click

from msnet.cli.options import ADDRESS, DurationParamType, ask, json_option, node_option
from msnet.cli.output import print_json, print_notes, print_table
from msnet.errors import raise_problems
from msnet.show.failover.requests import (
    AddSpareSourceRequest,
    ListSpareSourcesRequest,
    RemoveSpareSourceRequest,
    SwitchToSpareRequest,
)
from msnet.show.model.parts import MAX_SILENCE, MIN_SILENCE, SpareSourceAssignment
from msnet_protocol.units import MS


@click.group()
def spare() -> None:
    """Let a second source take over when the first fails."""


@spare.command()
@click.argument("address", type=ADDRESS, metavar="SPARE")
@click.option("--for", "main", type=ADDRESS, required=True, metavar="MAIN")
@click.option(
    "--silence-ms",
    type=DurationParamType(MIN_SILENCE // MS, MAX_SILENCE // MS),
    help="Also take over when MAIN has been silent this long while SPARE plays.",
)
@node_option
def add(address: str, main: str, silence_ms: float | None) -> None:
    """Let SPARE stand in at MAIN's destinations when that or its host is gone."""
    made = ask(
        AddSpareSourceRequest(
            SpareSourceAssignment(address, main, round(silence_ms * MS) if silence_ms else None)
        )
    )
    print_notes(made.notes)
    raise_problems(made.problems, "done")
    print("{} is the spare of {}".format(*made.addresses))


@spare.command()
@click.argument("address", type=ADDRESS)
@node_option
def use(address: str) -> None:
    """Hand over to a main or to its spare."""
    made = ask(SwitchToSpareRequest(address))
    raise_problems(made.problems, "done")
    print(f"{made.addresses[0]} is playing")


@spare.command()
@click.argument("address", type=ADDRESS, metavar="SPARE")
@node_option
def remove(address: str) -> None:
    """Let SPARE stand in no longer."""
    raise_problems(ask(RemoveSpareSourceRequest(address)), "done")


@spare.command("list")
@json_option
@node_option
def list_spares(as_json: bool) -> None:
    """Show each spare, and who is heard."""
    found = ask(ListSpareSourcesRequest())
    if as_json:
        print_json(found)
        return
    rows = [
        (s.main, s.spare, s.playing, f"{s.silence_ms:g} ms" if s.silence_ms else "") for s in found
    ]
    print_table(["main", "spare", "playing", "silence"], rows)
