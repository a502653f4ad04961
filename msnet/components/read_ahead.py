"""A player's file, read a little ahead by another thread, since a disk can be slow."""

import asyncio
import itertools
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from msnet.errors import MsnetError
from msnet.midifiles.playable_file import PlayableFile
from msnet_protocol.midi.chase import chase_from
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.smf.reading import time_of_beat

_BATCH = 2048
_BATCH_BYTES = 2**20
_EVENTS_PER_SLICE = 64
_PAUSE_SECONDS = 0.0001  # after each slice, so that the node's thread gets the GIL

log = logging.getLogger(__name__)


class PlaybackPosition(NamedTuple):
    time: int = 0
    beat: float | None = None  # instead, by the file's own tempo


class _MidiFileReadCursor:
    """One pass through the file. Only `is_cancelled` is set from outside the reading thread."""

    def __init__(
        self, open_file: Callable[[], PlayableFile], position: PlaybackPosition, skipped: int
    ) -> None:
        self.time = position.time
        self.is_cancelled = False
        self._events = itertools.islice(self._read(open_file, position.beat), skipped, None)

    def next_batch(self) -> list[Event]:
        batch, size = [], 0
        for event in self._events:
            batch.append(event)
            size += len(event.raw)
            if len(batch) == _BATCH or size > _BATCH_BYTES:
                break
        return batch

    def _read(self, open_file: Callable[[], PlayableFile], beat: float | None) -> Iterator[Event]:
        events = open_file().events
        if beat is not None:
            self.time = time_of_beat(self._with_pauses(events), beat)
        yield from chase_from(self._with_pauses(events), self.time)

    def _with_pauses(self, events: Iterable[Event]) -> Iterator[Event]:
        for count, event in enumerate(events, 1):
            if not count % _EVENTS_PER_SLICE:
                time.sleep(_PAUSE_SECONDS)
            if self.is_cancelled:
                return
            yield event


class MidiFileReadAheadBuffer:
    """The next events of a file, in `ahead`. Meta events are kept, since they give its length."""

    def __init__(self, path: Path, on_located: Callable[[int], None]) -> None:
        self.ahead: deque[Event] = deque()
        self.is_read_to_end = False
        self._path = path
        self._on_located = on_located  # gets the time of a beat, once it is known
        self._file: PlayableFile | None = None
        self._first_events: list[Event] = []  # cached, so a start from the top needs no disk
        self._read_lock = threading.Lock()
        self._cursor: _MidiFileReadCursor | None = None
        self._position = PlaybackPosition()
        self._bytes_ahead = 0
        self._is_reading = self._is_first_batch = False

    def pop(self) -> Event:
        self._bytes_ahead -= len(self.ahead[0].raw)
        return self.ahead.popleft()

    def locate(self, position: PlaybackPosition) -> None:
        self.close()
        self._position = position
        self.ahead = deque(self._first_events if position == PlaybackPosition() else ())
        self._bytes_ahead = _size_of(self.ahead)
        self._cursor = _MidiFileReadCursor(self._open, position, len(self.ahead))
        self.is_read_to_end = self._is_reading = False
        self._is_first_batch = not self.ahead
        self.refill()

    def refill(self) -> None:
        cursor = self._cursor
        has_room = len(self.ahead) <= _BATCH and self._bytes_ahead <= _BATCH_BYTES
        if cursor and has_room and not (self._is_reading or self.is_read_to_end):
            self._is_reading = True
            reading = asyncio.get_running_loop().run_in_executor(None, self._read, cursor)
            reading.add_done_callback(lambda done: self._add_batch(cursor, done.result()))

    def close(self) -> None:
        if self._cursor:
            self._cursor.is_cancelled = True

    def _open(self) -> PlayableFile:
        self._file = self._file or PlayableFile(self._path, log.warning)
        return self._file

    def _read(self, cursor: _MidiFileReadCursor) -> list[Event]:
        with self._read_lock:
            try:
                return cursor.next_batch()
            except MsnetError as error:
                log.warning("%s", error)
                return []

    def _add_batch(self, cursor: _MidiFileReadCursor, batch: list[Event]) -> None:
        if cursor.is_cancelled:
            return
        if self._is_first_batch and self._position == PlaybackPosition():
            self._first_events = batch
        elif self._is_first_batch and self._position.beat is not None:
            self._on_located(cursor.time)
        self.ahead += batch
        self._bytes_ahead += _size_of(batch)
        self._is_first_batch, self._is_reading, self.is_read_to_end = False, False, not batch
        self.refill()


def _size_of(events: Iterable[Event]) -> int:
    return sum(len(event.raw) for event in events)
