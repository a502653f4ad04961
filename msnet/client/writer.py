"""Writes to a socket from any thread, and never waits."""

import asyncio
import socket
import threading

from msnet.client.session import GONE
from msnet.errors import NodeGone
from msnet.system import sockets

_PIECE_BYTES = 2**16


class SocketWriter:
    """What the socket does not take at once is left to the loop in which this was made.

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
                raise NodeGone(GONE)
            self._backlog += data
            while self._backlog and not self._is_sending and not self._is_left_to_loop:
                self._send_piece()

    def close(self) -> None:
        """In the loop's thread. What is unsent is dropped."""
        with self._lock:
            if self._task and self._task.cancel():
                self._task.add_done_callback(lambda _: self.close())
            else:
                self._socket.close()

    def _send_piece(self) -> None:
        sent = [0]
        try:
            self._is_sending = True
            # Sent and counted in one call, since Ctrl-C strikes just after one.
            sent.extend(map(self._socket.send, [self._backlog[:_PIECE_BYTES]]))
        except BlockingIOError:
            self._is_left_to_loop = True
            self._loop.call_soon_threadsafe(self._begin)
        except OSError:
            raise NodeGone(GONE) from None
        finally:
            del self._backlog[: sent[-1]]
            self._is_sending = False

    def _begin(self) -> None:
        if self._socket.fileno() >= 0:
            self._task = self._loop.create_task(self._catch_up())

    async def _catch_up(self) -> None:
        piece = bytearray()
        while True:
            with self._lock:
                del self._backlog[: len(piece)]
                if not (piece := self._backlog[:_PIECE_BYTES]):
                    self._is_left_to_loop = False
                    return
            try:
                await sockets.send_all(self._loop, self._socket, piece)
            except OSError:  # the reader hears that the node has gone
                return
