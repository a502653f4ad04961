"""Tables, JSON and progress bars: styled on a terminal, plain anywhere else."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import msgspec

from msnet.errors import printable
from msnet.model.tables import format_value

if TYPE_CHECKING:
    from rich.table import Table


def print_json(value: object) -> None:
    print(json.dumps(msgspec.to_builtins(value), indent=2))


def inform(text: str) -> None:
    """Print a line for the user on stderr, apart from the output that a script reads."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    inform(f"warning: {text}")


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        inform(f"note: {note}")


def milliseconds(microseconds: object) -> str:
    """Format microseconds as milliseconds, or return "" if there is no number."""
    return f"{microseconds / 1000:.2f} ms" if isinstance(microseconds, int | float) else ""


def rich_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, header_style="bold", pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))  # a name is never markup
    return table


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    if sys.stdout.isatty():
        from rich.console import Console

        Console().print(rich_table(headings, rows))
        return
    lines = [[printable(str(cell)) for cell in row] for row in [headings, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def print_settings(values: Mapping[str, object], as_json: bool) -> None:
    if as_json:
        print_json(values)
    else:
        print_table(["setting", "value"], [(key, format_value(v)) for key, v in values.items()])


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float | None], None]]:
    """Show a progress bar. Yield a function that takes the share done: 0 to 1, or None."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(escape(printable(label)), total=None)
        yield lambda share: None if share is None else bar.update(task, total=1, completed=share)
