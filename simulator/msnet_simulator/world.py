"""Virtual time."""

import heapq
import itertools
from collections.abc import Callable
from random import Random
from typing import Any


class VirtualClock:
    """Runs actions in the order of their dates, in microseconds. One seed gives one history."""

    def __init__(self, seed: int = 0) -> None:
        self.now: float = 0
        self.random = Random(seed)
        self._far_queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def at(self, date: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._far_queue, (max(date, self.now), next(self._order), action, arguments))

    def run(self, duration: float) -> None:
        end = self.now + duration
        while self._far_queue and self._far_queue[0][0] <= end:
            self.now, _, action, arguments = heapq.heappop(self._far_queue)
            action(*arguments)
        self.now = end
