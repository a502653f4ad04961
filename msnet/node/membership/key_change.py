"""The file that `join` or `leave` puts in a node's folder: what to do on taking the new key.

It is written before the key, and counts only once that key is the machine's.
"""

from pathlib import Path

from msgspec import Struct

from msnet.system import files, records

VERSION = 1
_FILE_NAME = "handover.json"


class PendingKeyChange(Struct, frozen=True):
    """An order to forget the known hosts, and perhaps the show, on taking a key."""

    key_id: str
    drops_show: bool
    studio: str | None = None  # only for a node that is configured with this studio name
    version: int = VERSION


def read(folder: Path) -> PendingKeyChange | None:
    return records.read(folder / _FILE_NAME, PendingKeyChange, VERSION, "Remove it.")


def write(folder: Path, change: PendingKeyChange) -> None:
    records.write(folder / _FILE_NAME, change)


def remove(folder: Path) -> None:
    try:
        (folder / _FILE_NAME).unlink(missing_ok=True)
    except OSError as error:
        raise files.unwritable(folder / _FILE_NAME, error) from None
