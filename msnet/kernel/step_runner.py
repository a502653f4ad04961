"""Runs long jobs in short slices, so that no note waits for them."""

import logging
from collections import deque

from msnet.kernel.timeline import TimedCallScheduler
from msnet.model.steps import SLICE, Steps

_MAX_STEPS = 64  # in one slice, however fast the clock says that they were
_PAUSE = 250  # microseconds between slices, in which the sockets have their turn

logger = logging.getLogger(__name__)


class IncrementalJobQueue:
    """A queue of jobs, run in order. A short job in an empty queue is done when `add` returns."""

    def __init__(self, timeline: TimedCallScheduler) -> None:
        self._timeline = timeline
        self._queue: deque[Steps[None]] = deque()

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, job: Steps[None]) -> None:
        self._queue.append(job)
        if len(self._queue) == 1:
            self._run_slice(None)

    def finish(self) -> None:
        """Run all jobs to their end now. Use it only before anything plays."""
        while self._queue:
            self._step()

    def _run_slice(self, _: None) -> None:
        timeline = self._timeline
        event_context, timeline.event_context = timeline.event_context, None
        stop_at = timeline.now() + SLICE
        for _step in range(_MAX_STEPS):
            if not self._queue or timeline.now() >= stop_at:
                break
            self._step()
        if self._queue:
            timeline.at(timeline.now() + _PAUSE, self._run_slice, None)
        timeline.event_context = event_context

    def _step(self) -> None:
        try:
            next(self._queue[0])
        except StopIteration:
            self._queue.popleft()
        except Exception:
            logger.exception("a step failed")
            self._queue.popleft()
