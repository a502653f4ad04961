"""On a crowded node, a dense stream is dispatched in runs, which cost a third as much.

A run leaves a little after its first event's date. That cannot be heard while the stream is bound
only for links that group events for longer. Before anything else happens to its source, the
gathering is dissolved, and each event again has its own date.
"""

from bisect import bisect_right
from collections.abc import Callable
from operator import attrgetter

from msnet.kernel.timeline import Timeline
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER

LAG = 20 * MS
LEAST_GROUPING = 2 * LAG
MAX_GATHERED = 4096  # for one source
CROWD = 1000  # events pending on the node
_GRID = 4 * MS  # on which the sources share their wakes
_SHORTEST_RUN, _LONGEST_RUN = 4, 128
_by_date = attrgetter("date")


class EventBatcher:
    def __init__(
        self,
        timeline: Timeline,
        dispatch: Callable[[Event], None],
        dispatch_run: Callable[[list[Event]], None],
    ) -> None:
        self.events: list[Event] = []
        self.not_before = -NEVER  # the latest date of those that its source has scheduled singly
        self._timeline = timeline
        self._dispatch, self._dispatch_run = dispatch, dispatch_run
        self._wakes_at = NEVER

    def suits(self, events: list[Event], now: int) -> bool:
        """They are in order."""
        first, last = events[0].date, events[-1].date
        follows = first >= max(now, self.events[-1].date if self.events else self.not_before)
        is_dense = len(events) * LAG >= _SHORTEST_RUN * max(last - first, LAG)
        has_room = len(self.events) + len(events) <= MAX_GATHERED
        return follows and is_dense and has_room and self._timeline.pending >= CROWD

    def add(self, events: list[Event]) -> None:
        self._timeline.parked += len(events)
        self.events += events
        if self._wakes_at == NEVER:
            self._wake_at(_last_call(events[0]))

    def dissolve(self) -> None:
        events, self.events, self._wakes_at = self.events, [], NEVER
        self._timeline.parked -= len(events)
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
        count = min(bisect_right(self.events, now, key=_by_date), _LONGEST_RUN)
        run = self.events[:count]
        del self.events[:count]
        self._timeline.parked -= count
        if self.events:
            self._wake_at(now if self.events[0].date <= now else _last_call(self.events[0]))
        self._dispatch_run(run)


def _last_call(event: Event) -> int:
    return (event.date + LAG) // _GRID * _GRID
