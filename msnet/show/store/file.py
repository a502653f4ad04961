"""The file in which a host keeps the show."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from msnet.errors import MsnetError
from msnet.model.steps import at_once
from msnet.show.model.checks import check_version
from msnet.show.model.table import Show
from msnet.show.model.versions import PartVersion
from msnet.show.store import migration
from msnet.state.state_file import read_versioned

FILE_NAME = "show.json"
VERSION = 2


class _ShowFile(msgspec.Struct):
    items: list[PartVersion]


def load(path: Path) -> Show:
    if not path.exists():
        return Show()
    formats: dict[int, type[migration.Format1ShowFile | _ShowFile]] = {
        1: migration.Format1ShowFile,
        VERSION: _ShowFile,
    }
    stored = read_versioned(path, formats)
    versions = stored.items if isinstance(stored, _ShowFile) else stored.versions()
    try:
        for version in versions:
            at_once(check_version(version))
    except MsnetError as error:
        raise MsnetError(
            f"{path} is damaged: {error} Or move it away, to take the other hosts' copy."
        ) from None
    return Show().merged(versions)


def line_of(version: PartVersion) -> bytes:
    return msgspec.json.encode(version)


def of_lines(lines: Iterable[bytes]) -> bytes:
    return b'{"version": %d, "items": [\n%b\n]}\n' % (VERSION, b",\n".join(lines))
