"""The events of one track, up to any damage that cannot be stepped over."""

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate, repeat

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.midi.kinds import MAX_EVENT_BYTES, SHORT_SIZE, is_well_formed
from msnet_protocol.midi.smf import metas
from msnet_protocol.midi.smf.layout import Warn
from msnet_protocol.midi.stream import MidiByteStreamParser

META = Event.make("meta").raw[:-1]  # and then the tag
_MAX_DATA_BYTES = MAX_EVENT_BYTES - len(META) - 1
_LOOK_PAST_END = 4096
_MAX_STRAY_BYTES = 10_000
# Nearly all of a file is messages with two data bytes, so a run of them is read in one go.
_DELTA, _STATUS = rb"[\x80-\xff]?+[\0-\x7f]", rb"[\x80-\xbf\xe0-\xef]"
_RUN = re.compile(rb"(?:%b%b?+[\0-\x7f]{2})*+" % (_DELTA, _STATUS))
_STARTS_WITH_STATUS = re.compile(_DELTA + _STATUS)
_DELTA_AND_MESSAGE = re.compile(rb"(%b)(%b?+..)" % (_DELTA, _STATUS), re.DOTALL)
_NOT_STATUSES_OF_OTHERS = bytes(range(0xA0))

TickedEvent = tuple[int, bytes, int]  # a tick, an event's bytes and its port


class _DamagedTrackError(Exception):
    pass


class _DeltaTimeTable(dict[bytes, int]):
    """The value of each delta time of one or two bytes that has been read."""

    def __missing__(self, coded: bytes) -> int:
        self[coded] = value = (coded[0] & 127) << 7 | coded[1] if coded[1:] else coded[0]
        return value


_DELTA_TIMES = _DeltaTimeTable()


