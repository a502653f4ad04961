"""The scheduler. It runs calls at their dates, never before, and sleeps while none is pending.

It works in turns. One begins with the timer, or when a socket brings something. It runs what is
due, and ends by sending the packets that this has filled.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

from msnet.errors import QueueFull
from msnet.kernel.calendar_queue import CalendarQueue, ScheduledCall
from msnet.kernel.event_context import EventContext
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER, SECOND

MAX_PENDING = 2_000_000
RESERVE = 200_000  # beyond that, for releases and for what is due soon
NEAR = 2 * SECOND
MAX_LEAD = 366 * 24 * 3600 * SECOND
_ENTRIES_PER_TURN = 256  # entries run before the sockets get their turn
# A wake costs as much as ten events, so the more one has served, the longer the next waits.
_PAUSE_PER_ENTRY, _MAX_PAUSE = 40, 800
_SOON = 100 * MS  # a date so near may have come while a turn worked
STALL_THRESHOLD = 500 * MS

T = TypeVar("T")

logger = logging.getLogger(__name__)


class WakeUpTimer(Protocol):
    def set(self, date: int) -> None: ...
    def close(self) -> None: ...


class Task:
    """A call that is to be made at `date`, unless it is cancelled first."""

    def __init__(
        self, date: int, function: Callable[..., object], arguments: tuple[Any, ...]
    ) -> None:
        self.date = date
        self._call: tuple[Callable[..., object], tuple[Any, ...]] | None = function, arguments

    def cancel(self) -> None:
        self._call = None

    def _run(self) -> None:
        if self._call:
            (function, arguments), self._call = self._call, None
            try:
                function(*arguments)
            except Exception:
                logger.exception("a task failed")


run_task = Task._run


def check_date(date: int, now: int) -> None:
    if not hasattr(date, "__index__"):
        raise TypeError(f"a date is a whole number of microseconds, not {date!r}")
    if abs(date - now) > MAX_LEAD:
        raise ValueError(
            f"date {date} is out of range: it may be up to a year ({MAX_LEAD} µs) from now ({now})"
        )


class TimedCallScheduler:
    def __init__(
        self, now: Callable[[], int], open_alarm: Callable[[Callable[[], None]], WakeUpTimer]
    ) -> None:
        self.now = now
        self.stale_before = -NEVER  # earlier dates went by while the process was stalled
        self.is_behind = False
        self.event_context: EventContext | None = None  # of what runs now, and all it schedules
        self.pending_elsewhere = 0  # pending, but kept in the clients' far queues and batches
        self._scheduler = CalendarQueue()
        self._alarm = open_alarm(self._ring)
        self._wakes_at = self._alarm_at = NEVER
        self.next_date = NEVER  # nothing that is pending is earlier
        self._asleep_since = 0
        self._woke_at = self._worked_until = -NEVER  # after the last long pause; in the last turn
        self._is_in_turn = False
        self._runs_at_once_until = -NEVER
        self._after_turn: list[Callable[[], None]] = []

    @property
    def pending(self) -> int:
        return self._scheduler.pending + self.pending_elsewhere

    @property
    def is_releasing(self) -> bool:
        """Whether msnet generated the current event, to release something."""
        return self.event_context is not None and self.event_context.is_release

    @contextlib.contextmanager
    def releasing(self) -> Iterator[None]:
        """Mark all that is sent in the block, and all responses to it, as a release."""
        event_context = self.event_context
        self.event_context = (event_context or EventContext.fresh())._replace(is_release=True)
        try:
            yield
        finally:
            self.event_context = event_context

    def at(self, date: int, action: Callable[[Any], None], argument: Any) -> None:
        self._scheduler.add(date, action, argument, self.event_context)
        if date < self._wakes_at:
            self._wake_at(date)

    def at_their_dates(self, events: list[Event], action: Callable[[Event], Any]) -> None:
        """Schedule events that are in order. If their turn has come, they are run at once."""
        if events[-1].date <= self._runs_at_once_until and events[-1].date < self.next_date:
            until, event_context = self._runs_at_once_until, self.event_context
            self._runs_at_once_until = -NEVER
            for event in events:
                try:
                    action(event)
                except Exception:
                    logger.exception("a scheduled action failed")
                self.event_context = event_context
            self._runs_at_once_until = until
            return
        add, event_context = self._scheduler.add, self.event_context
        for event in events:
            add(event.date, action, event, event_context)
        if events[0].date < self._wakes_at:
            self._wake_at(events[0].date)

    def turn(self, work: Callable[[T], None], argument: T, is_in_order: bool = True) -> None:
        """Run `work` on a socket's input as one turn, and then all that it has made due.

        Unless `is_in_order`, its events are sorted first.
        """
        if self._is_in_turn:
            work(argument)
            return
        now = self._begin_turn()
        self._runs_at_once_until = now if is_in_order else -NEVER
        try:
            work(argument)
        finally:
            self._runs_at_once_until = -NEVER
            self._end_turn(self.now() if now < self._wakes_at < now + _SOON else now)

    def after_turn(self, finish: Callable[[], None]) -> None:
        """Call `finish` once all that is due has run."""
        self._after_turn.append(finish)
        if not self._is_in_turn and (now := self.now()) < self._wakes_at:
            self._wake_at(now)

    def cancel(self, date: int, action: Callable[[Any], None]) -> None:
        self._scheduler.remove(date, action)

    def run(self, entry: ScheduledCall) -> None:
        self.event_context = entry.event_context
        try:
            entry.action(entry.argument)
        except Exception:
            logger.exception("a scheduled action failed")
        self.event_context = None

    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        now = self.now()
        check_date(date, now)
        self.check_room(is_urgent=date - now < NEAR)
        task = Task(date, function, arguments)
        self.at(date, run_task, task)
        return task

    def check_stall(self, expected_at: int, now: int) -> None:
        """Mark earlier events as stale if the process woke long after `expected_at`.

        A node that is only busy with a burst plays all of it, if late.
        """
        if self._woke_at - expected_at > STALL_THRESHOLD:
            self.stale_before = now - 100 * MS

    def has_room(self, is_urgent: bool = False) -> bool:
        return self._scheduler.pending + self.pending_elsewhere < MAX_PENDING + RESERVE * is_urgent

    def check_room(self, is_urgent: bool) -> None:
        if not self.has_room(is_urgent):
            raise QueueFull(f"{MAX_PENDING} events are pending, the limit. Send less far ahead.")

    def close(self) -> None:
        self._alarm.close()
        self._wakes_at = self._alarm_at = -NEVER
        self._scheduler = CalendarQueue()

    def _wake_at(self, date: int) -> None:
        self._wakes_at, self._asleep_since = date, self.now()
        if date < self.next_date:
            self.next_date = date
        if not self._is_in_turn:
            self._alarm_at = date
            self._alarm.set(date)

    def _ring(self) -> None:
        self._alarm_at = NEVER
        self._end_turn(self._begin_turn())

    def _begin_turn(self) -> int:
        self._is_in_turn, now = True, self.now()
        if now - self._worked_until > STALL_THRESHOLD:
            self._woke_at = now
        return now

    def _end_turn(self, now: int) -> None:
        if self._wakes_at <= now:
            self._run_due(now)
        while self._after_turn:
            try:
                self._after_turn.pop(0)()
            except Exception:
                logger.exception("the end of a turn failed")
        self._is_in_turn, self._worked_until = False, self.now()
        if self._wakes_at != self._alarm_at:
            self._alarm_at = self._wakes_at
            self._alarm.set(self._wakes_at)

    def _run_due(self, now: int) -> None:
        self.check_stall(max(self._wakes_at, self._asleep_since), now)
        self._wakes_at, count = -NEVER, 0  # what is added meanwhile sets no timer
        for entry in self._scheduler.take_due(now, _ENTRIES_PER_TURN):  # `run`, inlined
            count += 1
            self.event_context = entry.event_context
            try:
                entry.action(entry.argument)
            except Exception:
                logger.exception("a scheduled action failed")
        self.event_context = None
        next_date = self.next_date = self._scheduler.next_date()
        self.is_behind = next_date <= now
        pause = min(count * _PAUSE_PER_ENTRY, _MAX_PAUSE)
        self._wake_at(next_date if self.is_behind else max(next_date, now + pause))
