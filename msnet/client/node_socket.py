"""A blocking socket to the node. It imports little, so that commands start fast."""

import select
import socket
import threading
from collections import deque
from collections.abc import Hashable, Mapping
from typing import Any, Self, TypeVar

from msnet.client.session import GONE, NodeSession
from msnet.control import frames
from msnet.control.request import Request
from msnet.control.requests.clients import ReadClock
from msnet.errors import MsnetError, NodeGone
from msnet_netdriver import clock
from msnet_protocol.midi.event import Event

R = TypeVar("R")
K = TypeVar("K", bound=Hashable)

_MOST_AT_ONCE = 128  # fewer than a node takes from one program


class NodeSocket:
    """One thread may receive while others send and post."""

    def __init__(self, connected: socket.socket) -> None:
        self.socket = connected
        self.conversation = NodeSession()
        self._unread: deque[frames.Message] = deque()
        self._replies: dict[int, frames.ReplyFrame | None] = {}  # that are waited for
        self._writing = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.socket.close()

    def now(self) -> int:
        return self.conversation.now()

    def synchronise(self) -> None:
        """The node's clock is ours, unless one of us runs in a container with its own."""
        samples = []
        for _ in range(20):
            before, theirs, after = clock.now(), self.ask(ReadClock()), clock.now()
            if before <= theirs <= after:
                return
            samples.append((after - before, theirs - (before + after) // 2))
        self.conversation.clock_offset = min(samples)[1]

    def ask(self, request: Request[R], host: str | None = None) -> R:
        return self._wait_for(self._begin(request, host)).unwrap(request)

    def ask_all(self, requests: Mapping[K, tuple[Request[R], str]]) -> dict[K, R | MsnetError]:
        """Each request to its host, all at once, so that a slow host holds up no other."""
        answers: dict[K, R | MsnetError] = {}
        keys = list(requests)
        for start in range(0, len(keys), _MOST_AT_ONCE):
            ids = {key: self._begin(*requests[key]) for key in keys[start : start + _MOST_AT_ONCE]}
            for key, call_id in ids.items():
                reply = self._wait_for(call_id)
                try:
                    answers[key] = reply.unwrap(requests[key][0])
                except MsnetError as error:
                    answers[key] = error
        return answers

    def post(self, request: Request[Any]) -> None:
        """Like `ask`, but the reply comes through `receive`."""
        self._write(self.conversation.call(request, None)[1])

    def send(self, client: int, events: list[Event]) -> None:
        if events:
            self._write(frames.of_events(client, events))

    def receive(self) -> frames.Message:
        while not self._unread:
            self._read()
        return self._unread.popleft()

    def receive_within(self, seconds: float) -> frames.Message | None:
        """It may give up sooner, if only part of a message has come."""
        if not self._unread and seconds > 0 and select.select([self.socket], [], [], seconds)[0]:
            self._read()
        return self._unread.popleft() if self._unread else None

    def _begin(self, request: Request[Any], host: str | None) -> int:
        call_id, data = self.conversation.call(request, host)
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
            with self._writing:
                self.socket.sendall(data)
        except OSError:
            raise NodeGone(GONE) from None

    def _read(self) -> None:
        try:
            data = self.socket.recv(2**16)
        except TimeoutError:
            raise NodeGone("the node does not answer. Restart it.") from None
        except OSError:
            data = b""
        if not data:
            raise NodeGone(GONE)
        for message in self.conversation.feed(data):
            if isinstance(message, frames.ReplyFrame) and message.id in self._replies:
                self._replies[message.id] = message
            else:
                self._unread.append(message)
