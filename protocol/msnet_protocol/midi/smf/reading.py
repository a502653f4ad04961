"""A file's tracks as one series of dated events. Nothing is read before it is wanted."""

import heapq
from collections.abc import Iterable, Iterator
from operator import itemgetter

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.smf.layout import BadMidiFileError, SliceableFileBytes, Warn, read_layout
from msnet_protocol.midi.smf.metas import DEFAULT_TEMPO, TEMPO
from msnet_protocol.midi.smf.track import META, MidiTrackReader, TickedEvent
from msnet_protocol.units import SECOND

_READ_AHEAD_BYTES = 2**21  # for all tracks together
_TEMPO = META + bytes([TEMPO])


class MidiFile:
    """A file as an iterable of messages and meta events, dated in microseconds from the start."""

    def __init__(self, content: SliceableFileBytes, warn: Warn = lambda flaw: None) -> None:
        self._content = content
        self._warn = warn
        flaws: list[str] = []  # reported only if the file is accepted
        self._format, division, self._tracks, self._is_intact = read_layout(content, flaws.append)
        self._is_smpte = division >= 0x8000
        fps = 256 - (division >> 8)
        ticks_per_second = (30_000 / 1001 if fps == 29 else fps) * (division & 0xFF)
        self._ticks = ticks_per_second if self._is_smpte else division
        if not self._ticks and self._tracks:
            raise BadMidiFileError("is damaged: its time division is 0")
        for flaw in flaws:
            warn(flaw)

    def __iter__(self) -> Iterator[Event]:
        tracks = (self._track(*each) for each in enumerate(self._tracks, 1))
        # In format 2, each track is a piece of its own.
        pieces = tracks if self._format == 2 else [heapq.merge(*tracks, key=itemgetter(0))]
        end = 0
        for piece in pieces if self._tracks else ():
            for event in self._dated(piece, end):
                end = event.date
                yield event

    def _track(self, number: int, span: range) -> Iterator[TickedEvent]:
        size = min(max(_READ_AHEAD_BYTES // len(self._tracks), 128), 2**16)
        chunks = (self._content[at : min(at + size, span.stop)] for at in span[::size])
        track = MidiTrackReader(
            chunks,
            int(self._ticks),
            lambda flaw: self._warn(f"has a track {number} that {flaw}"),
        )
        return track.events(needs_end=not self._is_intact)

    def _dated(self, piece: Iterable[TickedEvent], start: int) -> Iterator[Event]:
        tick_length = (SECOND if self._is_smpte else DEFAULT_TEMPO) / self._ticks
        date, last_tick = float(start), 0
        for tick, raw, port in piece:
            date, last_tick = date + (tick - last_tick) * tick_length, tick
            if len(raw) > 3 and not self._is_smpte and (tempo := tempo_in(raw)) is not None:
                tick_length = tempo / self._ticks
            yield Event(raw, round(date), port)


def tempo_in(raw: bytes) -> int | None:
    return int.from_bytes(raw[-3:]) if raw[:-3] == _TEMPO else None


def time_of_beat(events: Iterable[Event], beat: float) -> int:
    time, tempo = 0, DEFAULT_TEMPO
    for event in events:
        if event.date - time >= beat * tempo:
            break
        if new_tempo := tempo_in(event.raw):
            beat -= (event.date - time) / tempo
            time, tempo = event.date, new_tempo
    return round(time + beat * tempo)
