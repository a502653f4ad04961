"""Long work in short slices, so that no note waits for it."""

import logging
from collections import deque

from msnet.kernel.timeline import Timeline
from msnet.model.steps import SLICE, Steps

_MOST_STEPS = 64  # in one slice, however fast the clock says that they were
_PAUSE = 250  # microseconds between slices, in which the sockets have their turn

log = logging.getLogger(__name__)


class StepRunner:
    """One at a time, in order. A short one that finds no queue is done when `add` returns."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._queue: deque[Steps[None]] = deque()

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, chore: Steps[None]) -> None:
        self._queue.append(chore)
        if len(self._queue) == 1:
            self._work(None)

    def finish(self) -> None:
        """All of it now: for when nothing plays yet."""
        while self._queue:
            self._step()

    def _work(self, _: None) -> None:
        timeline = self._timeline
        event_context, timeline.event_context, stop_at = (
            timeline.event_context,
            None,
            timeline.now() + SLICE,
        )
        for _step in range(_MOST_STEPS):
            if not self._queue or timeline.now() >= stop_at:
                break
            self._step()
        if self._queue:
            timeline.at(timeline.now() + _PAUSE, self._work, None)
        timeline.event_context = event_context

    def _step(self) -> None:
        try:
            next(self._queue[0])
        except StopIteration:
            self._queue.popleft()
        except Exception:
            log.exception("a chore failed")
            self._queue.popleft()
