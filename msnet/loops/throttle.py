"""Watches a component that lies on a cycle, and slows what keeps coming round to a cable's pace."""

from collections import deque
from collections.abc import Callable

from msnet.kernel.client import KernelClient
from msnet.kernel.event_context import EventContext
from msnet.loops.trace import LoopTrace, current_trace
from msnet.model.filter import selector_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key, key_of, lets_go
from msnet_protocol.units import MS, NEVER

PACE = 1 * MS
MAX_WAITING = 256  # and beyond that, one of each release
_PANIC_SPREAD = 100 * MS  # between the hosts of a ring


class LoopThrottle:
    """`is_circling` is told each trail, and says whether it has come round too often."""

    def __init__(self, client: KernelClient, is_circling: Callable[[LoopTrace], bool]) -> None:
        self.last_answer: int | None = None  # the selector of what it last sent round again
        self._client = client
        self._timeline = client.timeline
        self._is_circling = is_circling
        self._waiting: deque[tuple[Event, EventContext | None]] = deque()
        self._released: set[Key | None] = set()  # by the last thing that waits about each
        self._is_planned = False
        self._panic_at = -NEVER

    def hear(self, event: Event) -> None:
        trace = current_trace(self._timeline)
        if trace and trace.laps and trace.started_at <= self._panic_at + _PANIC_SPREAD:
            return
        is_circling = trace is not None and self._is_circling(trace)
        if not is_circling and not self._waiting:
            self._released.clear()
            self._client.receive(event)
            return
        key, is_release = key_of(event.raw, event.port), lets_go(event.raw)
        if len(self._waiting) < MAX_WAITING or (is_release and key not in self._released):
            self._waiting.append((event, self._timeline.event_context))
            (self._released.add if is_release else self._released.discard)(key)
            self._plan()
        else:
            self._client.context.dropped["circling"] += 1

    def note_sent(self, event: Event, trace: LoopTrace | None) -> LoopTrace:
        if trace and trace.laps:
            self.last_answer = selector_of(event)
        return (trace or LoopTrace(event.date)).through(self._client.address)

    def close(self) -> None:
        while self._waiting:
            self._pass_one()

    def drop_all(self) -> None:
        """A panic: nothing that is there now goes round again, not even the releases."""
        self._panic_at = self._timeline.now()
        self._waiting.clear()
        self._released.clear()

    def _plan(self) -> None:
        if self._waiting and not self._is_planned:
            self._is_planned = True
            self._timeline.at(self._timeline.now() + PACE, self._take_turn, None)

    def _take_turn(self, _: None) -> None:
        self._is_planned = False
        try:
            if self._waiting:
                self._pass_one()
        finally:
            self._plan()

    def _pass_one(self) -> None:
        event, self._timeline.event_context = self._waiting.popleft()
        self._client.receive(Event(event.raw, self._timeline.now(), event.port))
