"""A high-resolution waitable timer. No event loop of ours can wait for one, so a thread does."""

import contextlib
import ctypes
import sys
import threading
from collections.abc import Callable
from ctypes import wintypes

from msnet_netdriver.timers.relative import RelativeTimer

assert sys.platform == "win32"

_HIGH_RESOLUTION, _ALL_ACCESS, _FOR_EVER = 0x2, 0x1F0003, 0xFFFF_FFFF
_TICKS_PER_MICROSECOND = 10

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateWaitableTimerExW.restype = wintypes.HANDLE
_kernel.WaitForSingleObject.argtypes = wintypes.HANDLE, wintypes.DWORD


class WindowsWaitableTimer(RelativeTimer):
    def __init__(self, callback: Callable[[], None]) -> None:
        super().__init__(callback)
        create = _kernel.CreateWaitableTimerExW  # before Windows 10 1803 there is no fine one
        handle = create(None, None, _HIGH_RESOLUTION, _ALL_ACCESS)
        if not (handle := handle or create(None, None, 0, _ALL_ACCESS)):
            raise ctypes.WinError(ctypes.get_last_error())
        self._handle = wintypes.HANDLE(handle)
        self._thread = threading.Thread(target=self._relay, name="msnet-timer", daemon=True)
        self._thread.start()

    def _wait(self, microseconds: int) -> None:
        if microseconds:
            self._arm(microseconds)
        else:
            self._loop.call_soon(self._wake)

    def _release(self) -> None:
        self._arm(1)
        self._thread.join()
        _kernel.CloseHandle(self._handle)

    def _arm(self, microseconds: int) -> None:
        due = wintypes.LARGE_INTEGER(-microseconds * _TICKS_PER_MICROSECOND)  # below 0 is relative
        _kernel.SetWaitableTimer(self._handle, ctypes.byref(due), 0, None, None, False)

    def _relay(self) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            while not _kernel.WaitForSingleObject(self._handle, _FOR_EVER) and not self._is_closed:
                self._loop.call_soon_threadsafe(self._wake)
