"""The file in which a host keeps the show."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from msnet.errors import MsnetError
from msnet.model.steps import at_once
from msnet.show.model.checks import check_version
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import VersionedShowPart
from msnet.show.store import migration
from msnet.state.state_file import read_versioned

FILE_NAME = "show.json"
VERSION = 2


class _ShowFileContents(msgspec.Struct):
    items: list[VersionedShowPart]


def load(path: Path) -> ShowSnapshot:
    if not path.exists():
        return ShowSnapshot()
    formats: dict[int, type[migration.LegacyShowFile | _ShowFileContents]] = {
        1: migration.LegacyShowFile,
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
    return ShowSnapshot().merged(versions)


def line_of(version: VersionedShowPart) -> bytes:
    return msgspec.json.encode(version)


def of_lines(lines: Iterable[bytes]) -> bytes:
    return b'{"version": %d, "items": [\n%b\n]}\n' % (VERSION, b",\n".join(lines))
