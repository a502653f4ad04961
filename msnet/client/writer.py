"""A socket writer that any thread may use, and that never blocks."""

import asyncio
import socket
import threading

from msnet.client.session import NODE_GONE
from msnet.errors import NodeGone
from msnet.system import sockets

_CHUNK_BYTES = 2**16


class SocketWriter:
    """A writer that leaves what the socket does not take at once to the loop that created it.

    A signal's handler may write, or raise, in the middle of a write.
    """

    def __init__(self, connected: socket.socket) -> None:
        self._socket = connected
        self._socket.setblocking(False)
        self._loop = asyncio.get_running_loop()
        self._lock = threading.RLock()
        self._backlog = bytearray()
        self._is_sending = self._is_left_to_loop = False
        self._task: asyncio.Task[None] | None = None

    @property
    def unsent_bytes(self) -> int:
        return len(self._backlog)

    def write(self, data: bytes) -> None:
        with self._lock:
            if self._socket.fileno() < 0:
                raise NodeGone(NODE_GONE)
            self._backlog += data
            while self._backlog and not self._is_sending and not self._is_left_to_loop:
                self._send_chunk()

    def close(self) -> None:
        """Close, dropping what is unsent. Call it in the loop's thread."""
        with self._lock:
            if self._task and self._task.cancel():
                self._task.add_done_callback(lambda _: self.close())
            else:
                self._socket.close()

    def _send_chunk(self) -> None:
        sent = [0]
        try:
            self._is_sending = True
            # Sent and counted in one call, since KeyboardInterrupt is raised between calls.
            sent.extend(map(self._socket.send, [self._backlog[:_CHUNK_BYTES]]))
        except BlockingIOError:
            self._is_left_to_loop = True
            self._loop.call_soon_threadsafe(self._start_flush)
        except OSError:
            raise NodeGone(NODE_GONE) from None
        finally:
            del self._backlog[: sent[-1]]
            self._is_sending = False

    def _start_flush(self) -> None:
        if self._socket.fileno() >= 0:
            self._task = self._loop.create_task(self._flush())

    async def _flush(self) -> None:
        chunk = bytearray()
        while True:
            with self._lock:
                del self._backlog[: len(chunk)]
                if not (chunk := self._backlog[:_CHUNK_BYTES]):
                    self._is_left_to_loop = False
                    return
            try:
                await sockets.send_all(self._loop, self._socket, chunk)
            except OSError:  # the reader finds out that the node has gone
                return
