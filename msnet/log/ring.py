"""A ring of log files, each named by its number and first time. The oldest is deleted for room.

Studio entries and MIDI events have a ring each, so that notes never push out a failure's entry.
"""

import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

from msnet.errors import MsnetError
from msnet.log import pages
from msnet.log.requests import LogFilePosition, ReadLogReply, RingName
from msnet_protocol.units import NEVER, SECOND

FOLDER = "log"
MAX_FILE_BYTES = 2**20
_MIN_FILES = 8
_EXTRACT_BYTES = 65_536


class _LogFile(NamedTuple):
    number: int
    begins_at: int
    path: Path


class LogFileRing:
    """The files of one ring. Its methods block on the disk."""

    def __init__(self, node_folder: Path, name: RingName) -> None:
        self._folder = node_folder / FOLDER
        self._name = name
        self._newest: Path | None = None  # each run begins a file of its own
        self._size = self._time = 0

    def append(self, content: bytes, time: int, limit: int) -> None:
        """Append pages, keeping the ring within `limit` bytes. Raises OSError."""
        file_size = min(MAX_FILE_BYTES, limit // _MIN_FILES)
        is_in_order = time > self._time - SECOND  # or the clock has been set back
        path, self._newest = self._newest, None
        if not path or not is_in_order or self._size + len(content) > file_size:
            path, self._size = self._begin_file(time, limit - max(file_size, len(content))), 0
        try:
            with path.open("ab") as file:
                file.write(content if file.tell() else pages.FILE_HEAD + content)
                size = file.tell()
        except OSError:
            os.truncate(path, self._size) if self._size else path.unlink(missing_ok=True)
            raise
        self._newest, self._size, self._time = path, size, time

    def extract(self, place: LogFilePosition, since: int, until: int) -> ReadLogReply:
        """Return the next pages from `place` on that lie in the time range. Empty at the end."""
        files = self._files()
        for file, later in zip(files, [*files[1:], None], strict=False):
            ends_at = later.begins_at if later and later.begins_at >= file.begins_at else NEVER
            if file.number < place.file or file.begins_at > until or ends_at < since:
                continue
            offset = place.offset if file.number == place.file else len(pages.FILE_HEAD)
            found = bytearray()
            for time, page in pages.split(_read(file.path, offset)):
                offset += len(page)
                if since <= time <= until:
                    found += page
                if len(found) >= _EXTRACT_BYTES:
                    break
            place = LogFilePosition(file.number, offset)
            if found:
                return ReadLogReply(bytes(found), place)
        return ReadLogReply(b"", place)

    def _begin_file(self, time: int, room: int) -> Path:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        files = self._files()
        for file in reversed(files):
            with contextlib.suppress(FileNotFoundError):
                room -= file.path.stat().st_size
                if room < len(pages.FILE_HEAD):
                    file.path.unlink()
        return self._folder / f"{files[-1].number + 1 if files else 1}-{time}.{self._name}"

    def _files(self) -> list[_LogFile]:
        paths = self._folder.glob(f"*.{self._name}")
        named = ((re.fullmatch("([0-9]+)-([0-9]+)", path.stem), path) for path in paths)
        return sorted(
            _LogFile(int(found[1]), int(found[2]), path) for found, path in named if found
        )


def _read(path: Path, offset: int) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(len(pages.FILE_HEAD))
            if head != pages.FILE_HEAD:
                if head.startswith(pages.MAGIC) and len(head) == len(pages.FILE_HEAD):
                    raise MsnetError(f"{path} is from a newer msnet. Upgrade msnet.")
                return b""
            file.seek(offset)
            return file.read(2 * MAX_FILE_BYTES)
    except FileNotFoundError:  # it was deleted for room meanwhile
        return b""
    except OSError as error:
        raise MsnetError(f"cannot read {path}: {error.strerror}. Check its owner.") from None
