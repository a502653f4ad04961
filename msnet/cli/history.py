"""The `msnet history`, `undo` and `redo` commands."""

import sys

import click
import msgspec

from msnet.cli.hosts import wait_for_restart
from msnet.cli.options import ask, json_option, node_option
from msnet.cli.output import inform, print_json, print_notes
from msnet.control.requests.status import ListHostsRequest
from msnet.errors import printable, raise_problems
from msnet.model.times import iso_time, local_time
from msnet.show.history.requests import HistoryEntry, ListHistoryRequest, UndoRequest
from msnet_netdriver.clock import time_of_day

_SHOWN_ON_A_TERMINAL = 20


@click.command()
@click.option(
    "--limit",
    type=click.IntRange(1, 10**9),
    metavar="N",
    help="Only the latest N. [on a terminal: 20]",
)
@json_option
@node_option
def history(limit: int | None, as_json: bool) -> None:
    """Show the changes to the studio, newest first."""
    is_cut = limit is None and not as_json and sys.stdout.isatty()
    found = ask(ListHistoryRequest(_SHOWN_ON_A_TERMINAL + 1 if is_cut else limit))
    print_notes(found.notes)
    if as_json:
        print_json([*map(_as_table, found.entries)])
        return
    for entry in found.entries[: _SHOWN_ON_A_TERMINAL if is_cut else None]:
        print(f"{entry.id}  {_line_of(entry)}{' [undone]' * entry.undone}")
    if not found.entries:
        inform("nothing has been changed yet.")
    elif is_cut and len(found.entries) > _SHOWN_ON_A_TERMINAL:
        inform("note: there are earlier changes. Show them with --limit.")


@click.command()
@click.argument("id", required=False)
@json_option
@node_option
def undo(id: str | None, as_json: bool) -> None:
    """Take back the latest change, or the one with that ID."""
    _take_step(UndoRequest(id), "undone", as_json)


@click.command()
@click.argument("id", required=False)
@json_option
@node_option
def redo(id: str | None, as_json: bool) -> None:
    """Put back what was last undone, or the change with that ID."""
    _take_step(UndoRequest(id, is_redo=True), "redone", as_json)


def _take_step(request: UndoRequest, done: str, as_json: bool) -> None:
    own = ask(ListHostsRequest())[0].name
    reply = ask(request)
    if reply.renamed:
        old, new = reply.renamed
        wait_for_restart(new if own == old else own, new)
    print_notes(reply.notes)
    if as_json:
        print_json(_as_table(reply.entry))
    else:
        print(f"{done}: {_line_of(reply.entry)}")
    raise_problems(reply.problems, done)


def _as_table(entry: HistoryEntry) -> dict[str, object]:
    return msgspec.structs.asdict(entry) | {"time": iso_time(entry.time)}


def _line_of(entry: HistoryEntry) -> str:
    day = local_time(entry.time).date()
    return printable(str(entry) if day == local_time(time_of_day()).date() else f"{day} {entry}")
