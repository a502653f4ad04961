"""A backend for mido. With MIDO_BACKEND=msnet.mido_backend, each client of the studio is a port."""

import atexit
import contextlib
import queue
import sys
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import mido
from mido import ports

from msnet.client.blocking import BlockingClient
from msnet.client.client import is_interruption
from msnet.client.core import MAX_UNREAD_EVENTS
from msnet.client.finding import find_node
from msnet.client.node_socket import NodeSocket
from msnet.control.request import ControlRequest
from msnet.control.requests.status import ListHostsRequest, ListStudioRequest
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet_protocol.midi.event import Event

__all__ = ["IOPort", "Input", "Output", "get_devices"]

R = TypeVar("R")

_open_ports: "weakref.WeakSet[_MidoPortBase]" = weakref.WeakSet()


@contextlib.contextmanager
def _errors_as_os_errors() -> Iterator[None]:
    try:
        yield
    except MsnetError as error:
        raise OSError(str(error)) from None


def _ask(request: ControlRequest[R]) -> R:
    home, node = find_node(None)
    with _errors_as_os_errors(), NodeSocket(home.dial(node)) as socket:
        return socket.ask(request)


def get_devices(**options: Any) -> list[dict[str, Any]]:
    clients = [client for client in _ask(ListStudioRequest()).clients if client.role != "tool"]
    return [{"name": c.address, "is_input": c.sends, "is_output": c.receives} for c in clients]


@atexit.register
def _close_all() -> None:
    """Close all ports at exit. If the script has failed, release its notes too."""
    for port in list(_open_ports):
        port._is_cut = hasattr(sys, "last_value")
        port.close()


class _MidoPortBase(ports.BasePort):  # type: ignore[misc]
    _locking = False  # mido's lock would be held while `receive` waits
    _is_cut = False
    name: str | None

    def __exit__(self, *exception: object) -> None:
        self._is_cut = is_interruption(exception)
        self.close()

    def _open(self, virtual: bool = False, callback: Any = None, **options: Any) -> None:
        self._inbox: queue.Queue[Any] = queue.Queue(MAX_UNREAD_EVENTS)
        self._callback = callback
        if self.name is None:
            self.name = "mido" if virtual else self._first_port()
        self._client = BlockingClient(self.name if virtual else "mido", plain=True)
        if not virtual:
            self._client._client._open_request.role = "tool"
        with _errors_as_os_errors(), contextlib.ExitStack() as stack:
            stack.enter_context(self._client).on_receive(self._on_event)
            if self.is_input and not virtual:
                self._client.listen_to(self.name)
            if self.is_output and not virtual:
                self._client.play_to(self.name)
            stack.pop_all()
        _open_ports.add(self)

    def _close(self) -> None:
        self._client._close(self._is_cut, leaves_held=not self._is_cut)
        with contextlib.suppress(queue.Full):
            self._inbox.put_nowait(None)

    def _first_port(self) -> str:
        host = _ask(ListHostsRequest())[0].name
        for device in get_devices():
            suits = device["is_input"] >= self.is_input and device["is_output"] >= self.is_output
            if suits and host_of(device["name"]) == host:
                return str(device["name"])
        raise OSError(f"{host} has no client to open. Name one from `msnet list`.")

    def _on_event(self, event: Event) -> None:
        message = mido.Message.from_bytes(event.raw)
        if self._callback:
            self._callback(message)
        elif self.is_input:
            self._inbox.put_nowait(message)


class Input(_MidoPortBase, ports.BaseInput):  # type: ignore[misc]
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


class Output(_MidoPortBase, ports.BaseOutput):  # type: ignore[misc]
    def _send(self, message: Any) -> None:
        with _errors_as_os_errors():
            self._client.send(Event.from_bytes(message.bytes()))


class IOPort(Input, Output):
    is_input = is_output = True

    def __init__(self, name: str | None = None, **options: Any) -> None:
        ports.BaseIOPort.__init__(self, name, **options)

    @property
    def input(self) -> Self:
        """This port itself. With other backends, an IOPort wraps two ports."""
        return self

    @property
    def output(self) -> Self:
        return self
