"""The part of a client that has no I/O: it dates outgoing events and dispatches incoming ones."""

import logging
from collections import deque
from collections.abc import Callable
from typing import Any

from msnet.client.clocks import SteadyClock, TimeCodeFollowingClock
from msnet.client.session import NODE_GONE
from msnet.control import frames
from msnet.errors import MsnetError, NodeGone, QueueFull
from msnet.kernel.timeline import STALL_THRESHOLD, Task, TimedCallScheduler, check_date, run_task
from msnet.model.change import Change
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message, starts_note
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.midi.tape import FREEWHEEL
from msnet_protocol.units import NEVER

MAX_UNREAD_EVENTS = 100_000
MAX_DEFERRED_TASKS = 100_000

log = logging.getLogger("msnet")


class ClientEventDispatcher:
    def __init__(self, name: str) -> None:
        self.address = name
        self.is_open = self.is_closed = self.has_lost_node = False
        self.inbox: deque[Event] = deque()
        self.held_for_tape = self._last_tape_date = 0
        self.context_alarm: Callable[[Change], object] | None = None
        self.intercept: Callable[[Event], bool] = lambda event: False
        self._receive_alarm: Callable[[Event], object] | None = None
        self._overflow_error: str | None = None
        self._deferred: deque[Task] = deque()

    def start(self, clock: SteadyClock, transmit: Callable[[list[Event]], None]) -> None:
        self._clock, self._transmit = clock, transmit
        self._timeline = TimedCallScheduler(clock.now, clock.open_alarm)

    def close(self) -> None:
        self.is_open, self.is_closed = False, True
        self._timeline.close()

    def check_open(self) -> None:
        if not self.is_open:
            raise MsnetError(f"the client {self.address} is not open. Use it inside `with`.")
        if self.has_lost_node:
            raise NodeGone(NODE_GONE)
        if self._overflow_error:
            error, self._overflow_error = self._overflow_error, None
            raise QueueFull(error)

    def now(self) -> int:
        self.check_open()
        return self._clock.now()

    # Sending

    def send(self, events: list[Event], at: int | None) -> None:
        now = self.now()
        for event in events:
            if not isinstance(event, Event):
                raise TypeError(f"{event!r} is not an Event. Make one with Event.from_bytes.")
            if not is_well_formed(event.raw) or not 0 <= event.port <= 255:
                Event.from_bytes(event.raw, port=event.port)  # it raises, naming the fault
            check_date(event.date or now if at is None else at, now)
        if at is not None:
            events = [Event(event.raw, at or 1, event.port) for event in events]
        if not isinstance(self._clock, TimeCodeFollowingClock):
            # An event that was kept and is sent again means now: the node would find it stale.
            self._transmit(
                [
                    Event(e.raw, now, e.port) if 0 != e.date < now - STALL_THRESHOLD // 2 else e
                    for e in events
                ]
            )
            return
        for event in events:
            if event.date and event.date != now:
                self._timeline.call_at(event.date, self._send_from_tape, event, self._clock)
                self.held_for_tape += 1
            else:
                self._transmit([Event(event.raw, 0, event.port)])

    def _send_from_tape(self, event: Event, clock: TimeCodeFollowingClock) -> None:
        """Send an event, dated when the tape passed it: our timer's lateness must not be heard."""
        self.held_for_tape -= 1
        was_skipped = clock.now() - event.date > FREEWHEEL  # the tape was wound past it
        passed_at = min(NEVER if was_skipped else clock.tape.date_of(event.date), clock.node_now())
        self._last_tape_date = max(self._last_tape_date, passed_at)
        if not (was_skipped and starts_note(event.raw)):
            self._transmit([Event(event.raw, self._last_tape_date, event.port)])

    # Tasks

    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        self.check_open()
        return self._timeline.call_at(date, function, *arguments)

    def defer_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        if len(self._deferred) >= MAX_DEFERRED_TASKS:
            raise QueueFull(f"{MAX_DEFERRED_TASKS} tasks wait, the limit. Call run_deferred().")
        task = Task(date, function, arguments)
        self.call_at(date, self._deferred.append, task)
        return task

    def run_deferred(self) -> None:
        for _ in range(len(self._deferred)):
            run_task(self._deferred.popleft())

    # Receiving

    def set_receive_alarm(self, alarm: Callable[[Event], object] | None) -> None:
        self._receive_alarm = alarm
        while alarm and self.inbox:
            _call_alarm(alarm, self.inbox.popleft())

    def handle_message(self, message: frames.Message | None) -> None:
        """Dispatch a message from the node. None means that the node has gone."""
        match message:
            case frames.EventsFrame(_, events):
                for event in events:
                    self._handle_event(event)
            case frames.StudioChangesFrame(changes) if self.context_alarm:
                for change in changes:
                    _call_alarm(self.context_alarm, change)
            case frames.TimeCodeFrame(tape) if isinstance(self._clock, TimeCodeFollowingClock):
                self._clock.move(tape)
            case frames.DroppedEventsFrame(text, True):
                self._overflow_error = text
            case frames.DroppedEventsFrame(text, False):
                log.warning("%s: %s", self.address, text)
            case None:
                self.has_lost_node = True

    def _handle_event(self, event: Event) -> None:
        if isinstance(self._clock, TimeCodeFollowingClock):
            event = Event(event.raw, self._clock.tape.position_at(event.date), event.port)
        if self.intercept(event):
            return
        if self._receive_alarm:
            _call_alarm(self._receive_alarm, event)
        elif len(self.inbox) < MAX_UNREAD_EVENTS * (1 + is_release_message(event.raw)):
            self.inbox.append(event)
            if len(self.inbox) == MAX_UNREAD_EVENTS:
                log.warning("%s has %d unread events, the limit", self.address, MAX_UNREAD_EVENTS)


def _call_alarm(alarm: Callable[[Any], object], argument: object) -> None:
    try:
        alarm(argument)
    except Exception:
        log.exception("an alarm failed")
