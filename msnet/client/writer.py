"""Writes to a socket from any thread, and never waits."""

import asyncio
import socket
import threading

from msnet.client.conversation import GONE
from msnet.errors import NodeGone


class Writer:
    """What the socket does not take at once is left to the loop in which this was made."""

    def __init__(self, connected: socket.socket) -> None:
        self.unsent_bytes = 0
        self._socket = connected
        self._socket.setblocking(False)
        self._loop = asyncio.get_running_loop()
        self._lock = threading.Lock()
        self._backlog = bytearray()
        self._task: asyncio.Task[None] | None = None

    def write(self, data: bytes) -> None:
        with self._lock:
            if self._socket.fileno() < 0:
                raise NodeGone(GONE)
            if not self.unsent_bytes:
                try:
                    data = data[self._socket.send(data) :]
                except BlockingIOError:
                    pass
                except OSError:
                    raise NodeGone(GONE) from None
                if data:
                    self._loop.call_soon_threadsafe(self._begin)
            self._backlog += data
            self.unsent_bytes += len(data)

    def close(self) -> None:
        """In the loop's thread. What is unsent is dropped."""
        with self._lock:
            if self._task and self._task.cancel():
                self._task.add_done_callback(lambda _: self.close())
            else:
                self._socket.close()

    def _begin(self) -> None:
        if self._socket.fileno() >= 0:
            self._task = self._loop.create_task(self._catch_up())

    async def _catch_up(self) -> None:
        chunk = bytearray()
        while True:
            with self._lock:
                self.unsent_bytes -= len(chunk)
                chunk, self._backlog = self._backlog, bytearray()
            if not chunk:
                return
            try:
                await self._loop.sock_sendall(self._socket, chunk)
            except OSError:  # the reader hears that the node has gone
                return
