"""The file in which a host keeps its history: a header, and a line of JSON for each record."""

import itertools
import secrets
from collections.abc import Iterable
from pathlib import Path

import msgspec

from msnet.errors import MsnetError
from msnet.model.history import ChangeId
from msnet.model.steps import Steps, at_once
from msnet.show.history.shares import HistoryRecord, Order
from msnet.show.history.table import MAX_ITEM_BYTES, ChangeHistory
from msnet.system import files

FILE_NAME = "history.jsonl"
VERSION = 1
_MAX_FILE_BYTES = 4 * MAX_ITEM_BYTES

decode_record = msgspec.json.Decoder(HistoryRecord).decode


class _HistoryFileVersion(msgspec.Struct):
    version: int


class _HistoryFileHeader(_HistoryFileVersion):
    log: ChangeId
    cursors: dict[str, Order]


def new_history() -> ChangeHistory:
    return ChangeHistory(secrets.token_hex(4))


def load(path: Path) -> ChangeHistory:
    """Read the file. A last line that a crash has cut short is left out."""
    first, *lines = files.read_stored(path, _MAX_FILE_BYTES).split("\n")
    try:
        if (version := msgspec.json.decode(first, type=_HistoryFileVersion).version) != VERSION:
            raise MsnetError(f"{path} has format {version}, which this msnet does not know.")
        header = msgspec.json.decode(first, type=_HistoryFileHeader)
        history = ChangeHistory(header.log, header.cursors)
        for line in filter(str.strip, lines[:-1]):
            take(history, decode_record(line))
    except (msgspec.DecodeError, RecursionError) as error:
        raise MsnetError(f"{path} is damaged: {error}.") from None
    at_once(history.trim())
    return history


def take(history: ChangeHistory, record: HistoryRecord) -> None:
    """Add a stored record, unless the history has it already."""
    summary = record.summary
    if summary.log != history.log:
        history.add(summary)
    elif not (old := history.own_share(summary.id, summary.store)) or old.order < summary.order:
        history.add_own(summary, *at_once(history.with_items_of(record)))


def encode(history: ChangeHistory) -> Steps[list[bytes]]:
    lines = [msgspec.json.encode(_HistoryFileHeader(VERSION, history.log, dict(history.cursors)))]
    for change in list(history.changes.values()):
        for summary in change.shares.values():
            items = list(history.items_of(summary).values())
            lines.append(msgspec.json.encode(HistoryRecord(summary, items)))
        yield
    return lines


def of_lines(lines: Iterable[bytes]) -> bytes:
    return b"\n".join([*lines, b""])


def set_aside(path: Path) -> Path:
    copies = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    return path.rename(next(copy for copy in copies if not copy.exists()))
