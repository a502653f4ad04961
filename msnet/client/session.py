"""A program's side of the local socket, without the socket: bytes in, and bytes out."""

import itertools
from typing import Any

from msnet.control import frames
from msnet.control.request import ControlRequest
from msnet.model.history import ChangeLabel
from msnet_netdriver import clock

NODE_GONE = "the node has stopped. Start it again with `msnet run`."


class ControlProtocolCodec:
    def __init__(self) -> None:
        self.clock_offset = 0
        self.change: ChangeLabel | None = None  # with one, its requests are undone together
        self._frames = frames.ControlFrameReader()
        self._ids = itertools.count()

    def now(self) -> int:
        """Return the date on the node's clock."""
        return clock.now() + self.clock_offset

    def call(
        self, request: ControlRequest[Any], host: str | None, change: ChangeLabel | None = None
    ) -> tuple[int, bytes]:
        """Return the id that the reply will have, and the bytes to write."""
        call = frames.RequestFrame.of(next(self._ids), request, host, change or self.change)
        return call.id, frames.frame(call)

    def feed(self, data: bytes) -> list[frames.Message]:
        self._frames.feed(data)
        messages = []
        while (body := self._frames.next()) is not None:
            messages.append(frames.decode(body))
        return messages
