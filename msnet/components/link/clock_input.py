"""Finds the tempo and the beat of an incoming MIDI clock, whose ticks are uneven."""

import statistics
from collections import deque

from msnet.components.link.clock_output import BeatTimeline
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tempo import TICKS_PER_BEAT
from msnet_protocol.midi.transport import TICKS_PER_SIXTEENTH
from msnet_protocol.units import MS, SECOND

_WINDOW = 2 * TICKS_PER_BEAT
_MIN_TICKS = TICKS_PER_BEAT // 2  # and as many between two estimates
_MAX_TICK_GAP = 500 * MS  # a longer silence is a pause


class IncomingClock:
    def __init__(self) -> None:
        self.is_playing = False
        self.has_just_begun = False  # the last event was the first tick after Start or Continue
        self._is_about_to_begin = False
        self.position = 0  # of the next tick, from the song's beginning
        self._dates = deque[int](maxlen=_WINDOW)
        self._count = 0

    def follow(self, event: Event) -> BeatTimeline | None:
        """Take any event. Every few ticks, return the clock's timeline."""
        self.has_just_begun = self._is_about_to_begin and event.type == "clock"
        self._is_about_to_begin &= not self.has_just_begun
        if event.type in ("start", "continue", "stop"):
            self.is_playing = self._is_about_to_begin = event.type != "stop"
            self.position *= event.type != "start"
        elif event.type == "songpos":
            self.position = event.pos * TICKS_PER_SIXTEENTH
        elif event.type == "clock":
            if self._dates and not 0 <= event.date - self._dates[-1] <= _MAX_TICK_GAP:
                self._dates.clear()
            self._dates.append(event.date)
            self._count += 1
            self.position += self.is_playing
            if len(self._dates) >= _MIN_TICKS and not self._count % _MIN_TICKS:
                return self._timeline()
        return None

    def _timeline(self) -> BeatTimeline | None:
        last, ticks = self._dates[-1], range(1 - len(self._dates), 1)
        tick, error = statistics.linear_regression(ticks, [date - last for date in self._dates])
        if tick <= 0:
            return None
        beat = (self.position - 1) / TICKS_PER_BEAT
        return BeatTimeline(last + round(error), beat, 60 * SECOND / (tick * TICKS_PER_BEAT))
