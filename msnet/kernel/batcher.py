"""Dispatches a dense stream on a busy node in runs of events, which cost a third as much.

A run leaves a little after its first event's date. That cannot be heard while the stream goes
only to links that group events for longer. Before anything else happens to its source, the
batch is flushed, and each event is scheduled at its own date again.
"""

from bisect import bisect_right
from collections.abc import Callable
from operator import attrgetter

from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER

MAX_LAG = 20 * MS
MIN_GROUPING = 2 * MAX_LAG
MAX_BATCHED = 4096  # for one source
BUSY_NODE_EVENTS = 1000  # events pending on the node
_WAKE_GRID = 4 * MS  # wake-ups are rounded to this, so that sources share them
_MIN_RUN, _MAX_RUN = 4, 128
_by_date = attrgetter("date")


class EventBatcher:
    def __init__(
        self,
        timeline: TimedCallScheduler,
        dispatch: Callable[[Event], None],
        dispatch_run: Callable[[list[Event]], None],
    ) -> None:
        self.events: list[Event] = []
        self.not_before = -NEVER  # the latest date that the source has scheduled unbatched
        self._timeline = timeline
        self._dispatch, self._dispatch_run = dispatch, dispatch_run
        self._wakes_at = NEVER

    def accepts(self, events: list[Event], now: int) -> bool:
        """Return whether these events, which are in order, may join the batch."""
        first, last = events[0].date, events[-1].date
        follows = first >= max(now, self.events[-1].date if self.events else self.not_before)
        is_dense = len(events) * MAX_LAG >= _MIN_RUN * max(last - first, MAX_LAG)
        has_room = len(self.events) + len(events) <= MAX_BATCHED
        return follows and is_dense and has_room and self._timeline.pending >= BUSY_NODE_EVENTS

    def add(self, events: list[Event]) -> None:
        self._timeline.pending_elsewhere += len(events)
        self.events += events
        if self._wakes_at == NEVER:
            self._wake_at(_deadline_of(events[0]))

    def flush(self) -> None:
        events, self.events, self._wakes_at = self.events, [], NEVER
        self._timeline.pending_elsewhere -= len(events)
        due = bisect_right(events, self._timeline.now(), key=_by_date)
        if self.not_before >= self._timeline.next_date:  # an earlier one may not have run yet
            due = 0
        for event in events[:due]:
            self._dispatch(event)
        if later := events[due:]:
            self.not_before = later[-1].date
            self._timeline.at_their_dates(later, self._dispatch)

    def _wake_at(self, date: int) -> None:
        self._wakes_at = date
        self._timeline.at(date, self._wake, date)

    def _wake(self, date: int) -> None:
        if date != self._wakes_at:
            return
        now, self._wakes_at = self._timeline.now(), NEVER
        count = min(bisect_right(self.events, now, key=_by_date), _MAX_RUN)
        run = self.events[:count]
        del self.events[:count]
        self._timeline.pending_elsewhere -= count
        if self.events:
            self._wake_at(now if self.events[0].date <= now else _deadline_of(self.events[0]))
        self._dispatch_run(run)


def _deadline_of(event: Event) -> int:
    return (event.date + MAX_LAG) // _WAKE_GRID * _WAKE_GRID
