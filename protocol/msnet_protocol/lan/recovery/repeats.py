"""The repeating of EVENTS packets, and the bandwidth limit on it.

Each packet goes out twice, since on a good network no loss gives warning. After a loss it goes four
times for a while. On an overloaded network, it goes once.
"""

import heapq

from msnet_protocol.units import MS, NEVER, SECOND

LOSSY_FOR = 30 * SECOND  # how long after a loss there are more repeats
OVERLOAD_QUEUEING = 25 * MS
# The hosts may share a bus of 10 Mb/s, which loses more to collisions as their number grows.
_STUDIO_BYTES_A_SECOND = 300_000  # divided among them
_LARGE_STUDIO_BYTES_A_SECOND = 4_000_000  # divided by the square of their number
_FRAME_BYTES = 100  # around a body: our envelope, UDP, IP and Ethernet
_OVERLOADED_FOR = 2 * SECOND
_BURST_TIME, _MIN_BURST_BYTES = 60 * MS, 300  # enough for a chord or a cue
_MIN_REPEAT_DELAY = 5 * MS  # a shorter wait is not worth a wake-up: the repeat goes at once


class RetransmitTokenBucket:
    """The bytes that a host may spend on repeats, on all of its links together."""

    def __init__(self) -> None:
        self._rate = self._tokens = 0.0
        self._refilled_at = -NEVER
        self.share_among(2)

    def share_among(self, hosts: int) -> None:
        share = _STUDIO_BYTES_A_SECOND / max(hosts - 1, 1)
        self._rate = min(share, _LARGE_STUDIO_BYTES_A_SECOND / hosts**2) / SECOND
        self._capacity = max(self._rate * _BURST_TIME, _MIN_BURST_BYTES)

    def spend(self, size: int, now: int) -> bool:
        """Return whether `size` fits. It is charged anyway, so a heavy stream gets no repeats."""
        refilled = min(self._tokens + (now - self._refilled_at) * self._rate, self._capacity)
        self._tokens, self._refilled_at = max(refilled - size, -self._capacity), now
        return self._tokens >= 0

    def spend_spare(self, size: int) -> bool:
        if has_spare := self._tokens - size >= self._capacity / 2:
            self._tokens -= size
        return has_spare


class RedundantPacketSender:
    def __init__(self, repeat_budget: RetransmitTokenBucket) -> None:
        self._budget = repeat_budget
        self._lossy_until = self._overloaded_until = -NEVER
        self._planned: list[tuple[int, int]] = []  # (date, sequence)

    @property
    def deadline(self) -> int:
        return self._planned[0][0] if self._planned else NEVER

    def is_lossy(self, now: int) -> bool:
        return now < self._lossy_until

    def handle_report(self, has_new_loss: bool, queueing: int, now: int) -> None:
        """Adapt to a loss report. Long queues mean overload, which repeats would worsen."""
        if queueing > OVERLOAD_QUEUEING:
            self._lossy_until, self._overloaded_until = now, now + _OVERLOADED_FOR
        elif has_new_loss and now >= self._overloaded_until:
            self._lossy_until = now + LOSSY_FOR

    def plan(self, sequence: int, size: int, compensation: int, now: int) -> bool:
        """Schedule a packet's repeats, and return whether to repeat it at once instead.

        The last waits for half of the compensation: it outlasts an outage, and is still on time.
        """
        size += _FRAME_BYTES
        if now < self._overloaded_until or not self._budget.spend(size, now):
            return False
        if is_delayed := compensation // 2 >= _MIN_REPEAT_DELAY:
            heapq.heappush(self._planned, (now + compensation // 2, sequence))
        if now < self._lossy_until:
            for wait in (compensation // 6, compensation // 3):
                if self._budget.spend_spare(size):
                    heapq.heappush(self._planned, (now + wait, sequence))
        return not is_delayed

    def take(self, now: int) -> list[int]:
        due = []
        while self._planned and self._planned[0][0] <= now:
            due.append(heapq.heappop(self._planned)[1])
        return due
