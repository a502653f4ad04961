"""A timer that is never early, and as fine as the system allows.

An event loop's own timers round to a millisecond, or to 15 on Windows, and can fire early.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple, Protocol

from msnet_netdriver.clock import now

if sys.platform == "linux":
    from msnet_netdriver.timers.linux import LinuxTimerFd as _FinestTimer
elif sys.platform == "darwin":
    from msnet_netdriver.timers.macos import KqueueTimer as _FinestTimer
elif sys.platform == "win32":
    from msnet_netdriver.timers.windows import WindowsWaitableTimer as _FinestTimer
else:
    from msnet_netdriver.timers.relative import EventLoopTimer as _FinestTimer


class Timer(Protocol):
    def set(self, date: int) -> None:
        """Fire once at `date`, in place of any earlier setting. NEVER stops it."""

    def close(self) -> None: ...


class ClockAndTimerFactory(NamedTuple):
    """A clock and its timers: this machine's, or virtual ones."""

    now: Callable[[], int]
    open_timer: Callable[[Callable[[], None]], Timer]


def open_timer(callback: Callable[[], None]) -> Timer:
    return _FinestTimer(callback)


STEADY_CLOCK = ClockAndTimerFactory(now, open_timer)
