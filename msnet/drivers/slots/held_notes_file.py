"""The held-notes file: what an output holds down, kept where even `kill -9` does not lose it.

After its header, the file has a byte of strikes for each note of each channel, and then as many
for the controllers. Version 2 adds one for each channel's pressure, and one for its bend. Version 3
adds one for a SysEx that was begun and not ended.
"""

import asyncio
import logging
import mmap
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from msnet.system.disk import DiskIoThread
from msnet.system.files import replace_content
from msnet_protocol.midi.held import HeldNotes, Key

OPEN_SYSEX: Key = 0xF000
_HEADER, _EARLIER_HEADERS = b"msnet-held-3\n", (b"msnet-held-1\n", b"msnet-held-2\n")
_TABLES = {0x80: (0, 128), 0xB0: (2048, 128), 0xD0: (4096, 1), 0xE0: (4112, 1)}  # start, width
_SIZE = len(_HEADER) + 4129

log = logging.getLogger(__name__)


class HeldNotesFile:
    """One output's held notes, in a memory-mapped file so that a note costs no system call."""

    def __init__(self, path: Path, disk: DiskIoThread) -> None:
        self.held = HeldNotes()
        self.is_inside_sysex = False
        self.tracks_notes = True
        self._path = path
        self._disk = disk
        self._map: mmap.mmap | None = None
        self._is_opened = self._is_closed = self._has_played = False

    def check_for_leftovers(self, on_found: Callable[[], None]) -> None:
        check = self._disk.run(_has_leftovers, self._path)
        check.add_done_callback(lambda _: on_found() if check.result() else None)

    def open(self, on_leftovers: Callable[[dict[Key, int]], None]) -> None:
        """Map the file, on the first call only. `on_leftovers` gets what it says was left held."""

        def attach(opening: asyncio.Future[mmap.mmap]) -> None:
            try:
                file = opening.result()
            except OSError as error:
                log.warning("cannot keep held notes in %s: %s", self._path, error.strerror)
                return
            self._map, leftovers = file, _read(file)
            for key in list(self.held.strikes):  # played since, and to be released by its player
                leftovers.forget(key)
                self._write(key)
            was_inside_sysex = bool(file[-1]) and not self._has_played
            self._set_inside_sysex(self.is_inside_sysex or was_inside_sysex)
            if self._is_closed:
                self._map = None
                file.close()
            else:
                on_leftovers(leftovers.strikes | ({OPEN_SYSEX: 1} if was_inside_sysex else {}))

        if not self._is_opened and not self._is_closed:
            self._is_opened = True
            self._disk.run(_map_file, self._path).add_done_callback(attach)

    def follow(self, raw: bytes) -> Key | None:
        status = raw[0]  # a later piece of a SysEx has none
        if status < 0xF8:
            self._has_played = True
            if status == 0xF0 or self.is_inside_sysex:
                self._set_inside_sysex((status < 0x80 or status == 0xF0) and raw[-1] != 0xF7)
        key = self.held.follow(raw) if status >= 0x80 and self.tracks_notes else None
        if key:
            self._write(key)
        return key

    def mark_held(self, keys: Iterable[Key]) -> None:
        """Mark keys as held again, because their releases may not have arrived."""
        for key in set(keys):
            self.held.add(key, 1)
            self._write(key)

    def forget(self, keys: Iterable[Key]) -> None:
        for key in keys:
            self.held.forget(key)
            self._write(key)

    def close(self) -> None:
        file, self._map, self._is_closed = self._map, None, True
        if file:
            self._disk.run(_close_file, file, self._path)

    def _set_inside_sysex(self, is_inside: bool) -> None:
        self.is_inside_sysex = is_inside
        if self._map:
            self._map[-1] = is_inside

    def _write(self, key: Key) -> None:
        if self._map:
            start, width = _TABLES[key >> 8 & 0xF0]
            offset = start + (key >> 8 & 15) * width + (key & 0xFF)
            self._map[len(_HEADER) + offset] = self.held.strikes.get(key, 0)


def _read(file: mmap.mmap) -> HeldNotes:
    held = HeldNotes()
    for status, (start, width) in _TABLES.items():
        table = file[len(_HEADER) + start :][: 16 * width]
        for found in re.finditer(b"[^\0]", table):
            channel, number = divmod(found.start(), width)
            held.add((status | channel) << 8 | number, found[0][0])
    return held


def _has_leftovers(path: Path) -> bool:
    try:
        return any(path.read_bytes()[len(_HEADER) :])
    except OSError:
        return False


def _map_file(path: Path) -> mmap.mmap:
    path.parent.mkdir(exist_ok=True)
    found = path.read_bytes() if path.exists() else b""
    if len(found) != _SIZE or not found.startswith(_HEADER):
        kept = found[len(_HEADER) :] if found.startswith(_EARLIER_HEADERS) else b""
        replace_content(path, (_HEADER + kept)[:_SIZE].ljust(_SIZE, b"\0"))
    with path.open("r+b") as file:
        return mmap.mmap(file.fileno(), 0)


def _close_file(file: mmap.mmap, path: Path) -> None:
    is_blank = not any(file[len(_HEADER) :])
    file.close()
    if is_blank:
        path.unlink(missing_ok=True)
