"""A round-robin queue for components' events, so that no wiring of them can starve the node.

An event may set off a few replies at once. Beyond those, each component's events wait in a queue
of its own, and the queues are served in turn, a little at a time.
"""

from collections import Counter, deque
from collections.abc import Callable

from msnet.kernel.calendar_queue import ScheduledCall
from msnet.kernel.timeline import TimedCallScheduler
from msnet.model.steps import SLICE
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message

MAX_WAITING = 100_000  # and as many again for releases
_RESERVED_PER_QUEUE = (
    64  # events that a component may have waiting, however full the others' queues are
)
_EVENTS_PER_TURN = 32
_MIN_PAUSE = 10  # microseconds, for each event served


class RoundRobinEventQueue:
    def __init__(self, timeline: TimedCallScheduler, dropped: Counter[str]) -> None:
        self._timeline = timeline
        self._dropped = dropped
        self._queues: dict[Callable[[Event], None], deque[ScheduledCall]] = {}  # in serving order
        self._waiting = self._paused_until = 0
        self._is_scheduled = False

    def submit(self, dispatch: Callable[[Event], None], event: Event) -> bool:
        """Call a component's `dispatch`, now or in its turn. Return whether there was room."""
        event_context, queue = self._timeline.event_context, self._queues.get(dispatch)
        if not queue and (event_context is None or next(event_context.reply_budget, False)):
            dispatch(event)
            return True
        is_full = self._waiting >= MAX_WAITING * (1 + is_release_message(event.raw))
        if is_full and queue and len(queue) >= _RESERVED_PER_QUEUE:
            self._dropped["component_overrun"] += 1
            return False
        self._queues.setdefault(dispatch, deque()).append(
            ScheduledCall(event.date, dispatch, event, event_context)
        )
        self._waiting += 1
        self._schedule(event.date)
        return True

    def _schedule(self, date: int) -> None:
        if self._queues and not self._is_scheduled:
            self._is_scheduled = True
            self._timeline.at(max(date, self._paused_until), self._serve, None)

    def _serve(self, _: None) -> None:
        now = start = self._timeline.now()
        served = 0
        while self._queues and served < _EVENTS_PER_TURN and now - start < SLICE:
            dispatch = next(iter(self._queues))
            queue = self._queues.pop(dispatch)
            entry = queue.popleft()
            if queue:
                self._queues[dispatch] = queue
            self._waiting -= 1
            self._timeline.run(entry)
            served, now = served + 1, self._timeline.now()
        self._paused_until = now + max(now - start, served * _MIN_PAUSE)
        self._is_scheduled = False
        self._schedule(now)