class MidiTrackReader:
    """A parser of one track. `warn` gets a text that completes "the track …"."""

    def __init__(self, chunks: Iterable[bytes], beat: int, warn: Warn) -> None:
        self._chunks = iter(chunks)
        self._buffer, self._at = b"", 0
        self._beat = beat
        self._warn = warn
        self._held = HeldNotes()
        self._sysex = MidiByteStreamParser()  # joins a SysEx that is split over several events
        self._tick = self._port = self._strays = self._running_status = 0
        self._has_end = False

    def batches(self, size: int, needs_end: bool) -> Iterator[list[TickedEvent]]:
        """Yield the events in lists, each of about `size` bytes of the file and none empty."""
        batch: list[TickedEvent] = []
        try:
            while not self._has_end and self._fill(size):
                buffer, stop = self._buffer, min(self._at + size, len(self._buffer))
                while not self._has_end and self._buffer is buffer and self._at < stop:
                    batch += self._run(stop) or self._one_event()
                if batch:
                    yield batch
                    batch = []
            if needs_end and not self._has_end:
                raise _DamagedTrackError("is cut short")
        except _DamagedTrackError as damage:
            self._warn(str(damage))
            date = self._tick + self._beat  # unreleased, they would drone under the other tracks
            if batch := batch + [(date, each.raw, each.port) for each in self._held.release()]:
                yield batch
        if self._sysex.broken_sysex or self._sysex.is_inside_message:
            self._warn("holds part of a SysEx, which is left out")

    def _run(self, stop: int) -> Iterable[TickedEvent]:
        """Read the messages with two data bytes that come next, or return an empty tuple."""
        buffer, start, status = self._buffer, self._at, bytes([self._running_status])
        if SHORT_SIZE[status[0]] != 3 and not _STARTS_WITH_STATUS.match(buffer, start):
            return ()
        run = _RUN.match(buffer, start, stop + 4)
        if not run or run.end() == start:
            return ()
        self._at = run.end()
        deltas, raws = zip(*_DELTA_AND_MESSAGE.findall(buffer, start, self._at), strict=True)
        if len(joined := b"".join(raws)) < 3 * len(raws):
            raws = tuple([r if len(r) == 3 and (status := r[:1]) else status + r for r in raws])
            joined = b"".join(raws)
        if self._port or joined.translate(None, _NOT_STATUSES_OF_OTHERS):
            for raw in raws:
                self._held.follow(raw, self._port)
        else:
            self._held.follow_notes(joined)
        ticks = list(accumulate(map(_DELTA_TIMES.__getitem__, deltas), initial=self._tick))
        self._tick, self._running_status = ticks[-1], raws[-1][0]
        return zip(ticks[1:], raws, repeat(self._port))

    def _one_event(self) -> list[TickedEvent]:
        self._tick += self._number()
        status = self._take(1)[0]
        if status == 0xFF:
            meta = self._meta()
            if meta[1][: len(META) + 1] == META + bytes([metas.END_OF_TRACK]):
                self._look_past_end()
                self._has_end = True
            return [meta]
        if status in (0xF0, 0xF7):
            raws = self._sysex.feed(b"\xf0" * (status == 0xF0) + self._data())
            return [(self._tick, raw, self._port) for raw in raws]
        raw = self._message(status, self._running_status)
        if raw and raw[0] < 0xF0:
            self._running_status = raw[0]
            self._held.follow(raw, self._port)
        return [(self._tick, raw, self._port)] if raw else []

    def _message(self, first: int, running_status: int) -> bytes:
        head = (first,) if first >= 0x80 else (running_status, first)
        size = SHORT_SIZE[head[0]]
        if not size:
            self._warn(f"holds a byte {first:02X} that starts no message")
            self._strays += 1
            if self._strays > _MAX_STRAY_BYTES:
                raise _DamagedTrackError("is not MIDI")
            if first < 0x80:  # most messages have two, and then the time stays right
                self._take(1)
            return b""
        raw = bytes(head) + self._take(size - len(head))
        if raw[1:].isascii():
            return raw
        self._warn("holds a value above 127, which is taken for 127")
        return raw[:1] + bytes(min(byte, 127) for byte in raw[1:])

    def _meta(self) -> TickedEvent:
        tag, data = self._take(1)[0] & 127, self._data()
        if tag == metas.PORT and len(data) == 1:
            self._port = data[0] if data[0] < 128 else 0
        elif tag == metas.SEQUENCER and data[:-1] == metas.OWN_PORT:
            self._port = data[-1]
        elif tag == metas.SEQUENCER and data.startswith(metas.OWN_MESSAGE):
            raw = data.removeprefix(metas.OWN_MESSAGE)
            if raw and SHORT_SIZE[raw[0]] and is_well_formed(raw):
                return self._tick, raw, self._port
        return self._tick, META + bytes([tag]) + data[:_MAX_DATA_BYTES], self._port

    def _data(self) -> bytes:
        size = self._number()
        if size > MAX_EVENT_BYTES:
            raise _DamagedTrackError("holds an event of over 16 MB, and is played up to there")
        return self._take(size)

    def _number(self) -> int:
        value = 0
        for _ in range(4):
            byte = self._take(1)[0]
            value = value << 7 | byte & 127
            if byte < 0x80:
                return value
        raise _DamagedTrackError("holds a number longer than four bytes, and is played up to there")

    def _look_past_end(self) -> None:
        self._fill(_LOOK_PAST_END)
        if any(0x80 <= byte < 0xF0 for byte in self._buffer[self._at : self._at + _LOOK_PAST_END]):
            self._warn("has messages after its end mark, which are left out")

    def _take(self, count: int) -> bytes:
        if self._fill(count) < count:
            raise _DamagedTrackError("ends in the middle of a message")
        self._at += count
        return self._buffer[self._at - count : self._at]

    def _fill(self, count: int) -> int:
        """Have `count` unread bytes in the buffer if the track has them. Return how many it has."""
        if (unread := len(self._buffer) - self._at) < count:
            parts = [self._buffer[self._at :]]
            while unread < count and (chunk := next(self._chunks, None)) is not None:
                parts.append(chunk)
                unread += len(chunk)
            self._buffer, self._at = b"".join(parts), 0
        return unread
