"""An event loop in a thread of its own, for callers that have none or must not share theirs."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from msnet.errors import MsnetError
from msnet.system import signals
from msnet_netdriver.loop import new_loop

T = TypeVar("T")

_THREAD_NAME = "msnet"


class BackgroundEventLoop:
    def __init__(self) -> None:
        self._loop = new_loop()
        self._thread = threading.Thread(
            target=self._loop.run_forever, name=_THREAD_NAME, daemon=True
        )
        self._thread.start()

    @property
    def is_current(self) -> bool:
        return threading.current_thread() is self._thread

    def wait(self, work: Coroutine[Any, Any, T]) -> T:
        if self.is_current:
            work.close()
            raise MsnetError("an alarm or a task cannot wait. Use a deferred task for this.")
        if self._loop.is_closed():
            work.close()
            raise MsnetError("it is closed. Use it inside `with`.")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            while signals.LONGEST_WAIT and not future.done():
                concurrent.futures.wait([future], signals.LONGEST_WAIT)
            return future.result()
        finally:
            future.cancel()

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        async def work() -> T:
            return function(*arguments)

        return function(*arguments) if self.is_current else self.wait(work())

    def post(self, function: Callable[..., object], *arguments: Any) -> None:
        """Like `call`, but does not wait in another client's thread, where it could deadlock."""
        if threading.current_thread().name == _THREAD_NAME and not self.is_current:
            self._loop.call_soon_threadsafe(function, *arguments)
        else:
            self.call(function, *arguments)

    def close(self) -> None:
        async def finish() -> None:
            others = asyncio.all_tasks() - {asyncio.current_task()}
            if others:
                _, unfinished = await asyncio.wait(others, timeout=0.05)
                for task in unfinished:
                    task.cancel()
            await self._loop.shutdown_default_executor()

        if not self._loop.is_closed():
            self.wait(finish())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
