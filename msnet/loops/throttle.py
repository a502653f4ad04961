"""Slows the events that keep looping through a component to the rate of a MIDI cable."""

from collections import deque
from collections.abc import Callable

from msnet.kernel.client import KernelClient
from msnet.kernel.event_context import EventContext
from msnet.loops.trace import FeedbackLoopTrace, current_trace
from msnet.model.filter import selector_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key, is_release_message, key_of
from msnet_protocol.units import MS, NEVER

INTERVAL = 1 * MS
MAX_WAITING = 256  # and beyond that, one of each release
_PANIC_SPREAD = 100 * MS  # between the hosts of a ring


class FeedbackLoopThrottle:
    """A rate limiter for one component. `is_looping` says if a trace has too many laps."""

    def __init__(
        self, client: KernelClient, is_looping: Callable[[FeedbackLoopTrace], bool]
    ) -> None:
        self.last_selector: int | None = None  # the selector of what it last sent round again
        self._client = client
        self._timeline = client.timeline
        self._is_looping = is_looping
        self._waiting: deque[tuple[Event, EventContext | None]] = deque()
        self._released: set[Key | None] = set()  # keys whose last waiting event is a release
        self._is_scheduled = False
        self._panic_at = -NEVER

    def receive(self, event: Event) -> None:
        trace = current_trace(self._timeline)
        if trace and trace.laps and trace.started_at <= self._panic_at + _PANIC_SPREAD:
            return
        is_looping = trace is not None and self._is_looping(trace)
        if not is_looping and not self._waiting:
            self._released.clear()
            self._client.receive(event)
            return
        key, is_release = key_of(event.raw, event.port), is_release_message(event.raw)
        if len(self._waiting) < MAX_WAITING or (is_release and key not in self._released):
            self._waiting.append((event, self._timeline.event_context))
            (self._released.add if is_release else self._released.discard)(key)
            self._schedule()
        else:
            self._client.context.dropped["circling"] += 1

    def trace_sent(self, event: Event, trace: FeedbackLoopTrace | None) -> FeedbackLoopTrace:
        if trace and trace.laps:
            self.last_selector = selector_of(event)
        return (trace or FeedbackLoopTrace(event.date)).through(self._client.address)

    def close(self) -> None:
        while self._waiting:
            self._pass_one()

    def drop_all(self) -> None:
        """Drop all that is looping now, even the releases. This is for a panic."""
        self._panic_at = self._timeline.now()
        self._waiting.clear()
        self._released.clear()

    def _schedule(self) -> None:
        if self._waiting and not self._is_scheduled:
            self._is_scheduled = True
            self._timeline.at(self._timeline.now() + INTERVAL, self._on_timer, None)

    def _on_timer(self, _: None) -> None:
        self._is_scheduled = False
        try:
            if self._waiting:
                self._pass_one()
        finally:
            self._schedule()

    def _pass_one(self) -> None:
        event, self._timeline.event_context = self._waiting.popleft()
        self._client.receive(Event(event.raw, self._timeline.now(), event.port))
