"""Clocks, in microseconds: the steady one, which all processes share, and the time of day."""

import functools
import sys
import time

if sys.platform == "win32":  # before Python 3.13, `monotonic` steps by 15.6 ms there
    _nanoseconds = time.perf_counter_ns
elif sys.platform == "darwin":  # it counts sleep, so that on waking all that is stale has expired
    _nanoseconds = functools.partial(time.clock_gettime_ns, time.CLOCK_MONOTONIC_RAW)
else:
    _nanoseconds = time.monotonic_ns


def now() -> int:
    return _nanoseconds() // 1000


def time_of_day() -> int:
    """Return the time since 1970. It may jump."""
    return time.time_ns() // 1000


def elapsed() -> int:
    """Return a steady time that counts while the machine sleeps, which `now` may not."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1000
    return now()
