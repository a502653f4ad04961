"""What the network driver needs of UDP, or of raw Ethernet."""

import contextlib
import socket
from collections.abc import Callable
from typing import Any, Protocol

RECEIVE_BUFFER_BYTES = 4 * 2**20
_SO_RCVBUFFORCE = 33

OnDatagram = Callable[[bytes, Any], None]


class TransportError(Exception):
    """The transport cannot start. The message names the way out."""


class Transport(Protocol):
    def start(self, on_datagram: OnDatagram, on_change: Callable[[], None]) -> None: ...

    def send(self, datagram: bytes, address: Any) -> None:
        """Never raises: a packet that cannot leave is a lost packet. None means everyone."""

    def broadcast_addresses(self) -> list[Any]:
        """Where a HELLO reaches the other hosts even if multicast does not."""

    def show(self, address: Any) -> str: ...

    def describe(self) -> dict[str, Any]:
        """At least `interfaces`, the names of those in use."""

    def close(self) -> None: ...


def enlarge_receive_buffer(sock: socket.socket) -> None:
    """Go beyond the system's ceiling where we have the privilege."""
    for option in (socket.SO_RCVBUF, _SO_RCVBUFFORCE):
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, RECEIVE_BUFFER_BYTES)
