"""Translates a peer's dates into ours.

Queues only ever add delay, so the true offset lies below every `received - sent` of the peer's
packets, and above every `sent - received` of ours. Two parallel lines are laid as close as
they go against those two sets of points. Their slope is the drift, and the offset lies midway.
That needs a fast packet in each direction, but no round trip that is fast both ways.
"""

import math
from collections import deque

from msnet_protocol.units import MS, NEVER, SECOND

MAX_DRIFT = 500e-6
WARM_UP = 3 * SECOND
_MEMORY = 40 * SECOND
_REFIT_INTERVAL = 500 * MS
_OLDEST_FIT = 3 * SECOND
_SLEW = 0.002  # two milliseconds a second: far below what a listener notices
_WARM_UP_SLEW = 0.05
_CATCH_UP = 1 * SECOND  # a gross error, as after meeting in a jam, shrinks by e in this time
_JUMP = 20 * MS  # an error beyond the round trip by this much means that a clock stood still
_SHARP_ROUND_TRIP = 1 * MS


class _TransitMinima:
    """The smallest value of each recent second."""

    def __init__(self) -> None:
        self.points: deque[tuple[int, int]] = deque()
        self.least = self.second_ends_at = -NEVER  # of the latest second

    def add(self, date: int, value: int) -> None:
        if not self.points or date // SECOND > self.points[-1][0] // SECOND:
            self.points.append((date, value))
        elif value < self.points[-1][1]:
            self.points[-1] = (date, value)
        while self.points[0][0] < date - _MEMORY and len(self.points) > 4:
            self.points.popleft()
        latest, self.least = self.points[-1]
        self.second_ends_at = (latest // SECOND + 1) * SECOND

    def floor(self, slope: float, now: int) -> float:
        """Where the highest line of that slope which stays under every point is, at `now`."""
        return min([value + slope * (now - date) for date, value in self.points])

    def pull(self, slope: float) -> float:
        """Positive if a steeper line would lie closer to the points, and negative if a flatter."""
        _, pivot = min([(value - slope * date, date) for date, value in self.points])
        return sum([date for date, _ in self.points]) / len(self.points) - pivot


class PeerClock:
    def __init__(self) -> None:
        self.round_trip = 0  # smoothed
        self.drift = 0.0
        self._round_trips: deque[int] = deque(maxlen=200)
        self._reset(0)

    def _reset(self, now: int) -> None:
        self._inward, self._outward = _TransitMinima(), _TransitMinima()
        self._started = now
        self._fitted_at = self._settled_until = -NEVER
        self._fitted = self._applied = 0.0
        self._applied_at: int | None = None

    @property
    def is_sharp(self) -> bool:
        """Whether a round trip was so short that more probes could teach little."""
        return min(self._round_trips, default=SECOND) < _SHARP_ROUND_TRIP

    @property
    def best_transit(self) -> int:
        return min(self._round_trips, default=0) // 2

    @property
    def worst_transit(self) -> int:
        """An upper estimate of the longest one-way trip among the recent probes."""
        return max(self._round_trips, default=0) - self.best_transit

    def recent_round_trips(self, count: int) -> list[int]:
        return list(self._round_trips)[-count:]

    def is_warming_up(self, now: int) -> bool:
        return now - self._started < WARM_UP

    def wants_first_probes(self, now: int) -> bool:
        return self.is_warming_up(now) and not (self.is_sharp and len(self._round_trips) >= 8)

    def note_inward(self, sent: int, received: int) -> None:
        if received >= self._inward.second_ends_at or received - sent < self._inward.least:
            self._inward.add(received, received - sent)

    def note_outward(self, sent: int, received: int) -> None:
        self._outward.add(sent, received - sent)

    def note_probe(self, asked: int, heard: int, answered: int, now: int) -> None:
        """A QUERY and its IDENTITY: the outer dates are ours, the inner two the peer's."""
        round_trip = max(now - asked - (answered - heard), 0)
        measured = (now - answered + asked - heard) / 2
        if not self._outward.points or self._has_jumped(measured, round_trip, now):
            self._reset(now)
        self.note_inward(answered, now)
        self.note_outward(asked, heard)
        self.round_trip += (round_trip - self.round_trip) // (8 if self._round_trips else 1)
        self._round_trips.append(round_trip)
        is_in_use = self._applied_at is not None and now - self._applied_at < _OLDEST_FIT
        if is_in_use and now - self._fitted_at >= _REFIT_INTERVAL:
            self._fit(now)  # here it keeps no note waiting

    def _has_jumped(self, measured: float, round_trip: int, now: int) -> bool:
        """Compare with the last outward minimum, which a jump since then has not touched."""
        date, value = self._outward.points[max(-2, -len(self._outward.points))]
        slack = round_trip + max(self._round_trips, default=0) + MAX_DRIFT * (now - date) + _JUMP
        return abs(measured + value) > slack

    def offset(self, now: int) -> int:
        """What to add to a date of the peer. It slews, so that a correction keeps the rhythm."""
        if now < self._settled_until:
            self._applied = self._fitted + self.drift * (now - self._fitted_at)
        else:
            self._slew(now)
        self._applied_at = now
        return round(self._applied)

    def _slew(self, now: int) -> None:
        is_warming_up = self.is_warming_up(now)
        lifetime = _REFIT_INTERVAL // 10 if is_warming_up else _OLDEST_FIT
        if now - self._fitted_at >= lifetime:
            self._fit(now)
        target = self._fitted + self.drift * (now - self._fitted_at)
        error = target - self._applied
        slew = max(_WARM_UP_SLEW if is_warming_up else _SLEW, abs(error) / _CATCH_UP)
        if self._applied_at is None or abs(error) <= slew * (now - self._applied_at):
            self._applied, self._settled_until = target, self._fitted_at + lifetime
        else:
            self._applied += math.copysign(slew * (now - self._applied_at), error)

    def _fit(self, now: int) -> None:
        # Minima from a jittery link suggest a drift sooner than they prove one.
        doubt = SECOND // 4 if self.is_sharp else SECOND

        def pull(slope: float) -> float:
            pulls = self._inward.pull(slope) - self._outward.pull(-slope)
            return pulls - math.copysign(doubt, slope)

        low, high = (0.0, 0.0) if self.is_warming_up(now) else (-MAX_DRIFT, MAX_DRIFT)
        while high - low > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if pull(middle) > 0 else (low, middle)
        self.drift = (low + high) / 2
        self._fitted_at, self._settled_until = now, -NEVER
        self._fitted = (
            self._inward.floor(self.drift, now) - self._outward.floor(-self.drift, now)
        ) / 2
