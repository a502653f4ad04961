"""A background task whose overlapping starts are merged."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

log = logging.getLogger(__name__)


class CoalescingTask:
    """A task that never runs twice at once, and runs once more if it was started meanwhile."""

    def __init__(self, work: Callable[[], Awaitable[object]]) -> None:
        self._work = work
        self._task: asyncio.Task[None] | None = None
        self._is_wanted = self._is_stopped = False

    @property
    def is_running(self) -> bool:
        return self._task is not None

    @property
    def task(self) -> asyncio.Task[None] | None:
        return self._task

    def start(self) -> None:
        self._is_wanted = True
        if not self._task and not self._is_stopped:
            self._task = asyncio.create_task(self._run())

    def stop(self) -> bool:
        """Stop it for good, and return whether it was running."""
        self._is_stopped = True
        return self._task.cancel() if self._task else False

    async def _run(self) -> None:
        while self._is_wanted:
            self._is_wanted = False
            try:
                await self._work()
            except Exception:
                log.exception("a task failed")
        self._task = None
