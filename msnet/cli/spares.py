"""The `msnet spare` commands. A spare stands by for a source or an instrument."""

import click

from msnet.cli.options import ADDRESS, DurationParamType, ask, json_option, node_option
from msnet.cli.output import print_json, print_notes, print_table
from msnet.errors import raise_problems
from msnet.show.failover.requests import (
    AddSpareSourceRequest,
    ListSpareSourcesRequest,
    RemoveSpareSourceRequest,
    SpareListEntry,
    SwitchToSpareRequest,
)
from msnet.show.model.records import MAX_SILENCE, MIN_SILENCE, SpareSourceAssignment
from msnet_protocol.units import MS


@click.group()
def spare() -> None:
    """Let a second source or instrument stand by for the first."""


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
    """Let SPARE get all that MAIN does, and play in its place when that is gone."""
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
        (s.main, s.spare, s.playing, _alive(s), f"{s.silence_ms:g} ms" if s.silence_ms else "")
        for s in found
    ]
    print_table(["main", "spare", "playing", "alive", "silence"], rows)


def _alive(entry: SpareListEntry) -> str:
    return "both" if len(entry.alive) == 2 else next(iter(entry.alive), "neither")
