"""The UDP transport: one port for all that is sent to this node, and a shared one for HELLOs."""

import asyncio
import contextlib
import errno
import logging
import socket
from collections.abc import Callable
from typing import Any

from msnet_netdriver import interfaces, multicast
from msnet_netdriver.interfaces import NetworkInterface
from msnet_netdriver.transport import NETWORK_REFUSED, OnDatagram, TransportError, enlarge_buffers
from msnet_netdriver.watcher import NetworkInterfaceWatcher
from msnet_protocol.lan.wire import DEFAULT_PORT, DISCOVERY_PORT, GROUP

_LOOK_UP_SECONDS = 15
_LOW_DELAY = 0xB8  # DSCP "expedited forwarding", which Wi-Fi and many switches favour

log = logging.getLogger(__name__)


class UdpTransport:
    def __init__(
        self,
        wanted: list[str],
        port: int | None,
        peers: list[tuple[str, int]],
        default_port: int = DEFAULT_PORT,
        group_port: int = DISCOVERY_PORT,
    ) -> None:
        """With no `port`, take the default one, or any if that is in use."""
        self._wanted = wanted
        self._port = port
        self._default_port = default_port
        self._group = GROUP, group_port
        self._peers: dict[tuple[str, int], list[Any]] = {peer: [] for peer in peers}
        self._look_ups: list[asyncio.Task[None]] = []
        self._interfaces: list[NetworkInterface] = []
        self._sockets: dict[int, socket.socket] = {}
        self._listener: socket.socket | None = None
        self._is_refused = False

    def start(self, on_datagram: OnDatagram, on_change: Callable[[], None]) -> None:
        self._on_datagram, self._on_change = on_datagram, on_change
        self._loop = asyncio.get_running_loop()
        self._bind()
        self._update_interfaces()
        self._watcher = NetworkInterfaceWatcher(self._update_interfaces)
        self.set_peers(list(self._peers))

    def set_peers(self, peers: list[tuple[str, int]]) -> None:
        for task in self._look_ups:
            task.cancel()
        self._peers = {peer: self._peers.get(peer, []) for peer in peers}
        self._look_ups = [self._loop.create_task(self._look_up(peer)) for peer in self._peers]

    def send(self, datagram: bytes, address: Any) -> None:
        if address is None:
            self._send_to_everyone(datagram)
        elif sock := self._sockets.get(socket.AF_INET6 if len(address) == 4 else socket.AF_INET):
            try:  # noqa: SIM105 - this is the hot path
                sock.sendto(datagram, address)
            except OSError:
                pass

    def broadcast_addresses(self) -> list[Any]:
        ports = {self._default_port, self._port}
        return [
            (each.broadcast, port)
            for each in self._interfaces
            if not each.is_loopback
            for port in ports
        ]

    def show(self, address: Any) -> str:
        return f"[{address[0]}]:{address[1]}" if len(address) == 4 else f"{address[0]}:{address[1]}"

    def network_of(self, address: Any) -> str:
        return interfaces.interface_towards(address)

    def describe(self) -> dict[str, Any]:
        return {
            "interfaces": [interface.name for interface in self._interfaces],
            "port": self._port,
            **({"refused": True} if self._is_refused else {}),
        }

    def close(self) -> None:
        self._watcher.close()
        for task in self._look_ups:
            task.cancel()
        for sock in [*self._sockets.values(), self._listener]:
            self._close(sock)

    def _bind(self) -> None:
        port = self._default_port if self._port is None else self._port
        try:
            ipv4 = self._open(socket.AF_INET, port)
        except OSError as error:
            if self._port is not None or error.errno != errno.EADDRINUSE:
                raise TransportError(
                    f"cannot use UDP port {self._port or self._default_port}: {error.strerror}. "
                    "Choose another with --port."
                ) from None
            ipv4 = self._open(socket.AF_INET, 0)  # a second node on this machine
        self._port = ipv4.getsockname()[1]
        self._sockets[socket.AF_INET] = ipv4
        ipv4.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        with contextlib.suppress(OSError):
            ipv4.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _LOW_DELAY)
        with contextlib.suppress(OSError):  # IPv6 may be switched off
            self._sockets[socket.AF_INET6] = self._open(socket.AF_INET6, ipv4.getsockname()[1])

    def _open(self, family: int, port: int) -> socket.socket:
        is_loopback_only = interfaces.is_loopback_only(self._wanted)
        sock = socket.socket(family, socket.SOCK_DGRAM)
        try:
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            loopback = "::1" if family == socket.AF_INET6 else "127.0.0.1"
            sock.bind((loopback if is_loopback_only else "", port))
        except OSError:
            sock.close()
            raise
        enlarge_buffers(sock)
        self._read_from(sock)
        return sock

    def _read_from(self, sock: socket.socket) -> None:
        def read() -> None:
            # One packet a turn, so that a burst never keeps a due event waiting.
            try:
                datagram, address = sock.recvfrom(2048)
            except OSError:
                return
            self._on_datagram(datagram, address)

        sock.setblocking(False)
        self._loop.add_reader(sock.fileno(), read)

    def _close(self, sock: socket.socket | None) -> None:
        if sock:
            self._loop.remove_reader(sock.fileno())
            sock.close()

    def _update_interfaces(self) -> None:
        self._interfaces = interfaces.with_ipv4(self._wanted)
        old_listener, self._listener = self._listener, self._listen()
        self._close(old_listener)
        self._on_change()

    def _listen(self) -> socket.socket | None:
        try:
            sock = multicast.listen(self._group, self._interfaces)
        except OSError as error:
            log.warning("cannot listen on port %d (%s): use --peer", self._group[1], error.strerror)
            return None
        self._read_from(sock)
        return sock

    def _send_to_everyone(self, datagram: bytes) -> None:
        sock = self._sockets[socket.AF_INET]
        is_refused = multicast.send(sock, datagram, self._group, self._interfaces)
        if is_refused and not self._is_refused:
            log.warning("%s %s", *NETWORK_REFUSED)
        self._is_refused = is_refused
        for addresses in self._peers.values():
            for address in addresses:
                self.send(datagram, address)

    async def _look_up(self, peer: tuple[str, int]) -> None:
        """Resolve a peer repeatedly: a name may resolve only later, or to another address."""
        has_warned, backoff = False, 1
        while True:
            try:
                found = await self._loop.getaddrinfo(*peer, type=socket.SOCK_DGRAM)
            except (OSError, UnicodeError):
                if not has_warned:
                    log.warning("cannot find the address of peer %s: still trying", peer[0])
                has_warned = True
            else:
                addresses = [entry[4] for entry in found]
                if addresses != self._peers[peer]:
                    self._peers[peer] = addresses
                    self._on_change()
            await asyncio.sleep(_LOOK_UP_SECONDS if self._peers[peer] else backoff)
            backoff = min(2 * backoff, _LOOK_UP_SECONDS)
