"""The base of a page's job. Each runs in a thread, on a socket of its own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from msgspec import Struct

from msnet.client.node_socket import NodeSocket

T = TypeVar("T")


class WebJobRequest(Struct):
    def run(self, node: NodeSocket) -> object:
        raise NotImplementedError


def in_thread(dial: Callable[[], NodeSocket], work: Callable[[NodeSocket], T]) -> Future[T]:
    """Run work in a daemon thread, not a pool: a long restore must not block shutdown."""
    result = Future[T]()

    def run() -> None:
        result.set_running_or_notify_cancel()
        try:
            with dial() as node:
                result.set_result(work(node))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="msnet-job", daemon=True).start()
    return result
