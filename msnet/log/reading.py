"""Reads log pages as lines, sorted by time."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

from msnet.log import pages
from msnet.log.pages import Details
from msnet.log.requests import LogFilePosition, ReadLogReply
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.units import SECOND

# How far an event's time may lie from its page's. Beyond that, the page's time is used.
MAX_SKEW = 2 * SECOND

_by_time = attrgetter("time")


class LogLine(NamedTuple):
    time: int
    node: str
    what: str
    details: Details
    event: Event | None = None  # dated by the time of day

    @property
    def summary(self) -> str:
        if self.what in ("changed", "undone", "redone", "withdrawn"):
            verb = "" if self.what == "changed" else f"{self.what} "
            return verb + "on {on}: {change}  id {id}".format_map(defaultdict(str, self.details))
        first, *others = self.details.items() or [("", "")]
        return "  ".join([self.what, str(first[1]), *(f"{k} {v}" for k, v in others)])


class LogReader:
    """A reader of one ring. Each call of `lines` continues where the last one ended."""

    def __init__(
        self, node: str, extract: Callable[[LogFilePosition, int, int], ReadLogReply], span: range
    ) -> None:
        self.node = node
        self.damaged_pages = 0
        self._extract = extract
        self._span = span
        self._place = LogFilePosition()

    def lines(self) -> Iterator[LogLine]:
        waiting: list[LogLine] = []  # a later page may hold an earlier event
        while True:
            extract = self._extract(
                self._place, self._span.start - MAX_SKEW, self._span.stop + MAX_SKEW
            )
            self._place = extract.next
            if not extract.pages:
                yield from waiting
                return
            for time, encoded in pages.split(extract.pages):
                waiting += (line for line in self._read(time, encoded) if line.time in self._span)
            waiting.sort(key=_by_time)
            settled = sum(line.time < time - MAX_SKEW for line in waiting)
            yield from waiting[:settled]
            del waiting[:settled]

    def _read(self, time: int, encoded: memoryview) -> Iterator[LogLine]:
        if not (page := pages.decode(encoded)):
            self.damaged_pages += 1
            return
        for entry in page.happenings:
            yield LogLine(time, self.node, entry.what, entry.details)
        for run in page.runs:
            ends: Details = {"source": run.source, "destination": run.destination}
            for event in filter(lambda event: is_well_formed(event.raw), run.events):
                own_time = event.date + run.offset
                at = own_time if abs(own_time - time) <= MAX_SKEW else time
                yield LogLine(at, self.node, "event", ends, Event(event.raw, at, event.port))


def merged(streams: Iterable[Iterable[LogLine]]) -> Iterator[LogLine]:
    return heapq.merge(*streams, key=_by_time)
