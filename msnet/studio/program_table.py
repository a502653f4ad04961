"""Reads a CSV table of programs: which one of a new instrument stands for each of the old."""

import contextlib
import csv
import io
from pathlib import Path

from msnet.errors import MsnetError, printable
from msnet.system import files

MAX_TABLE_BYTES = 2**20
_DELIMITERS = ",;\t"
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SUM_LABELS = {"total", "sum"}

_Row = tuple[int, list[str]]  # with its number


def read(path: Path) -> dict[int, int]:
    return decode(files.read_bytes(path, MAX_TABLE_BYTES), path)


def decode(content: bytes, path: Path) -> dict[int, int]:
    files.check_size(path, len(content), MAX_TABLE_BYTES)
    programs, rows_of = dict[int, int](), dict[int, int]()
    if content.startswith(_WORKBOOKS):
        raise MsnetError(f"{path} is a spreadsheet's own file. Save it again, as CSV.")
    if kind := files.binary_kind(content):
        raise MsnetError(f"{path} is {kind}, not a table. Choose a .csv file.")
    for number, cells in _rows_of(files.decode_user_text(content, path), path):
        old, new = (_program(cell, f"{path}, row {number}") for cell in cells)
        if programs.setdefault(old, new) != new:
            raise MsnetError(
                f"{path} gives the program {old} two meanings: {programs[old]} in row "
                f"{rows_of[old]}, and {new} in row {number}. Keep one."
            )
        rows_of.setdefault(old, number)
    if not programs:
        raise MsnetError(f"{path} has no programs below its header. Add a row such as 5,12.")
    return programs


def _rows_of(text: str, path: Path) -> list[_Row]:
    """Return the cells `old` and `new` of each row below the header that has either."""
    for delimiter in _DELIMITERS:
        try:
            table = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            rows = [(n, [cell.strip().lower() for cell in row]) for n, row in enumerate(table, 1)]
        except csv.Error:
            continue
        for number, header in (row for row in rows if {"old", "new"} <= set(row[1])):
            if header.count("old") + header.count("new") > 2:
                raise MsnetError(f"{path} has two columns `old`, or two `new`. Keep one of each.")
            columns = header.index("old"), header.index("new")
            below = (row for row in rows[number:] if _SUM_LABELS.isdisjoint(row[1]))
            pairs = ((n, ["".join(row[c : c + 1]) for c in columns]) for n, row in below)
            return [(n, pair) for n, pair in pairs if any(pair) and pair != ["old", "new"]]
    raise MsnetError(f"{path} has no header row with the columns `old` and `new`. Save it as CSV.")


def _program(cell: str, place: str) -> int:
    if not cell:
        raise MsnetError(f"{place} has only one of `old` and `new`. Fill in both, or neither.")
    with contextlib.suppress(ValueError):
        if (number := float(cell.replace(",", "."))) in range(128):  # a spreadsheet adds decimals
            return int(number)
    hint = " Subtract 1 from all, if yours count from 1." * (cell == "128")
    raise MsnetError(f"{place}: {printable(cell[:40])} is no program. They go from 0 to 127.{hint}")
