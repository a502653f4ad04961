"""An asyncio event loop in virtual time."""

import asyncio
import select
import weakref
from collections.abc import Callable
from contextvars import Context
from typing import Any, TypeVar

from msnet_protocol.units import MS, SECOND
from msnet_simulator.world import VirtualTimeScheduler

T = TypeVar("T")

_POLL_INTERVAL = 1 * MS  # for a driver's real sockets


class VirtualLoop:
    """The loop of one node, which runs its callbacks in the world's time until it is killed."""

    def __init__(self, world: VirtualTimeScheduler) -> None:
        self.world = world
        self.is_killed = False
        self.failures: list[BaseException] = []
        self._as_asyncio: Any = self  # it has only the methods that a node calls
        self._tasks = weakref.WeakSet[asyncio.Task[Any]]()
        self._readers: dict[int, Callable[[], object]] = {}  # by file descriptor

    def enter(self, function: Callable[..., T], *arguments: Any) -> T | None:
        """Call a function as the node would, unless that is killed."""
        if self.is_killed:
            return None
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self._as_asyncio)
        try:
            return function(*arguments)
        finally:
            asyncio._set_running_loop(outer)

    def time(self) -> float:
        return self.world.now / SECOND

    def call_at(
        self, when: float, callback: Any, *arguments: Any, context: Context | None = None
    ) -> asyncio.Handle:
        handle = asyncio.Handle(callback, arguments, self._as_asyncio, context)
        self.world.at(round(when * SECOND), self.enter, _run_unless_cancelled, handle)
        return handle

    def call_later(self, delay: float, *call: Any, **options: Any) -> asyncio.Handle:
        return self.call_at(self.time() + delay, *call, **options)

    def call_soon(self, *call: Any, **options: Any) -> asyncio.Handle:
        return self.call_at(0, *call, **options)

    call_soon_threadsafe = call_soon

    def add_reader(self, file: Any, callback: Callable[..., object], *arguments: Any) -> None:
        if not self._readers:
            self.call_soon(self._poll_readers)
        self._readers[_descriptor_of(file)] = lambda: callback(*arguments)

    def remove_reader(self, file: Any) -> bool:
        return self._readers.pop(_descriptor_of(file), None) is not None

    def run_in_executor(
        self, executor: object, function: Callable[..., T], *arguments: Any
    ) -> asyncio.Future[T]:
        done: asyncio.Future[T] = self.create_future()
        try:
            done.set_result(function(*arguments))
        except Exception as error:
            done.set_exception(error)
        return done

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self._as_asyncio)

    def create_task(self, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
        self._tasks.add(task := asyncio.Task(coroutine, loop=self._as_asyncio, **options))
        return task

    def collect_failed_tasks(self) -> None:
        """Add to `failures` what tasks have raised, where nobody has asked for their result."""
        for task in [each for each in self._tasks if each.done()]:
            self._tasks.discard(task)
            if getattr(task, "_log_traceback", False) and (error := task.exception()):
                self.failures.append(error)

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        if "exception" in context:
            self.failures.append(context["exception"])

    def is_closed(self) -> bool:
        return self.is_killed

    def is_running(self) -> bool:
        return True

    def get_debug(self) -> bool:
        return False

    def _poll_readers(self) -> None:
        if self._readers:
            ready = select.select(list(self._readers), [], [], 0)[0]
            self.call_later((1 if ready else _POLL_INTERVAL) / SECOND, self._poll_readers)
            for read in filter(None, map(self._readers.get, ready)):
                read()


def _run_unless_cancelled(handle: asyncio.Handle) -> None:
    if not handle.cancelled():
        handle._run()


def _descriptor_of(file: Any) -> int:
    return file if isinstance(file, int) else int(file.fileno())
