"""The messages of OSC bundles that wait for their time tags."""

import heapq
import itertools
import time
from collections.abc import Callable

from msnet.drivers import DriverNode
from msnet.drivers.bridges.osc.codec import OscMessage
from msnet_protocol.units import MS, SECOND

MAX_WAITING = 20_000
_MAX_DRIFT = 20 * MS  # more is a change of the time of day


class DatedMessages:
    def __init__(self, node: DriverNode, play: Callable[[OscMessage, int, str], None]) -> None:
        self._node, self._play = node, play
        self._waiting: list[tuple[int, int, OscMessage, str]] = []  # each with its sender's host
        self._numbers = itertools.count()
        self._offset = self._timers = 0

    @property
    def is_full(self) -> bool:
        return self._timers >= MAX_WAITING

    def dates_of(self, messages: list[OscMessage]) -> list[int]:
        """Return when each is due. Equal tags get equal dates, so that they keep their order."""
        now = self._node.now()
        offset = now - time.time_ns() // 1000
        if not self._waiting or abs(offset - self._offset) > _MAX_DRIFT:
            self._offset = offset
        return [max(now, round(each.time * SECOND) + self._offset) for each in messages]

    def add(self, message: OscMessage, date: int, host: str) -> None:
        if date <= self._node.now() and not (self._waiting and self._waiting[0][0] <= date):
            self._play(message, date, host)
        else:
            heapq.heappush(self._waiting, (date, next(self._numbers), message, host))
            self._timers += 1
            self._node.call_at(date, self._play_until, date)

    def drop(self, is_dropped: Callable[[str], bool] = lambda host: True) -> None:
        self._waiting = sorted(each for each in self._waiting if not is_dropped(each[-1]))

    def _play_until(self, due: int) -> None:
        self._timers -= 1
        while self._waiting and self._waiting[0][0] <= due:
            date, _, message, host = heapq.heappop(self._waiting)
            self._play(message, date, host)
