"""A backend for mido. With MIDO_BACKEND=msnet.mido_backend, each client of the studio is a port."""

import contextlib
import queue
from collections.abc import Callable, Iterator
from typing import Any

import mido
from mido import ports

from msnet.client.blocking import BlockingClient
from msnet.client.core import MAX_UNREAD_EVENTS
from msnet.client.finding import find_node
from msnet.client.node_socket import NodeSocket
from msnet.control.requests import ListStudio
from msnet.errors import MsnetError
from msnet_protocol.midi.event import Event

__all__ = ["IOPort", "Input", "Output", "get_devices"]


@contextlib.contextmanager
def _as_mido_expects() -> Iterator[None]:
    try:
        yield
    except MsnetError as error:
        raise OSError(str(error)) from None


def get_devices(**options: Any) -> list[dict[str, Any]]:
    home, node = find_node(None)
    with _as_mido_expects(), NodeSocket(home.dial(node)) as socket:
        clients = [client for client in socket.ask(ListStudio()).clients if client.role != "tool"]
    return [{"name": c.address, "is_input": c.sends, "is_output": c.receives} for c in clients]


class _Port(ports.BasePort):  # type: ignore[misc]
    _locking = False  # mido's lock would be held while `receive` waits
    name: str | None

    def _open(self, virtual: bool = False, callback: Any = None, **options: Any) -> None:
        self._inbox: queue.Queue[Any] = queue.Queue(MAX_UNREAD_EVENTS)
        self._callback = callback
        if self.name is None:
            self.name = "mido" if virtual else self._first_port()
        self._client = BlockingClient(self.name if virtual else "mido", plain=True)
        if not virtual:
            self._client._client._opening.role = "tool"
        with _as_mido_expects(), contextlib.ExitStack() as stack:
            stack.enter_context(self._client).on_receive(self._take)
            if self.is_input and not virtual:
                self._client.listen_to(self.name)
            if self.is_output and not virtual:
                self._client.play_to(self.name)
            stack.pop_all()

    def _close(self) -> None:
        self._client.close()
        with contextlib.suppress(queue.Full):
            self._inbox.put_nowait(None)

    def _first_port(self) -> str:
        for device in get_devices():
            if device["is_input"] >= self.is_input and device["is_output"] >= self.is_output:
                return str(device["name"])
        raise OSError("the studio has no client to open. See `msnet list`.")

    def _take(self, event: Event) -> None:
        message = mido.Message.from_bytes(event.raw)
        if self._callback:
            self._callback(message)
        elif self.is_input:
            self._inbox.put_nowait(message)


class Input(_Port, ports.BaseInput):  # type: ignore[misc]
    @property
    def callback(self) -> Callable[[Any], object] | None:
        return self._callback  # type: ignore[no-any-return]

    @callback.setter
    def callback(self, function: Callable[[Any], object] | None) -> None:
        while function and not self._inbox.empty():
            function(self._inbox.get())
        self._callback = function

    def _receive(self, block: bool = True) -> Any:
        try:
            return self._inbox.get(block)
        except queue.Empty:
            return None


class Output(_Port, ports.BaseOutput):  # type: ignore[misc]
    def _send(self, message: Any) -> None:
        with _as_mido_expects():
            self._client.send(Event.from_bytes(message.bytes()))


class IOPort(Input, Output):
    is_input = is_output = True

    def __init__(self, name: str | None = None, **options: Any) -> None:
        ports.BaseIOPort.__init__(self, name, **options)
