"""A plain UDP port over IPv4 and IPv6, for a protocol that has no sessions."""

import asyncio
import contextlib
import socket
from collections.abc import Callable

from msnet_netdriver.bridge import address_of, open_sockets, system_address
from msnet_protocol.bridge import Address


class UdpPort:
    def __init__(
        self, port: int, wanted: list[str], on_datagram: Callable[[bytes, Address], None]
    ) -> None:
        self._on_datagram = on_datagram
        self._loop = asyncio.get_running_loop()
        self._sockets = open_sockets(port, wanted)
        self.port: int = self._sockets[False].getsockname()[1]
        for sock in self._sockets.values():
            self._loop.add_reader(sock.fileno(), self._read, sock)

    def send(self, datagram: bytes, address: Address) -> bool:
        """Send a datagram, and return whether the system has taken it."""
        with contextlib.suppress(OSError, KeyError):
            self._sockets[":" in address[0]].sendto(datagram, system_address(address))
            return True
        return False

    def close(self) -> None:
        for sock in self._sockets.values():
            self._loop.remove_reader(sock.fileno())
            sock.close()

    def _read(self, sock: socket.socket) -> None:
        try:
            datagram, address = sock.recvfrom(2**16)
        except OSError:
            return
        self._on_datagram(datagram, address_of(address))
