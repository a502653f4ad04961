"""An asyncio connection to the node."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Callable
from typing import Any

from msnet import ipc
from msnet.client.line import GONE, Line, local_now
from msnet.errors import NodeGone, QueueFull
from msnet.system.home import Home
from msnet_protocol.midi.event import Event

MAX_UNSENT_BYTES = 64 * 2**20


class Attachment(asyncio.Protocol):
    """`on_message` gets whatever is not a reply, and None when the node has gone."""

    def __init__(self, clock_offset: int, on_message: Callable[[ipc.Message | None], None]) -> None:
        self.clock_offset = clock_offset
        self._on_message = on_message
        self._frames = ipc.Frames()
        self._ids = itertools.count()
        self._replies: dict[int, asyncio.Future[ipc.Reply]] = {}

    @classmethod
    async def open(
        cls, home: Home, node: str | None, on_message: Callable[[ipc.Message | None], None]
    ) -> Attachment:
        line = Line(home.dial(node))
        await asyncio.to_thread(line.synchronise)
        attachment = cls(line.clock_offset, on_message)
        await asyncio.get_running_loop().create_unix_connection(
            lambda: attachment, sock=line.socket
        )
        return attachment

    def now(self) -> int:
        return local_now() + self.clock_offset

    async def call(self, command: str, host: str | None = None, /, **arguments: Any) -> Any:
        call = ipc.Call(next(self._ids), command, arguments, host)
        self._write(call)
        reply = self._replies[call.id] = asyncio.get_running_loop().create_future()
        try:
            return (await reply).unwrap()
        finally:
            del self._replies[call.id]

    def send(self, client: int, events: list[Event]) -> None:
        if self._transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            raise QueueFull(
                f"{MAX_UNSENT_BYTES} bytes are unsent, the limit. Await drain() now and then."
            )
        for batch in ipc.batches(events):
            self._write(ipc.Events(client, batch))

    def close(self) -> None:
        self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport: asyncio.Transport = transport  # type: ignore[assignment]

    def connection_lost(self, error: Exception | None) -> None:
        for reply in self._replies.values():
            if not reply.done():
                reply.set_exception(NodeGone(GONE))
        self._on_message(None)

    def data_received(self, data: bytes) -> None:
        self._frames.feed(data)
        while (body := self._frames.next()) is not None:
            message = ipc.decode(body)
            if not isinstance(message, ipc.Reply):
                self._on_message(message)
            elif (reply := self._replies.get(message.id)) and not reply.done():
                reply.set_result(message)

    def _write(self, message: ipc.Message) -> None:
        if self._transport.is_closing():
            raise NodeGone(GONE)
        self._transport.write(ipc.frame(message))
