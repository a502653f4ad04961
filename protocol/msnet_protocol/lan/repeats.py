"""After a loss, each packet goes out three times for a while. A clean link pays nothing."""

import heapq

from msnet_protocol.units import MS, NEVER, SECOND

WATCH = 30 * SECOND  # how long after a loss packets are repeated
MAX_BYTES_A_SECOND = 500_000
OVERLOAD_QUEUEING = 25 * MS
_OVERLOAD_MEMORY = 1 * SECOND
_BURST_BYTES = 50_000


class Repeats:
    def __init__(self) -> None:
        self._until = self._overloaded_until = -NEVER
        self._planned: list[tuple[int, int]] = []  # (date, sequence)
        self._allowance = 0.0
        self._refilled_at = -NEVER

    @property
    def deadline(self) -> int:
        return self._planned[0][0] if self._planned else NEVER

    def is_on(self, now: int) -> bool:
        return now < self._until

    def note_report(self, has_new_loss: bool, queueing: int, now: int) -> None:
        """Loss that comes with long queues means overload, which repeats would only deepen."""
        if queueing > OVERLOAD_QUEUEING:
            self._until, self._overloaded_until = now, now + _OVERLOAD_MEMORY
        elif has_new_loss and now >= self._overloaded_until:
            self._until = now + WATCH

    def plan(self, sequence: int, size: int, compensation: int, now: int) -> None:
        """Spread two copies over the first third of the compensation, so both can be on time."""
        if not self.is_on(now):
            return
        earned = (now - self._refilled_at) * MAX_BYTES_A_SECOND / SECOND
        self._allowance, self._refilled_at = min(self._allowance + earned, _BURST_BYTES), now
        for wait in (compensation // 6, compensation // 3):
            if self._allowance >= size:
                self._allowance -= size
                heapq.heappush(self._planned, (now + wait, sequence))

    def take(self, now: int) -> list[int]:
        due = []
        while self._planned and self._planned[0][0] <= now:
            due.append(heapq.heappop(self._planned)[1])
        return due
