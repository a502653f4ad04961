"""Virtual time."""

import heapq
import itertools
from collections.abc import Callable
from random import Random
from typing import Any


class VirtualTimeScheduler:
    """A scheduler that runs actions in date order, in microseconds. One seed gives one history."""

    def __init__(self, seed: int = 0) -> None:
        self.now: float = 0
        self.random = Random(seed)
        self._heap: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()

    def at(self, date: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._heap, (max(date, self.now), next(self._order), action, arguments))

    def run(self, duration: float) -> None:
        end = self.now + duration
        while self._heap and self._heap[0][0] <= end:
            self.now, _, action, arguments = heapq.heappop(self._heap)
            action(*arguments)
        self.now = end
