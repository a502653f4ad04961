"""Raw Ethernet through scapy's layer 2 sockets, for interfaces that have no IP address."""

import asyncio
import contextlib
import os
import sys
from collections.abc import Callable
from typing import Any

from msnet_netdriver import interfaces
from msnet_netdriver.transport import OnDatagram, TransportError, enlarge_buffers
from msnet_netdriver.watcher import NetworkInterfaceWatcher
from msnet_protocol.lan.wire import ETHER_TYPE

_BROADCAST = b"\xff" * 6
_TYPE = ETHER_TYPE.to_bytes(2)
_HEADER_BYTES = 14
_ETHERNET_HARDWARE = 1
_HAS_PACKET_SOCKETS = sys.platform == "linux"


class EthernetTransport:
    """The raw Ethernet transport. An address is an interface's name and a MAC address."""

    def __init__(self, wanted: list[str]) -> None:
        self._wanted = wanted
        self._sockets: dict[str, tuple[Any, bytes]] = {}

    def start(self, on_datagram: OnDatagram, on_change: Callable[[], None]) -> None:
        if not _HAS_PACKET_SOCKETS:
            raise TransportError("raw Ethernet needs Linux's packet sockets. Use --transport udp.")
        self._on_datagram, self._on_change = on_datagram, on_change
        self._loop = asyncio.get_running_loop()
        try:
            self._update_interfaces()
        except PermissionError:
            raise TransportError(
                "raw Ethernet needs the capability CAP_NET_RAW. Run as root, give the service "
                "AmbientCapabilities=CAP_NET_RAW, or grant it to this Python: "
                f"sudo setcap cap_net_raw+ep {os.path.realpath(sys.executable)}"
            ) from None
        self._watcher = NetworkInterfaceWatcher(self._update_interfaces)

    def send(self, datagram: bytes, address: Any) -> None:
        for name, mac in [address] if address else [(name, _BROADCAST) for name in self._sockets]:
            if name in self._sockets:
                sock, own_mac = self._sockets[name]
                with contextlib.suppress(OSError):
                    sock.send(mac + own_mac + _TYPE + datagram)

    def broadcast_addresses(self) -> list[Any]:
        return []  # every HELLO is broadcast already

    def show(self, address: Any) -> str:
        return f"{address[1].hex(':')} on {address[0]}"

    def network_of(self, address: Any) -> str:
        return str(address[0])

    def describe(self) -> dict[str, Any]:
        return {"interfaces": list(self._sockets)}

    def close(self) -> None:
        self._watcher.close()
        for name in list(self._sockets):
            self._drop(name)

    def _update_interfaces(self) -> None:
        present = [name for name in interfaces.names() if name in self._wanted or not self._wanted]
        for name in self._sockets.keys() - present:
            self._drop(name)
        for name in present:
            if name not in self._sockets:
                self._open(name)
        self._on_change()

    def _open(self, name: str) -> None:
        import scapy.arch
        import scapy.layers.l2  # noqa: F401
        from scapy.config import conf

        conf.ifaces.reload()
        try:
            sock: Any = conf.L2socket(iface=name, type=ETHER_TYPE, promisc=False)
        except PermissionError:
            raise
        except (OSError, ValueError):  # it has gone again
            return
        *_, hardware, mac = sock.ins.getsockname()
        if hardware != _ETHERNET_HARDWARE and name not in self._wanted:
            sock.close()
            return
        sock.ins.setblocking(False)
        enlarge_buffers(sock.ins)
        self._sockets[name] = sock, mac
        self._loop.add_reader(sock.fileno(), self._read, name, sock)

    def _read(self, name: str, sock: Any) -> None:
        try:
            _, frame, _ = sock.recv_raw(2048)
        except OSError:
            return
        if frame and frame[:6] in (_BROADCAST, self._sockets[name][1]):
            self._on_datagram(frame[_HEADER_BYTES:], (name, frame[6:12]))

    def _drop(self, name: str) -> None:
        sock, _ = self._sockets.pop(name)
        self._loop.remove_reader(sock.fileno())
        sock.close()
