"""The moment in each grouping period at which this host sends, in a large studio.

On a shared bus, many hosts that send when they like collide, and back off for longer than the
compensation delay. So they take turns, in the order of their runs, by the first one's clock.
"""

from collections.abc import Collection

MIN_HOSTS = 33  # fewer seldom collide


class SendingSlot:
    def __init__(self) -> None:
        self._place = self._hosts = self._first_run = 0
        self._clock_offset = 0  # the first host's clock, less ours

    def take_place(self, own_run: int, other_runs: Collection[int]) -> None:
        self._hosts = len(other_runs) + 1
        self._place = sum(run < own_run for run in other_runs)
        self._first_run = min([own_run, *other_runs])
        if not self._place:
            self._clock_offset = 0

    def follow_hello(self, run: int, sent: int, now: int) -> None:
        """Set the clock by a HELLO. All hosts hear it at once, so its delay does not matter."""
        if run == self._first_run:
            self._clock_offset = sent - now

    def start_in(self, period: int) -> int:
        """Return how far into a period this host's turn comes. In a small studio, it is 0."""
        return period * self._place // self._hosts if self._hosts >= MIN_HOSTS else 0

    def last_before(self, date: int, period: int) -> int:
        """Return the last moment, up to `date`, at which it is this host's turn."""
        if self._hosts < MIN_HOSTS:
            return date
        return date - (date + self._clock_offset - self.start_in(period)) % period
