"""A kqueue timer, which macOS is told not to put off in order to save power."""

import select
import sys
from collections.abc import Callable

from msnet_netdriver.timers.relative import RelativeTimer

assert sys.platform == "darwin"

_IN_MICROSECONDS, _CRITICAL = 0x02, 0x20  # NOTE_USECONDS, NOTE_CRITICAL


class KqueueTimer(RelativeTimer):
    def __init__(self, callback: Callable[[], None]) -> None:
        super().__init__(callback)
        self._queue = select.kqueue()
        self._loop.add_reader(self._queue.fileno(), self._on_readable)

    def _wait(self, microseconds: int) -> None:
        once, how = select.KQ_EV_ADD | select.KQ_EV_ONESHOT, _IN_MICROSECONDS | _CRITICAL
        timer = select.kevent(1, select.KQ_FILTER_TIMER, once, how, max(microseconds, 1))
        self._queue.control([timer], 0)

    def _release(self) -> None:
        self._loop.remove_reader(self._queue.fileno())
        self._queue.close()

    def _on_readable(self) -> None:
        self._queue.control(None, 1, 0)
        self._wake()
