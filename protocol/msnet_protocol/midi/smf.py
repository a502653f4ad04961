"""Reads Standard MIDI Files as they are found in the wild, which mido is too strict for."""

from collections.abc import Iterator
from operator import itemgetter

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import SHORT_SIZE
from msnet_protocol.midi.stream import StreamParser
from msnet_protocol.units import SECOND

TEMPO, _END_OF_TRACK = 0x51, 0x2F
DEFAULT_TEMPO = 500_000  # microseconds a quarter note

_Track = list[tuple[int, Event]]


class BadMidiFile(ValueError):
    """The message completes the sentence "the file …"."""


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    @property
    def left(self) -> int:
        return len(self._data) - self._position

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise BadMidiFile("is truncated")
        self._position += count
        return self._data[self._position - count : self._position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def variable_number(self) -> int:
        value = 0
        for _ in range(4):
            byte = self.number(1)
            value = value << 7 | byte & 127
            if byte < 128:
                return value
        raise BadMidiFile("is damaged: it holds a number longer than four bytes")


def read(data: bytes) -> list[Event]:
    """Every message and meta event in order, dated in microseconds from the start."""
    reader = _Reader(_unwrap_riff(data))
    if reader.left < 4 or reader.take(4) != b"MThd":
        raise BadMidiFile("is not a MIDI file" if data else "is empty")
    header = _Reader(reader.take(reader.number(4)))
    file_format, track_count, division = header.number(2), header.number(2), header.number(2)
    tracks: list[_Track] = []
    while len(tracks) < track_count:
        name, body = reader.take(4), reader.take(reader.number(4))
        if name == b"MTrk":
            tracks.append(list(_read_track(_Reader(body))))
    if file_format != 2:
        tracks = [sorted((item for track in tracks for item in track), key=itemgetter(0))]
    events: list[Event] = []
    for track in tracks:  # in format 2, each track is a piece of its own
        events += _dated(track, division, start=events[-1].date if events else 0)
    return events


def _unwrap_riff(data: bytes) -> bytes:
    if data[:4] != b"RIFF" or data[8:12] != b"RMID":
        return data
    reader = _Reader(data[12:])
    while True:
        name, size = reader.take(4), int.from_bytes(reader.take(4), "little")
        if name == b"data":
            return reader.take(size)
        reader.take(size + size % 2)


def _read_track(reader: _Reader) -> Iterator[tuple[int, Event]]:
    tick = running_status = 0
    sysex = StreamParser()  # joins a SysEx that is split over several events
    while reader.left:
        tick += reader.variable_number()
        status = reader.number(1)
        if status == 0xFF:
            tag = reader.number(1) & 127
            yield tick, Event.make("meta", tag=tag, data=reader.take(reader.variable_number()))
            if tag == _END_OF_TRACK:
                return
        elif status in (0xF0, 0xF7):
            start = b"\xf0" if status == 0xF0 else b""
            for raw in sysex.feed(start + reader.take(reader.variable_number())):
                yield tick, Event(raw)
        else:
            head = bytes([status] if status >= 0x80 else [running_status, status])
            if not SHORT_SIZE[head[0]]:
                raise BadMidiFile(f"is damaged: byte {status:02X} at tick {tick} starts no message")
            running_status = head[0] if head[0] < 0xF0 else running_status
            body = head[1:] + reader.take(SHORT_SIZE[head[0]] - len(head))
            yield tick, Event(head[:1] + bytes(min(byte, 127) for byte in body))


def _dated(track: _Track, division: int, start: int) -> Iterator[Event]:
    is_smpte = division >= 0x8000
    fps = 256 - (division >> 8)
    ticks = (30_000 / 1001 if fps == 29 else fps) * (division & 0xFF) if is_smpte else division
    if not ticks:
        raise BadMidiFile("is damaged: its time division is 0")
    tick_length = (SECOND if is_smpte else DEFAULT_TEMPO) / ticks
    date, last_tick = float(start), 0
    for tick, event in track:
        date, last_tick = date + (tick - last_tick) * tick_length, tick
        if not is_smpte and event.type == "meta" and event.tag == TEMPO and len(event.data) == 3:
            tick_length = int.from_bytes(event.data) / ticks
        yield Event(event.raw, round(date))
