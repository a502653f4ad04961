"""Each packet goes out twice, since on a good network every loss is a first loss.

After a loss it goes four times for a while. On a medium that is overloaded, it goes once.
"""

import heapq

from msnet_protocol.units import MS, NEVER, SECOND

WATCH = 30 * SECOND  # how long after a loss there are more repeats
OVERLOAD_QUEUEING = 25 * MS
# The hosts may share a bus of 10 Mb/s, of which a crowd loses more to collisions.
_STUDIO_BYTES_A_SECOND = 300_000  # divided among them
_CROWD_BYTES_A_SECOND = 4_000_000  # divided by the square of their number
_FRAME_BYTES = 100  # around a body: our envelope, UDP, IP and Ethernet
_OVERLOAD_MEMORY = 2 * SECOND
_BURST_TIME, _LEAST_BURST_BYTES = 60 * MS, 300  # enough for a chord or a cue
_WORTH_A_WAKE = 5 * MS  # a repeat that could wait only less than this follows at once


class TokenBucket:
    """What a host may spend on repeats, on all of its links together."""

    def __init__(self) -> None:
        self._rate = self._bytes = 0.0
        self._refilled_at = -NEVER
        self.share_among(2)

    def share_among(self, hosts: int) -> None:
        share = _STUDIO_BYTES_A_SECOND / max(hosts - 1, 1)
        self._rate = min(share, _CROWD_BYTES_A_SECOND / hosts**2) / SECOND
        self._most = max(self._rate * _BURST_TIME, _LEAST_BURST_BYTES)

    def spend(self, size: int, now: int) -> bool:
        """What cannot be had is owed all the same, so a stream that is too heavy gets nothing."""
        earned = min(self._bytes + (now - self._refilled_at) * self._rate, self._most)
        self._bytes, self._refilled_at = max(earned - size, -self._most), now
        return self._bytes >= 0

    def spend_spare(self, size: int) -> bool:
        if has_spare := self._bytes - size >= self._most / 2:
            self._bytes -= size
        return has_spare


class PacketRepeater:
    def __init__(self, allowance: TokenBucket) -> None:
        self._allowance = allowance
        self._lossy_until = self._overloaded_until = -NEVER
        self._planned: list[tuple[int, int]] = []  # (date, sequence)

    @property
    def deadline(self) -> int:
        return self._planned[0][0] if self._planned else NEVER

    def is_lossy(self, now: int) -> bool:
        return now < self._lossy_until

    def note_report(self, has_new_loss: bool, queueing: int, now: int) -> None:
        """Long queues mean overload, which repeats would only deepen."""
        if queueing > OVERLOAD_QUEUEING:
            self._lossy_until, self._overloaded_until = now, now + _OVERLOAD_MEMORY
        elif has_new_loss and now >= self._overloaded_until:
            self._lossy_until = now + WATCH

    def plan(self, sequence: int, size: int, compensation: int, now: int) -> bool:
        """The last waits for half of the compensation: it outlasts an outage, and is on time.

        Says whether it is to follow at once instead.
        """
        size += _FRAME_BYTES
        if now < self._overloaded_until or not self._allowance.spend(size, now):
            return False
        if is_worth_a_wake := compensation // 2 >= _WORTH_A_WAKE:
            heapq.heappush(self._planned, (now + compensation // 2, sequence))
        if now < self._lossy_until:
            for wait in (compensation // 6, compensation // 3):
                if self._allowance.spend_spare(size):
                    heapq.heappush(self._planned, (now + wait, sequence))
        return not is_worth_a_wake

    def take(self, now: int) -> list[int]:
        due = []
        while self._planned and self._planned[0][0] <= now:
            due.append(heapq.heappop(self._planned)[1])
        return due
