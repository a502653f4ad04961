"""The tempo of an incoming MIDI clock."""

from collections import deque

from msnet_protocol.units import MS, SECOND

TICKS_PER_BEAT = 24
_MAX_TICK_GAP = 500 * MS  # a longer silence is a pause


class TempoEstimator:
    def __init__(self) -> None:
        self.beat: float | None = None  # its length, which a pause does not change
        self._dates: deque[int] = deque(maxlen=TICKS_PER_BEAT + 1)

    @property
    def bpm(self) -> float | None:
        return self.beat and 60 * SECOND / self.beat

    def tick(self, date: int) -> None:
        dates = self._dates
        if dates and not 0 <= date - dates[-1] <= _MAX_TICK_GAP:
            dates.clear()
        dates.append(date)
        if date > dates[0]:
            self.beat = TICKS_PER_BEAT * (date - dates[0]) / (len(dates) - 1)
