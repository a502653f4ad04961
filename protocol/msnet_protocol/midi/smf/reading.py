"""A file's tracks as one series of dated events. It is read only a little ahead."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import chain
from operator import itemgetter

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.smf.layout import BadMidiFileError, SliceableFileBytes, Warn, read_layout
from msnet_protocol.midi.smf.metas import DEFAULT_TEMPO, TEMPO
from msnet_protocol.midi.smf.track import META, MidiTrackReader, TickedEvent
from msnet_protocol.units import SECOND

_READ_AHEAD_BYTES = 2**21  # for all tracks together
_BATCH_BYTES = 4096  # likewise. A longer batch would keep the GIL from a node's notes
_MAX_MERGED = 64  # tracks in one merge, since each of its rounds looks at them all
_TEMPO = META + bytes([TEMPO])
_tick_of, _raw_of = itemgetter(0), itemgetter(1)

Batches = Iterator[list[TickedEvent]]


class MidiFile:
    """A file as an iterable of messages and meta events, dated in microseconds from the start."""

    def __init__(self, content: SliceableFileBytes, warn: Warn = lambda flaw: None) -> None:
        self._content = content
        self._warn = warn
        flaws: list[str] = []  # reported only if the file is accepted
        layout = read_layout(content, flaws.append)
        self._format, division, self._tracks, self._is_intact, self.is_cut_off = layout
        self._is_smpte = division >= 0x8000
        fps = 256 - (division >> 8)
        ticks_per_second = (30_000 / 1001 if fps == 29 else fps) * (division & 0xFF)
        self._ticks = ticks_per_second if self._is_smpte else division
        if not self._ticks and self._tracks:
            raise BadMidiFileError("is damaged: its time division is 0")
        for flaw in flaws:
            warn(flaw)

    def __iter__(self) -> Iterator[Event]:
        return chain.from_iterable(self._batches())

    def _batches(self) -> Iterator[list[Event]]:
        if not self._tracks:  # its time division may then be 0
            return
        tracks = (self._track(*each) for each in enumerate(self._tracks, 1))
        # In format 2, each track is a piece of its own.
        pieces = tracks if self._format == 2 else [_merged(list(tracks))]
        end = 0
        for piece in pieces:
            for events in self._dated(piece, end):
                end = events[-1].date
                yield events

    def _track(self, number: int, span: range) -> Batches:
        size = min(max(_READ_AHEAD_BYTES // len(self._tracks), 128), 2**16)
        chunks = (self._content[at : min(at + size, span.stop)] for at in span[::size])
        track = MidiTrackReader(
            chunks,
            int(self._ticks),
            lambda flaw: self._warn(f"has a track {number} that {flaw}"),
        )
        batch_bytes = max(_BATCH_BYTES // len(self._tracks), 16)
        return track.batches(batch_bytes, needs_end=not self._is_intact)

    def _dated(self, piece: Batches, start: int) -> Iterator[list[Event]]:
        length = (SECOND if self._is_smpte else DEFAULT_TEMPO) / self._ticks  # of a tick
        date, since = float(start), 0  # of the last change of tempo
        for batch in piece:
            for part in _split_after_tempos(batch):
                yield [
                    Event(raw, round(date + (t - since) * length), port) for t, raw, port in part
                ]
                tick, raw, _ = part[-1]
                if not self._is_smpte and (tempo := tempo_in(raw)) is not None:
                    date, since, length = date + (tick - since) * length, tick, tempo / self._ticks


def _split_after_tempos(batch: list[TickedEvent]) -> Batches:
    start = 0
    if _TEMPO in b"".join(map(_raw_of, batch)):
        for end, (_, raw, _) in enumerate(batch[:-1], 1):
            if raw.startswith(_TEMPO):
                yield batch[start:end]
                start = end
    yield batch[start:]


def _merged(tracks: list[Batches]) -> Batches:
    """Merge tracks by tick. At the same tick, an earlier track's events come first."""
    while len(tracks) > _MAX_MERGED:
        starts = range(0, len(tracks), _MAX_MERGED)
        tracks = [_merged(tracks[start : start + _MAX_MERGED]) for start in starts]
    unmerged = [(batch, track) for track in tracks if (batch := next(track, None))]
    while unmerged:
        # What sorts before the earliest end of a batch is complete.
        horizon, last = min((batch[-1][0], index) for index, (batch, _) in enumerate(unmerged))
        merged: list[TickedEvent] = []
        for index, (batch, track) in enumerate(unmerged):
            count = bisect_left(batch, horizon + (index <= last), key=_tick_of)
            merged += batch[:count]
            del batch[:count]
            if len(batch) < count:
                batch += next(track, ())
        unmerged = [each for each in unmerged if each[0]]
        merged.sort(key=_tick_of)
        yield merged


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
