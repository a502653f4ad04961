"""The log of played events, for `--log-events`.

The note path only appends to a list. Pages are encoded later, between the notes.
"""

from collections.abc import Callable

from msnet.kernel.merger import NO_SOURCE
from msnet.kernel.stages import Stage
from msnet.kernel.step_runner import IncrementalJobQueue
from msnet.kernel.timeline import TimedCallScheduler
from msnet.log import pages
from msnet.log.pages import LoggedEvents, LogPage
from msnet.log.writer import LogWriter
from msnet.model.directory import Endpoint
from msnet.model.steps import Steps, at_once
from msnet.routing.address_cache import ClientAddressCache
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

MAX_EVENT_BYTES = 65_536  # of a larger event, only the size is logged
_FLUSH_INTERVAL = 250 * MS
_EVENTS_PER_PAGE = 256


class PlayedEventLogger:
    def __init__(
        self,
        timeline: TimedCallScheduler,
        names: ClientAddressCache,
        writer: LogWriter,
        time_of_day: Callable[[], int],
    ) -> None:
        self._timeline = timeline
        self._names = names
        self._writer = writer
        self._time_of_day = time_of_day
        self._steps = IncrementalJobQueue(timeline)
        self._waiting: list[tuple[Endpoint, Endpoint, list[Event]]] = []
        self._offset = 0

    def stage_for(self, source: Endpoint, destination: Endpoint) -> Stage | None:
        events: list[Event] = []

        def keep(event: Event) -> None:
            if not events:
                self._add(source, destination, events)
            events.append(event)

        return None if source == NO_SOURCE else keep

    def flush(self) -> None:
        self._steps.finish()
        at_once(self._write_waiting())

    def _add(self, source: Endpoint, destination: Endpoint, events: list[Event]) -> None:
        if not self._waiting:
            date = self._timeline.now() + _FLUSH_INTERVAL
            self._timeline.at(date, self._steps.add, self._write_waiting())
        self._waiting.append((source, destination, events))

    def _write_waiting(self) -> Steps[None]:
        offset = self._time_of_day() - self._timeline.now()
        if abs(offset - self._offset) > MS:  # or one event would be logged with two times
            self._offset = offset
        waiting, self._waiting = self._waiting, []
        for source, destination, gathered in waiting:
            events, ends = gathered.copy(), (self._names.of(source), self._names.of(destination))
            gathered.clear()
            for start in range(0, len(events), _EVENTS_PER_PAGE):
                self._write(ends, events[start : start + _EVENTS_PER_PAGE])
                yield

    def _write(self, ends: tuple[str, str], events: list[Event]) -> None:
        time, size = self._timeline.now() + self._offset, sum([len(each.raw) for each in events])
        if size <= MAX_EVENT_BYTES:
            page = LogPage(runs=[LoggedEvents(*ends, self._offset, events)])
        elif len(events) == 1:
            details: pages.Details = {"source": ends[0], "destination": ends[1], "size": size}
            page = LogPage([pages.LogEntry("large_event", details)])
        else:
            self._write(ends, events[: len(events) // 2])
            self._write(ends, events[len(events) // 2 :])
            return
        self._writer.write(pages.encode(page, time), time)
