"""A blocking socket to the node. It imports little, so that commands start fast."""

import select
import socket
import threading
from collections import deque
from collections.abc import Hashable, Mapping
from typing import Any, Self, TypeVar

from msnet.client.session import NODE_GONE, ControlProtocolCodec
from msnet.control import frames
from msnet.control.request import ControlRequest
from msnet.control.requests.clients import ReadClockRequest
from msnet.errors import MsnetError, NodeGone
from msnet_netdriver import clock
from msnet_protocol.midi.event import Event

R = TypeVar("R")
K = TypeVar("K", bound=Hashable)

_MAX_PENDING_REQUESTS = 128  # fewer than a node takes from one program


class NodeSocket:
    """A connection to the node. One thread may receive while others send and post."""

    def __init__(self, connected: socket.socket) -> None:
        self.socket = connected
        self.session = ControlProtocolCodec()
        self._unread: deque[frames.Message] = deque()
        self._replies: dict[int, frames.ReplyFrame | None] = {}  # that are waited for
        self._write_lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.socket.close()

    def now(self) -> int:
        return self.session.now()

    def synchronise(self) -> None:
        """Measure the offset of the node's clock: 0, unless a container has a clock of its own."""
        samples = []
        for _ in range(20):
            before, theirs, after = clock.now(), self.ask(ReadClockRequest()), clock.now()
            if before <= theirs <= after:
                return
            samples.append((after - before, theirs - (before + after) // 2))
        self.session.clock_offset = min(samples)[1]

    def ask(self, request: ControlRequest[R], host: str | None = None) -> R:
        return self._wait_for(self._send_request(request, host)).unwrap(request)

    def ask_all(
        self, requests: Mapping[K, tuple[ControlRequest[R], str]]
    ) -> dict[K, R | MsnetError]:
        """Send each request to its host concurrently, so that a slow host delays no other."""
        answers: dict[K, R | MsnetError] = {}
        keys = list(requests)
        for start in range(0, len(keys), _MAX_PENDING_REQUESTS):
            batch = keys[start : start + _MAX_PENDING_REQUESTS]
            ids = {key: self._send_request(*requests[key]) for key in batch}
            for key, call_id in ids.items():
                reply = self._wait_for(call_id)
                try:
                    answers[key] = reply.unwrap(requests[key][0])
                except MsnetError as error:
                    answers[key] = error
        return answers

    def post(self, request: ControlRequest[Any]) -> None:
        """Like `ask`, but the reply comes through `receive`."""
        self._write(self.session.call(request, None)[1])

    def send(self, client: int, events: list[Event]) -> None:
        if events:
            self._write(frames.of_events(client, events))

    def receive(self) -> frames.Message:
        while not self._unread:
            self._read()
        return self._unread.popleft()

    def receive_within(self, seconds: float) -> frames.Message | None:
        """Return the next message or None. It may return early if only part of one has come."""
        if not self._unread and seconds > 0 and select.select([self.socket], [], [], seconds)[0]:
            self._read()
        return self._unread.popleft() if self._unread else None

    def _send_request(self, request: ControlRequest[Any], host: str | None) -> int:
        call_id, data = self.session.call(request, host)
        self._replies[call_id] = None
        self._write(data)
        return call_id

    def _wait_for(self, call_id: int) -> frames.ReplyFrame:
        while not (reply := self._replies[call_id]):
            self._read()
        del self._replies[call_id]
        return reply

    def _write(self, data: bytes) -> None:
        try:
            with self._write_lock:
                self.socket.sendall(data)
        except OSError:
            raise NodeGone(NODE_GONE) from None

    def _read(self) -> None:
        try:
            data = self.socket.recv(2**16)
        except TimeoutError:
            raise NodeGone("the node does not answer. Restart it.") from None
        except OSError:
            data = b""
        if not data:
            raise NodeGone(NODE_GONE)
        for message in self.session.feed(data):
            if isinstance(message, frames.ReplyFrame) and message.id in self._replies:
                self._replies[message.id] = message
            else:
                self._unread.append(message)
