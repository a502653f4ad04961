"""A timerfd, which is good to some tens of microseconds."""

import asyncio
import ctypes
import os
import struct
import sys
import time
from collections.abc import Callable

from msnet_netdriver.clock import now
from msnet_protocol.units import NEVER, SECOND

assert sys.platform == "linux"

_ABSOLUTE = 1
_FIRED = -NEVER - 1
_timer_spec = struct.Struct("llll").pack


class LinuxTimerFd:
    def __init__(self, callback: Callable[[], None]) -> None:
        libc = ctypes.PyDLL(None, use_errno=True)  # these calls never block, so keep the GIL
        self._set_time = libc.timerfd_settime
        self._fd = libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self._callback = callback
        self._date = NEVER
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._fd, self._on_readable)

    def set(self, date: int) -> None:
        if date == self._date or self._fd < 0:
            return
        self._date = date
        seconds, rest = (0, 0) if date >= NEVER else divmod(max(date, 1), SECOND)
        self._set_time(self._fd, _ABSOLUTE, _timer_spec(0, 0, seconds, rest * 1000), None)

    def close(self) -> None:
        if self._fd >= 0:
            self._loop.remove_reader(self._fd)
            os.close(self._fd)
            self._fd = -1

    def _on_readable(self) -> None:
        if now() < self._date:  # it was set again since the loop looked
            return
        self._date = _FIRED
        try:
            self._callback()
        finally:  # setting it is as good as reading it, and is mostly done already
            if self._date == _FIRED:
                self.set(NEVER)
