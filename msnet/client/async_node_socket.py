"""An asyncio socket to the node."""

import asyncio
from collections.abc import Callable
from typing import Any, Self, TypeVar

from msnet.client.node_socket import NodeSocket
from msnet.client.session import NODE_GONE
from msnet.client.writer import SocketWriter
from msnet.control import frames
from msnet.control.request import ControlRequest
from msnet.errors import NodeGone, QueueFull
from msnet.model.history import ChangeLabel
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.midi.event import Event

R = TypeVar("R")

MAX_UNSENT_BYTES = 64 * 2**20

OnMessage = Callable[[frames.Message | None], None]


class AsyncNodeSocket(asyncio.Protocol):
    """A connection to the node, on which any thread may `send`.

    `on_message` gets whatever is not a reply, and None when the node has gone.
    """

    def __init__(self, blocking: NodeSocket, on_message: OnMessage) -> None:
        self.session = blocking.session
        self.writer = SocketWriter(blocking.socket.dup())
        self._on_message = on_message
        self._replies: dict[int, asyncio.Future[frames.ReplyFrame]] = {}

    @classmethod
    async def open(cls, home: ConfigAndStatePaths, node: str | None, on_message: OnMessage) -> Self:
        blocking = NodeSocket(home.dial(node))
        try:
            await asyncio.to_thread(blocking.synchronise)
        except BaseException:
            blocking.socket.close()
            raise
        opened = cls(blocking, on_message)
        loop = asyncio.get_running_loop()
        await loop.create_connection(lambda: opened, sock=blocking.socket)
        return opened

    async def ask(
        self, request: ControlRequest[R], host: str | None = None, change: ChangeLabel | None = None
    ) -> R:
        call_id = self.post(request, host, change)
        self._replies[call_id] = asyncio.get_running_loop().create_future()
        try:
            return (await self._replies[call_id]).unwrap(request)
        finally:
            del self._replies[call_id]

    def post(
        self,
        request: ControlRequest[Any],
        host: str | None = None,
        change: ChangeLabel | None = None,
    ) -> int:
        """Send a request, and ignore the reply."""
        call_id, data = self.session.call(request, host, change)
        self.writer.write(data)
        return call_id

    def send(self, client: int, events: list[Event]) -> None:
        if self.writer.unsent_bytes > MAX_UNSENT_BYTES:
            raise QueueFull(
                f"{MAX_UNSENT_BYTES} bytes are unsent, the limit. Await drain() now and then."
            )
        if events:
            self.writer.write(frames.of_events(client, events))

    def close(self) -> None:
        self.writer.close()
        self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport: asyncio.Transport = transport  # type: ignore[assignment]

    def connection_lost(self, error: Exception | None) -> None:
        self.writer.close()
        for reply in self._replies.values():
            if not reply.done():
                reply.set_exception(NodeGone(NODE_GONE))
        self._on_message(None)

    def data_received(self, data: bytes) -> None:
        for message in self.session.feed(data):
            if not isinstance(message, frames.ReplyFrame):
                self._on_message(message)
            elif (reply := self._replies.get(message.id)) and not reply.done():
                reply.set_result(message)
