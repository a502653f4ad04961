"""The record of the clients that an event has passed on its way round a cycle."""

from typing import NamedTuple

from msnet.kernel.event_context import EventContext
from msnet.kernel.timeline import TimedCallScheduler


class FeedbackLoopTrace(NamedTuple):
    """The clients on cycles that have passed an event on."""

    started_at: int
    lap: tuple[str, ...] = ()  # since it last came round
    laps: int = 0
    loop: tuple[str, ...] = ()  # the last whole lap

    def through(self, address: str) -> "FeedbackLoopTrace":
        if address not in self.lap:
            return FeedbackLoopTrace(self.started_at, (*self.lap, address), self.laps, self.loop)
        loop = self.lap[self.lap.index(address) :]
        return FeedbackLoopTrace(self.started_at, (address,), self.laps + 1, loop)


def current_trace(timeline: TimedCallScheduler) -> FeedbackLoopTrace | None:
    """Return the trace of the event that is being handled."""
    trace = timeline.event_context and timeline.event_context.trace
    return trace if isinstance(trace, FeedbackLoopTrace) else None


def attach_trace(timeline: TimedCallScheduler, trace: FeedbackLoopTrace) -> None:
    """Attach a trace to the event that is being sent."""
    timeline.event_context = (timeline.event_context or EventContext.fresh())._replace(trace=trace)
