"""Small versioned JSON files that only msnet writes."""

from pathlib import Path
from typing import TypeVar

import msgspec

from msnet.errors import MsnetError, RemediableError
from msnet.system import files

T = TypeVar("T")

_MAX_BYTES = 2**16


class DamagedJsonFileError(MsnetError):
    """The file is there, but does not hold what it should."""


class UnwritableJsonFileError(MsnetError):
    pass


class _JsonFileVersionHeader(msgspec.Struct):
    version: int


def read(path: Path, kind: type[T], newest: int, remedy: str) -> T | None:
    """Return the record, or None if there is no such file."""
    try:
        if not path.exists():
            return None
    except OSError as error:
        raise files.unreadable(path, error) from None
    try:
        text = files.read_stored(path, _MAX_BYTES)
        if (version := msgspec.json.decode(text, type=_JsonFileVersionHeader).version) <= newest:
            return msgspec.json.decode(text, type=kind)
    except RemediableError as error:
        raise DamagedJsonFileError(f"{error.cause}. {remedy}") from None
    except (msgspec.DecodeError, RecursionError):
        raise DamagedJsonFileError(f"{path} is damaged. {remedy}") from None
    raise MsnetError(f"{path} has format {version}, from a newer msnet. Upgrade msnet.")


def write(path: Path, record: msgspec.Struct) -> None:
    """Write a record atomically, readable only by the user."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        files.replace_content(path, msgspec.json.encode(record) + b"\n", 0o600)
    except OSError as error:
        raise UnwritableJsonFileError(
            f"cannot write {path}: {error.strerror}. "
            "Make room on that disk, or set MSNET_HOME to another folder."
        ) from None
