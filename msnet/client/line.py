"""A plain blocking line to the node. It imports little, so that commands start fast."""

from __future__ import annotations

import itertools
import socket
import threading
import time
from collections import deque
from typing import Any, Self

from msnet import ipc
from msnet.errors import NodeGone
from msnet_protocol.midi.event import Event

GONE = "the node has stopped. Start it again with `msnet run`."


def local_now() -> int:
    return time.monotonic_ns() // 1000


class Line:
    """One thread may receive while others send."""

    def __init__(self, connected: socket.socket) -> None:
        self.socket = connected
        self.clock_offset = 0
        self._frames = ipc.Frames()
        self._ids = itertools.count()
        self._unsolicited: deque[ipc.Message] = deque()
        self._writing = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.socket.close()

    def now(self) -> int:
        return local_now() + self.clock_offset

    def synchronise(self) -> None:
        """The node's clock is ours, unless one of us runs in a container with its own."""
        samples = []
        for _ in range(20):
            before, theirs, after = local_now(), self.call("clock"), local_now()
            if before <= theirs <= after:
                return
            samples.append((after - before, theirs - (before + after) // 2))
        self.clock_offset = min(samples)[1]

    def call(self, command: str, host: str | None = None, /, **arguments: Any) -> Any:
        self.ask(command, host, **arguments)
        while not isinstance(message := self._read(), ipc.Reply):
            self._unsolicited.append(message)
        return message.unwrap()

    def ask(self, command: str, host: str | None = None, /, **arguments: Any) -> None:
        """Like `call`, but the reply comes through `receive`."""
        self._write(ipc.Call(next(self._ids), command, arguments, host))

    def send(self, client: int, events: list[Event]) -> None:
        for batch in ipc.batches(events):
            self._write(ipc.Events(client, batch))

    def receive(self) -> ipc.Message:
        return self._unsolicited.popleft() if self._unsolicited else self._read()

    def _write(self, message: ipc.Message) -> None:
        try:
            with self._writing:
                self.socket.sendall(ipc.frame(message))
        except OSError:
            raise NodeGone(GONE) from None

    def _read(self) -> ipc.Message:
        while (body := self._frames.next()) is None:
            try:
                data = self.socket.recv(2**16)
            except TimeoutError:
                raise NodeGone("the node does not answer. Restart it.") from None
            except OSError:
                data = b""
            if not data:
                raise NodeGone(GONE)
            self._frames.feed(data)
        return ipc.decode(body)
