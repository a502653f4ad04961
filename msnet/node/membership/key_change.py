"""What `join` or `leave` leaves in a node's folder, for the node to do when it takes the new key.

It is written before the key, and counts only once that key is the machine's.
"""

from pathlib import Path

from msgspec import Struct

from msnet.system import files, records

VERSION = 1
_FILE_NAME = "handover.json"


class PendingKeyChange(Struct, frozen=True):
    """The node forgets the hosts that it knew."""

    key_id: str
    drops_show: bool
    studio: str | None = None  # only for a node that is configured with this studio name
    version: int = VERSION


def read(folder: Path) -> PendingKeyChange | None:
    return records.read(folder / _FILE_NAME, PendingKeyChange, VERSION, "Remove it.")


def write(folder: Path, handover: PendingKeyChange) -> None:
    records.write(folder / _FILE_NAME, handover)


def remove(folder: Path) -> None:
    try:
        (folder / _FILE_NAME).unlink(missing_ok=True)
    except OSError as error:
        raise files.unwritable(folder / _FILE_NAME, error) from None
