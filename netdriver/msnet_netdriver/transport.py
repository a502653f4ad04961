"""The interface that the network driver needs of UDP, or of raw Ethernet."""

import contextlib
import socket
import sys
from collections.abc import Callable
from typing import Any, Protocol

BUFFER_BYTES = 4 * 2**20
_FORCING_OPTIONS = (32, 33) if sys.platform == "linux" else ()  # SO_SNDBUFFORCE, SO_RCVBUFFORCE

NETWORK_REFUSED = (
    "the system does not let this node use the local network, so no host or bridge can reach it.",
    "On a Mac, switch on Python under System Settings > Privacy & Security > Local Network. If it "
    "is not listed, run `msnet service uninstall`, and `msnet run` in Terminal, which needs no "
    "permission.",
)

OnDatagram = Callable[[bytes, Any], None]


class TransportError(Exception):
    """A transport's failure to start. The message includes the remedy."""


class PacketTransport(Protocol):
    def start(self, on_datagram: OnDatagram, on_change: Callable[[], None]) -> None: ...

    def send(self, datagram: bytes, address: Any) -> None:
        """Send a datagram, to everyone if `address` is None. Never raises: the packet is lost."""

    def broadcast_addresses(self) -> list[Any]:
        """Return where a HELLO reaches the other hosts even if multicast does not."""

    def show(self, address: Any) -> str: ...

    def network_of(self, address: Any) -> str:
        """Return the interface by which an address is reached."""

    def describe(self) -> dict[str, Any]:
        """Return its status: at least `interfaces`, the names of those in use."""

    def close(self) -> None: ...


def enlarge_buffers(sock: socket.socket) -> None:
    """Enlarge a socket's buffers, beyond the system's ceiling where we have the privilege.

    Packets that wait for an address on a cut cable would fill the usual buffer for sending.
    """
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF, *_FORCING_OPTIONS):
        for size in (BUFFER_BYTES // 4, BUFFER_BYTES):  # macOS refuses what is over its ceiling
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)
