"""Full garbage collections, at moments when their pause cannot be heard."""

import asyncio
import gc
import time

from msnet.kernel.kernel import EventRoutingKernel
from msnet_protocol.units import SECOND

_INTERVAL = 60 * SECOND
_OVERDUE_AFTER = 600 * SECOND  # of waiting. Pads that send no release hold notes for ever
_RETRY_SECONDS = 3
_LOOK_SECONDS, _LOOKS = 0.004, 25
_PENDING_PER_MICROSECOND = 50  # entries of the timeline that a collection steps over
_MAX_MIDDLE_COLLECTIONS = 100  # each after some 12,000 new objects. Then memory comes first


def tune_gc() -> None:
    """Turn off automatic full collections, which can be heard. Young ones take microseconds."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(2000, 5, 2**30)


class FullGarbageCollector:
    """Collects once a minute, while no note is down, in a silence or between two clock ticks."""

    def __init__(self, kernel: EventRoutingKernel) -> None:
        self._kernel = kernel
        self._timeline = kernel.timeline
        self._pause = 0  # of the last collection

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_INTERVAL / SECOND)
            overdue_at = self._timeline.now() + _OVERDUE_AFTER
            while not await self._find_moment(self._timeline.now() >= overdue_at):
                await asyncio.sleep(_RETRY_SECONDS)
            began = time.thread_time()
            gc.collect()
            self._pause = round((time.thread_time() - began) * SECOND)

    async def _find_moment(self, is_overdue: bool) -> bool:
        """Return True at a moment for a collection, or False if none comes soon."""
        if is_overdue and gc.get_count()[2] >= _MAX_MIDDLE_COLLECTIONS:
            return True
        if not is_overdue and self._is_note_down():
            return False
        first = count = self._event_count()
        for look in range(1, _LOOKS + 1):
            await asyncio.sleep(_LOOK_SECONDS)
            earlier, count = count, self._event_count()
            # A clock from a device gives no warning, so its next tick is farthest just after one.
            is_calm = count != earlier or (look == _LOOKS and count == first)
            if is_calm and self._has_time():
                return is_overdue or not self._is_note_down()
        self._pause -= self._pause // 16  # one slow collection must not prevent all others
        return False

    def _has_time(self) -> bool:
        needed = 2 * self._pause + self._timeline.pending // _PENDING_PER_MICROSECOND
        return self._timeline.next_date - self._timeline.now() > needed

    def _event_count(self) -> int:
        return sum(c.events_sent + c.input.events_received for c in self._kernel.clients.values())

    def _is_note_down(self) -> bool:
        return any(client.surface.holds_notes() for client in self._kernel.clients.values())
