"""What one client has scheduled far ahead, kept apart so that it can be discarded in one go."""

from collections.abc import Callable
from typing import Any

from msnet.kernel.calendar_queue import CalendarQueue
from msnet.kernel.timeline import NEAR, TimedCallScheduler
from msnet.model.steps import Steps
from msnet_protocol.units import NEVER

_ENTRIES_PER_TURN = 64


class FarFutureEventQueue:
    """A client's own calendar queue. The timeline holds one entry for it, at its earliest date."""

    def __init__(self, timeline: TimedCallScheduler) -> None:
        self._timeline = timeline
        self._far = CalendarQueue()
        self._wakes_at = NEVER
        self._on_due = self._run
        self._is_discarded = False

    def is_near(self, date: int, now: int) -> bool:
        """Return whether a date can go straight to the timeline without reordering equal dates."""
        return date < self._wakes_at and date - now < NEAR

    def at(self, date: int, action: Callable[[Any], None], argument: Any, now: int) -> None:
        timeline = self._timeline
        if self.is_near(date, now):
            timeline.at(date, action, argument)
            return
        self._far.add(date, action, argument, timeline.event_context)
        timeline.pending_elsewhere += 1
        if date < self._wakes_at:
            self._wake_at(date)

    def discard(self) -> Steps[None]:
        """Cancel everything, and return the steps that free the memory."""
        far, self._far = self._far, CalendarQueue()
        self._is_discarded = True
        self._timeline.pending_elsewhere -= far.pending
        self._wake_at(NEVER)
        return far.free_in_steps()

    def _wake_at(self, date: int) -> None:
        self._timeline.cancel(self._wakes_at, self._on_due)
        self._wakes_at = date
        if date < NEVER:
            self._timeline.at(date, self._on_due, date)

    def _run(self, date: int) -> None:
        for entry in self._far.take_due(date, _ENTRIES_PER_TURN):
            self._timeline.pending_elsewhere -= 1
            self._timeline.run(entry)
            if self._is_discarded:
                break
        self._wakes_at = NEVER
        self._wake_at(self._far.next_date())
