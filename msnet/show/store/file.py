"""The file in which a host keeps the show."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from msnet.errors import MsnetError
from msnet.model.steps import at_once
from msnet.show.model.checks import check_version
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import VersionedShowRecord
from msnet.show.store import migration
from msnet.state.state_file import read_versioned

FILE_NAME = "show.json"
VERSION = 3


class _ShowFileContents(msgspec.Struct):
    items: list[VersionedShowRecord]
    history: list[msgspec.Raw] = []  # the records of its latest changes


def load(path: Path) -> ShowSnapshot:
    return load_with_records(path)[0]


def load_with_records(path: Path) -> tuple[ShowSnapshot, list[msgspec.Raw]]:
    if not path.exists():
        return ShowSnapshot(), []
    formats: dict[int, type[migration.LegacyShowFile | _ShowFileContents]] = {
        1: migration.LegacyShowFile,
        2: _ShowFileContents,
        VERSION: _ShowFileContents,
    }
    stored = read_versioned(path, formats)
    versions = stored.items if isinstance(stored, _ShowFileContents) else stored.versions()
    try:
        for version in versions:
            at_once(check_version(version))
    except MsnetError as error:
        raise MsnetError(
            f"{path} is damaged: {error} Or move it away, to take the other hosts' copy."
        ) from None
    records = stored.history if isinstance(stored, _ShowFileContents) else []
    return ShowSnapshot().merged(versions), records


def line_of(version: VersionedShowRecord) -> bytes:
    return msgspec.json.encode(version)


def of_lines(lines: Iterable[bytes], records: Iterable[msgspec.Raw] = ()) -> bytes:
    lists = b",\n".join(lines), b",\n".join(records)
    return b'{"version": %d, "items": [\n%b\n], "history": [%b]}\n' % (VERSION, *lists)
