"""Turns a Link session's beats into MIDI clock, Start, Stop and song position."""

import math
from collections.abc import Callable
from typing import NamedTuple

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tempo import TICKS_PER_BEAT
from msnet_protocol.midi.transport import CONTINUE, START, STOP, TICKS_PER_SIXTEENTH
from msnet_protocol.units import MS, SECOND

_SIXTEENTHS = 0x4000  # that a song position can count
_MAX_LATENESS = 250 * MS  # beyond it, the missed ticks are not sent in a burst
_JUMP_BEATS = 0.05
_TEMPO_NEWS_TIME = 100 * MS  # a tempo that we learn of may have been in force so long


class BeatTimeline(NamedTuple):
    """A session's beats, in the node's time."""

    date: int
    beat: float  # at that date. A multiple of the quantum is a downbeat
    bpm: float

    def beat_at(self, date: float) -> float:
        return self.beat + (date - self.date) * self.bpm / (60 * SECOND)

    def date_of(self, beat: float) -> int:
        return self.date + round((beat - self.beat) * 60 * SECOND / self.bpm)

    def has_jumped_from(self, earlier: "BeatTimeline") -> bool:
        by_tempo = abs(self.bpm - earlier.bpm) * _TEMPO_NEWS_TIME / (60 * SECOND)
        return abs(earlier.beat_at(self.date) - self.beat) > _JUMP_BEATS + by_tempo


class LinkClockOutput:
    """The sender of ticks, which never pause, and of the transport messages between them."""

    def __init__(self, send: Callable[[Event], None]) -> None:
        self.next_tick = 0  # counted from beat 0
        self._has_count = False  # whether `next_tick` has been found yet
        self._send = send
        self.timeline: BeatTimeline | None = None
        self._origin: int | None = None  # the tick at which the song begins, while it plays
        self._entry: int | None = None  # the tick at which the instruments are yet to join it
        self._is_sounding = False
        self._bar = 1  # in ticks

    def play_from(self, beat: float, quantum: int) -> None:
        """Start on the first downbeat from that beat. If that is past, join the song later."""
        self._bar = quantum * TICKS_PER_BEAT
        self._origin = math.ceil(beat / quantum - _JUMP_BEATS / TICKS_PER_BEAT) * self._bar
        self._locate()

    def play_at_once(self, beat: float, position: int, quantum: int) -> None:
        """Start from a song's position, in ticks, at a beat that has just come. Ticks catch up."""
        self.stop()
        self.renumber(tick := round(beat * TICKS_PER_BEAT))
        self._origin, self._entry, self._bar = tick - position, tick, quantum * TICKS_PER_BEAT
        if position:
            self._send(Event.make("songpos", pos=position // TICKS_PER_SIXTEENTH % _SIXTEENTHS))

    def stop(self) -> None:
        if self._is_sounding:
            self._send(Event(bytes([STOP])))
        self._origin, self._entry, self._is_sounding = None, None, False

    def renumber(self, next_tick: int) -> None:
        """Count on from another number, after we have moved the session's beats ourselves."""
        self.next_tick, self.timeline, self._has_count = next_tick, None, True

    def follow(self, timeline: BeatTimeline, lead: int) -> None:
        """Take the session as it is now. After a jump of its beat, find the place again."""
        earlier, self.timeline, now = self.timeline, timeline, timeline.date
        is_late = timeline.date_of(self.next_tick / TICKS_PER_BEAT) < now - _MAX_LATENESS
        if is_late or not self._has_count or (earlier and timeline.has_jumped_from(earlier)):
            self._has_count = True
            self.next_tick = math.ceil(timeline.beat_at(now + lead) * TICKS_PER_BEAT)
            self._locate()

    def send_until(self, horizon: int) -> int:
        """Send the ticks up to a date, and return the date of the next."""
        assert self.timeline
        while (date := self.timeline.date_of(self.next_tick / TICKS_PER_BEAT)) <= horizon:
            if self.next_tick == self._entry:
                self._send(Event(bytes([START if self._entry == self._origin else CONTINUE]), date))
                self._entry, self._is_sounding = None, True
            self._send(Event(b"\xf8", date))
            self.next_tick += 1
        return date

    def _locate(self) -> None:
        if (origin := self._origin) is None:
            return
        self.stop()
        self._origin = self._entry = origin
        if origin < self.next_tick:  # an instrument gets a sixteenth to find its place
            sixteenths = -((origin - self.next_tick) // TICKS_PER_SIXTEENTH) + 1
            self._entry = origin + sixteenths * TICKS_PER_SIXTEENTH
            whole_bars = _SIXTEENTHS - _SIXTEENTHS % (self._bar // TICKS_PER_SIXTEENTH)
            self._send(Event.make("songpos", pos=sixteenths % whole_bars))
