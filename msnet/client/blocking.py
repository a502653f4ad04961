"""The blocking client: the asyncio one, run in a thread. Alarms and tasks are called there."""

from __future__ import annotations

import asyncio
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, Self, TypeVar

from msnet.client.background import BackgroundEventLoop
from msnet.client.client import Client, is_interruption
from msnet.client.finding import NodeWithName
from msnet.errors import MsnetError
from msnet.kernel.timeline import Task
from msnet.model.change import Change
from msnet.model.tables import Value
from msnet.show.history.requests import HistoryEntry
from msnet_protocol.midi.event import Event

T = TypeVar("T")

_BACKPRESSURE_BYTES = 2**20  # with more unsent, a sender is slowed down


class BlockingClient:
    """A `Client` with blocking methods, open inside a plain `with`."""

    def __init__(
        self,
        name: str,
        *,
        node: str | NodeWithName | None = None,
        timeline: Literal["steady", "smpte"] = "steady",
        plain: bool = False,
        reconnect: bool = False,
    ) -> None:
        self._client = Client(name, node=node, timeline=timeline, plain=plain, reconnect=reconnect)
        self._follows_tape = timeline == "smpte"
        self._closing = threading.RLock()

    def __enter__(self) -> Self:
        self._background = BackgroundEventLoop()
        try:
            self._background.wait(self._client.__aenter__())
        except BaseException:
            self._background.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._close(is_cut=is_interruption(exception))

    def close(self) -> None:
        self._close(is_cut=False)

    def _close(self, is_cut: bool, leaves_held: bool = False) -> None:
        if sys.is_finalizing():  # our thread no longer runs; the node will see the socket close
            return
        if self._background.is_current:  # an alarm cannot wait for its own thread to end
            self._client.on_receive(None)
            threading.Thread(target=self._close, args=(is_cut, leaves_held)).start()
            return
        with self._closing:
            if not self._client._core.is_closed:
                self._background.wait(self._client._close(is_cut, leaves_held))
            self._background.close()

    def _submit(self, send: Callable[[T, int | None], None], what: T, at: int | None) -> None:
        if self._follows_tape or not self._client._core.is_open:  # the loop owns the tape clock
            self._background.post(send, what, at)
            return
        if self._client._socket.writer.unsent_bytes > _BACKPRESSURE_BYTES:
            self._background.post(lambda: None)  # let the loop send some of the backlog
        send(what, at)

    @property
    def address(self) -> str:
        return self._client.address

    def now(self) -> int:
        return self._client.now()

    def send(self, event: Event, at: int | None = None) -> None:
        self._submit(self._client.send, event, at)

    def play(self, sequence: Iterable[Event], at: int | None = None) -> None:
        self._submit(self._client.play, sequence, at)

    def drain(self) -> None:
        self._background.wait(self._client.drain())

    def receive(self, timeout: float | None = None) -> Event:
        """Return the next event. Raises TimeoutError if none comes in `timeout` seconds."""
        return self.poll() or self._background.wait(
            asyncio.wait_for(self._client.receive(), timeout)
        )

    def poll(self) -> Event | None:
        return self._client.poll()

    def __iter__(self) -> Iterator[Event]:
        try:
            while True:
                yield self.receive()
        except MsnetError:
            if not self._client._core.is_closed:
                raise

    def on_receive(self, alarm: Callable[[Event], object] | None) -> None:
        self._background.call(self._client.on_receive, alarm)

    def on_change(self, alarm: Callable[[Change], object] | None) -> None:
        if self._client._core.is_open:
            self._background.post(self._client.on_change, alarm)
        else:
            self._client.on_change(alarm)

    def set_filter(self, **what_passes: Iterable[Any] | None) -> None:
        self._background.wait(self._client.set_filter(**what_passes))

    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        return self._background.call(self._client.call_at, date, function, *arguments)

    def defer_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        return self._background.call(self._client.defer_at, date, function, *arguments)

    def run_deferred(self) -> None:
        """Run the deferred tasks that are due, in the caller's own thread."""
        self._client.run_deferred()

    def connect(self, source: str, destination: str, **options: Any) -> None:
        self._background.wait(self._client.connect(source, destination, **options))

    def disconnect(self, source: str, destination: str) -> None:
        self._background.wait(self._client.disconnect(source, destination))

    def start(self, component: str, address: str, /, **settings: Value) -> str:
        return self._background.wait(self._client.start(component, address, **settings))

    def set(self, address: str, /, **settings: Value) -> None:
        self._background.wait(self._client.set(address, **settings))

    def get(self, address: str) -> dict[str, Value]:
        return self._background.wait(self._client.get(address))

    def stop(self, address: str) -> None:
        self._background.wait(self._client.stop(address))

    def go_to_scene(self, scene: str | int, part: str | None = None) -> str:
        return self._background.wait(self._client.go_to_scene(scene, part))

    def history(self, limit: int | None = None) -> list[HistoryEntry]:
        return self._background.wait(self._client.history(limit))

    def undo(self, id: str | None = None) -> HistoryEntry:
        return self._background.wait(self._client.undo(id))

    def redo(self, id: str | None = None) -> HistoryEntry:
        return self._background.wait(self._client.redo(id))

    def play_to(self, address: str) -> None:
        self._background.wait(self._client.play_to(address))

    def listen_to(self, address: str) -> None:
        self._background.wait(self._client.listen_to(address))

    def share_state(
        self,
        signature: str,
        dump: Callable[[], bytes],
        restore: Callable[[bytes], object],
        quit: Callable[[], object] | None = None,
    ) -> None:
        self._background.wait(self._client.share_state(signature, dump, restore, quit))

    def clients(self) -> list[str]:
        return self._background.wait(self._client.clients())
