"""A calendar queue: the cost of an event does not grow with the number that are pending.

An entry is appended to the bucket of its few milliseconds. Only the bucket whose time has come
is sorted, and the sort is stable, so equal dates keep their order.
"""

import heapq
from bisect import insort
from collections.abc import Callable, Iterator
from itertools import islice
from operator import attrgetter
from typing import Any

import msgspec

from msnet.kernel.event_context import EventContext
from msnet.model.steps import Steps
from msnet_protocol.units import NEVER

_BUCKET_BITS = 12  # about 4 ms
_FREED_PER_STEP = 512
_by_date = attrgetter("date")


class ScheduledCall(msgspec.Struct, gc=False):
    """A queue entry. The garbage collector does not track it, or it would walk them all."""

    date: int
    action: Callable[[Any], None]
    argument: Any
    event_context: EventContext | None = None


class CalendarQueue:
    def __init__(self) -> None:
        self._count = 0
        self._buckets: dict[int, list[ScheduledCall]] = {}
        self._keys: list[int] = []  # a heap
        self._current: list[ScheduledCall] = []  # sorted; those before `_position` are done
        self._current_key = -NEVER
        self._position = 0

    @property
    def pending(self) -> int:
        return self._count - self._position

    def add(
        self,
        date: int,
        action: Callable[[Any], None],
        argument: Any,
        event_context: EventContext | None = None,
    ) -> None:
        self._count += 1
        key, entry = date >> _BUCKET_BITS, ScheduledCall(date, action, argument, event_context)
        if key <= self._current_key:
            insort(self._current, entry, self._position, key=_by_date)
        elif bucket := self._buckets.get(key):
            bucket.append(entry)
        else:
            heapq.heappush(self._keys, key)
            self._buckets[key] = [entry]

    def remove(self, date: int, action: Callable[[Any], None]) -> None:
        """Take out the entry with this date and this very action, if it is pending."""
        key = date >> _BUCKET_BITS
        is_current = key <= self._current_key
        bucket = self._current if is_current else self._buckets.get(key, [])
        for index in range(self._position if is_current else 0, len(bucket)):
            if bucket[index].action is action and bucket[index].date == date:
                del bucket[index]
                self._count -= 1
                break
        if not is_current and not bucket and self._buckets.pop(key, None) is not None:
            self._drop_stale_keys()

    def free_in_steps(self) -> Steps[None]:
        """Free the entries a few at a time, since freeing all at once could be heard."""
        while self._current or self._buckets:
            bucket, self._current = self._current or self._buckets.popitem()[1], []
            while bucket:
                del bucket[-_FREED_PER_STEP:]
                del self._keys[-_FREED_PER_STEP:]
                yield

    def next_date(self) -> int:
        if self._position < len(self._current):
            return self._current[self._position].date
        if not self._keys:
            return NEVER
        bucket = self._buckets[self._keys[0]]
        # Looking through a crowded bucket at every call would cost more than one early wake.
        return min(map(_by_date, bucket)) if len(bucket) <= 8 else self._keys[0] << _BUCKET_BITS

    def take_due(self, now: int, limit: int) -> Iterator[ScheduledCall]:
        """Yield up to `limit` due entries in order of date, including any added meanwhile."""
        taken = 0
        while taken < limit and (self._current or self._open_next_bucket(now)):
            current = self._current
            try:
                for entry in islice(current, limit - taken):  # it sees what is inserted ahead
                    if entry.date > now:
                        return
                    self._position += 1
                    yield entry
            finally:
                del current[: self._position]
                taken += self._position
                self._count, self._position = self._count - self._position, 0

    def _open_next_bucket(self, now: int) -> bool:
        if not self._keys or self._keys[0] > now >> _BUCKET_BITS:
            return False
        self._current_key = heapq.heappop(self._keys)
        self._current = self._buckets.pop(self._current_key)
        self._current.sort(key=_by_date)
        self._drop_stale_keys()
        return True

    def _drop_stale_keys(self) -> None:
        """Drop the keys of removed buckets: those at the top of the heap, or all if many."""
        if len(self._keys) > 2 * len(self._buckets) + _FREED_PER_STEP:
            self._keys = sorted(self._buckets)
        while self._keys and self._keys[0] not in self._buckets:
            heapq.heappop(self._keys)
