"""The estimate of a peer's clock offset and drift, which translates its dates into ours.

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
_WINDOW = 40 * SECOND
_REFIT_INTERVAL = 500 * MS
_MAX_FIT_AGE = 3 * SECOND
_SLEW = 0.002  # two milliseconds a second: far below what a listener notices
_WARM_UP_SLEW = 0.05
_CATCH_UP_TIME = 1 * SECOND  # a gross error, as from congestion, shrinks by e in this time
_JUMP = 20 * MS  # an error beyond the round trip by this much means that a clock stood still
_PRECISE_ROUND_TRIP = 1 * MS


class _MinTransitTimeWindow:
    """The smallest one-way transit of each recent second."""

    def __init__(self) -> None:
        self.points: deque[tuple[int, int]] = deque()
        self.least = self.second_ends_at = -NEVER  # of the latest second

    def add(self, date: int, value: int) -> None:
        if not self.points or date // SECOND > self.points[-1][0] // SECOND:
            self.points.append((date, value))
        elif value < self.points[-1][1]:
            self.points[-1] = (date, value)
        while self.points[0][0] < date - _WINDOW and len(self.points) > 4:
            self.points.popleft()
        latest, self.least = self.points[-1]
        self.second_ends_at = (latest // SECOND + 1) * SECOND

    def floor(self, slope: float, now: int) -> float:
        """Return the value at `now` of the highest line of that slope under every point."""
        return min([value + slope * (now - date) for date, value in self.points])

    def gradient(self, slope: float) -> float:
        """Return a positive number if a steeper line would fit better, negative if a flatter."""
        _, pivot = min([(value - slope * date, date) for date, value in self.points])
        return sum([date for date, _ in self.points]) / len(self.points) - pivot


class PeerClockEstimator:
    def __init__(self) -> None:
        self.round_trip = 0  # smoothed
        self.drift = 0.0
        self._round_trips: deque[int] = deque(maxlen=200)
        self._reset(0)

    def _reset(self, now: int) -> None:
        self._inbound, self._outbound = _MinTransitTimeWindow(), _MinTransitTimeWindow()
        self._started = now
        self._fitted_at = self._settled_until = -NEVER
        self._fitted = self._applied = 0.0
        self._applied_at: int | None = None

    @property
    def is_precise(self) -> bool:
        """Whether a round trip was so short that more probes would add little precision."""
        return min(self._round_trips, default=SECOND) < _PRECISE_ROUND_TRIP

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
        return self.is_warming_up(now) and not (self.is_precise and len(self._round_trips) >= 8)

    def record_inbound(self, sent: int, received: int) -> None:
        if received >= self._inbound.second_ends_at or received - sent < self._inbound.least:
            self._inbound.add(received, received - sent)

    def record_outbound(self, sent: int, received: int) -> None:
        self._outbound.add(sent, received - sent)

    def record_probe(self, asked: int, heard: int, answered: int, now: int) -> None:
        """Record a QUERY and its IDENTITY. The outer dates are ours, the inner two the peer's."""
        round_trip = max(now - asked - (answered - heard), 0)
        measured = (now - answered + asked - heard) / 2
        if not self._outbound.points or self._has_jumped(measured, round_trip, now):
            self._reset(now)
        self.record_inbound(answered, now)
        self.record_outbound(asked, heard)
        self.round_trip += (round_trip - self.round_trip) // (8 if self._round_trips else 1)
        self._round_trips.append(round_trip)
        is_in_use = self._applied_at is not None and now - self._applied_at < _MAX_FIT_AGE
        if is_in_use and now - self._fitted_at >= _REFIT_INTERVAL:
            self._fit(now)  # here, and not in `offset`, so that it delays no note

    def _has_jumped(self, measured: float, round_trip: int, now: int) -> bool:
        """Detect a clock jump, against an outbound minimum that is from before it."""
        date, value = self._outbound.points[max(-2, -len(self._outbound.points))]
        slack = round_trip + max(self._round_trips, default=0) + MAX_DRIFT * (now - date) + _JUMP
        return abs(measured + value) > slack

    def offset(self, now: int) -> int:
        """Return what to add to a peer's date. It slews, so that a correction keeps the rhythm."""
        if now < self._settled_until:
            self._applied = self._fitted + self.drift * (now - self._fitted_at)
        else:
            self._slew(now)
        self._applied_at = now
        return round(self._applied)

    def _slew(self, now: int) -> None:
        is_warming_up = self.is_warming_up(now)
        lifetime = _REFIT_INTERVAL // 10 if is_warming_up else _MAX_FIT_AGE
        if now - self._fitted_at >= lifetime:
            self._fit(now)
        target = self._fitted + self.drift * (now - self._fitted_at)
        error = target - self._applied
        slew = max(_WARM_UP_SLEW if is_warming_up else _SLEW, abs(error) / _CATCH_UP_TIME)
        if self._applied_at is None or abs(error) <= slew * (now - self._applied_at):
            self._applied, self._settled_until = target, self._fitted_at + lifetime
        else:
            self._applied += math.copysign(slew * (now - self._applied_at), error)

    def _fit(self, now: int) -> None:
        # Minima from a jittery link suggest a drift sooner than they prove one.
        penalty = SECOND // 4 if self.is_precise else SECOND

        def gradient(slope: float) -> float:
            total = self._inbound.gradient(slope) - self._outbound.gradient(-slope)
            return total - math.copysign(penalty, slope)

        low, high = (0.0, 0.0) if self.is_warming_up(now) else (-MAX_DRIFT, MAX_DRIFT)
        while high - low > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if gradient(middle) > 0 else (low, middle)
        self.drift = (low + high) / 2
        self._fitted_at, self._settled_until = now, -NEVER
        self._fitted = (
            self._inbound.floor(self.drift, now) - self._outbound.floor(-self.drift, now)
        ) / 2
