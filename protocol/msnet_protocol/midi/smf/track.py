"""The events of one track, up to any damage that cannot be stepped over."""

from collections.abc import Generator, Iterable, Iterator
from itertools import chain, islice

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

TickedEvent = tuple[int, bytes, int]  # a tick, an event's bytes and its port


class _DamagedTrackError(Exception):
    pass


class MidiTrackReader:
    """A parser of one track. `warn` gets a text that completes "the track …"."""

    def __init__(self, chunks: Iterable[bytes], beat: int, warn: Warn) -> None:
        self._bytes = chain.from_iterable(chunks)
        self._beat = beat
        self._warn = warn
        self._held = HeldNotes()
        self._sysex = MidiByteStreamParser()  # joins a SysEx that is split over several events
        self._tick = self._port = self._strays = 0

    def events(self, needs_end: bool) -> Iterator[TickedEvent]:
        try:
            has_end = yield from self._whole_events()
            if needs_end and not has_end:
                raise _DamagedTrackError("is cut short")
        except _DamagedTrackError as damage:
            self._warn(str(damage))
            for release in self._held.release():  # or they would drone under the other tracks
                yield self._tick + self._beat, release.raw, release.port
        if self._sysex.broken_sysex or self._sysex.is_inside_message:
            self._warn("holds part of a SysEx, which is left out")

    def _whole_events(self) -> Generator[TickedEvent, None, bool]:
        running_status, follow, stream = 0, self._held.follow, self._bytes
        try:
            for delta in stream:
                self._tick += delta if delta < 0x80 else self._number(delta)
                status = next(stream)
                if status == 0xFF:
                    yield (meta := self._meta())
                    if meta[1][: len(META) + 1] == META + bytes([metas.END_OF_TRACK]):
                        self._look_past_end()
                        return True
                elif status in (0xF0, 0xF7):
                    for raw in self._sysex.feed(b"\xf0" * (status == 0xF0) + self._data()):
                        yield self._tick, raw, self._port
                elif raw := self._message(status, running_status):
                    if raw[0] < 0xF0:
                        running_status = raw[0]
                        follow(raw, self._port)
                    yield self._tick, raw, self._port
        except StopIteration:
            raise _DamagedTrackError("ends in the middle of a message") from None
        return False

    def _message(self, first: int, running_status: int) -> bytes:
        head = (first,) if first >= 0x80 else (running_status, first)
        size = SHORT_SIZE[head[0]]
        if not size:
            self._warn(f"holds a byte {first:02X} that starts no message")
            self._strays += 1
            if self._strays > _MAX_STRAY_BYTES:
                raise _DamagedTrackError("is not MIDI")
            if first < 0x80:  # most messages have two, and then the time stays right
                next(self._bytes)
            return b""
        raw = bytes((*head, *islice(self._bytes, size - len(head))))
        if len(raw) < size:
            raise StopIteration
        if raw[1:].isascii():
            return raw
        self._warn("holds a value above 127, which is taken for 127")
        return raw[:1] + bytes(min(byte, 127) for byte in raw[1:])

    def _meta(self) -> TickedEvent:
        tag, data = next(self._bytes) & 127, self._data()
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
        size = self._number(next(self._bytes))
        if size > MAX_EVENT_BYTES:
            raise _DamagedTrackError("holds an event of over 16 MB, and is played up to there")
        if len(data := bytes(islice(self._bytes, size))) < size:
            raise StopIteration
        return data

    def _number(self, byte: int) -> int:
        value = 0
        for _ in range(3):
            if byte < 0x80:
                break
            value, byte = value << 7 | byte & 127, next(self._bytes)
        if byte >= 0x80:
            raise _DamagedTrackError(
                "holds a number longer than four bytes, and is played up to there"
            )
        return value << 7 | byte

    def _look_past_end(self) -> None:
        if any(0x80 <= byte < 0xF0 for byte in islice(self._bytes, _LOOK_PAST_END)):
            self._warn("has messages after its end mark, which are left out")
