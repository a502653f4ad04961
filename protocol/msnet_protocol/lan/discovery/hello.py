"""The schedule of a host's HELLO packets."""

from random import Random

from msnet_protocol.units import SECOND

HELLO_INTERVAL = 1 * SECOND
_FIRST_INTERVAL = HELLO_INTERVAL // 8  # a lost first HELLO must not cost a second
_MOST_ALIGNED_HOSTS = 16  # more HELLOs at once would collide on a shared bus


class HelloSchedule:
    """The date of the next HELLO. The interval starts short, and doubles up to a second."""

    def __init__(self, random: Random, now: int) -> None:
        self.due_at = now
        self._random = random
        self._interval = _FIRST_INTERVAL

    def restart(self) -> None:
        self.due_at, self._interval = 0, _FIRST_INTERVAL

    def advance(self, now: int) -> None:
        """Set the next date, after a HELLO has been sent."""
        self.due_at = now + self._interval * self._random.randint(90, 100) // 100
        self._interval = min(2 * self._interval, HELLO_INTERVAL)

    def align(self, now: int, hosts: int) -> None:
        """Follow another host's HELLO, so that a small idle studio wakes once a second."""
        is_close = self.due_at - now < HELLO_INTERVAL // 2
        if is_close and hosts <= _MOST_ALIGNED_HOSTS and self._interval == HELLO_INTERVAL:
            self.due_at = now
