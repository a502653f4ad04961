"""Timers that take a delay, and not a date."""

import asyncio
from collections.abc import Callable

from msnet_netdriver.clock import now
from msnet_protocol.units import NEVER, SECOND

_LONGEST_WAIT = 1 * SECOND  # a wait may not count the time that the machine sleeps


class RelativeTimer:
    """The base of such timers. A wait may end early or be stale, so the clock is checked."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._callback = callback
        self._loop = asyncio.get_running_loop()
        self._date = NEVER
        self._is_closed = False

    def set(self, date: int) -> None:
        if date != self._date and not self._is_closed:
            self._date = date
            if date < NEVER:
                self._wait(min(max(date - now(), 0), _LONGEST_WAIT))

    def close(self) -> None:
        if not self._is_closed:
            self._date, self._is_closed = NEVER, True
            self._release()

    def _wake(self) -> None:
        date, self._date = self._date, NEVER
        if now() < date:
            self.set(date)
        else:
            self._callback()

    def _wait(self, microseconds: int) -> None:
        """Start a wait that replaces any other, and then calls `_wake` in the loop."""
        raise NotImplementedError

    def _release(self) -> None:
        raise NotImplementedError


class EventLoopTimer(RelativeTimer):
    _handle: asyncio.TimerHandle | None = None

    def _wait(self, microseconds: int) -> None:
        self._release()
        self._handle = self._loop.call_later(microseconds / SECOND, self._wake)

    def _release(self) -> None:
        if self._handle:
            self._handle.cancel()
