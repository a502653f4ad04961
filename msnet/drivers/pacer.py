"""Feeds hardware no faster than its cable, since old instruments drop what they cannot take."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from msnet.kernel.timeline import Timeline
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go
from msnet_protocol.units import SECOND

MAX_QUEUED_BYTES = 32 * 2**20
_BOOKKEEPING_BYTES = 64
_PIECE_TIME = 5_000


class Pace(NamedTuple):
    bytes_a_second: int  # 0 is no limit
    sysex_gap: int


class Pacer:
    """If the device `takes_pieces`, a SysEx goes a few bytes at a time, and clock slips between."""

    def __init__(
        self,
        timeline: Timeline,
        write: Callable[[Event], None],
        pace: Pace,
        takes_pieces: bool,
    ) -> None:
        self._timeline = timeline
        self._write = write
        self._pace, self._gap = pace
        self._piece_bytes = max(3, self._pace * _PIECE_TIME // SECOND) if takes_pieces else 2**30
        self._queue: deque[Event] = deque()
        self._queued_bytes = self._offset = self._free_at = 0

    def put(self, event: Event) -> bool:
        """Say whether there was room. Releases have some to spare."""
        if event.raw[0] >= 0xF8:
            self._free_at += SECOND // self._pace if self._queue else 0
            self._write(event)
            return True
        if self._queued_bytes > MAX_QUEUED_BYTES + lets_go(event.raw) * 2**20:
            return False
        self._queued_bytes += len(event.raw) + _BOOKKEEPING_BYTES
        self._queue.append(event)
        if len(self._queue) == 1:
            self._write_next(None)
        return True

    def clear(self) -> None:
        self._queue.clear()
        self._queued_bytes = self._offset = 0

    def _write_next(self, _: None) -> None:
        now = self._timeline.now()
        if self._queue and now >= self._free_at:
            event = self._queue[0]
            piece = event.raw[self._offset : self._offset + self._piece_bytes]
            self._offset += len(piece)
            date = max(event.date, self._free_at)
            self._free_at = now + len(piece) * SECOND // self._pace
            if self._offset == len(event.raw):
                self._queue.popleft()
                self._queued_bytes -= len(event.raw) + _BOOKKEEPING_BYTES
                self._offset = 0
                self._free_at += self._gap if event.raw[0] == 0xF0 else 0
            self._write(Event(piece, date, event.port))
        if self._queue:
            self._timeline.at(self._free_at, self._write_next, None)
