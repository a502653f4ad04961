"""Finds the other IP addresses of a machine on this network, by its MAC address. Linux only."""

import contextlib
import socket
import struct
import sys
from collections.abc import Iterable, Iterator

from msnet_netdriver import interfaces
from msnet_netdriver.clock import now
from msnet_protocol.units import MS, NEVER, SECOND

_GET_NEIGHBOURS, _NEIGHBOUR, _DUMP = 30, 28, 0x301  # RTM_GETNEIGH, RTM_NEWNEIGH, its flags
_ADDRESS, _MAC = 1, 2  # NDA_DST, NDA_LLADDR
_NO_RESOLUTION = 0x40  # NUD_NOARP, as for loopback and multicast
_HEADER, _ENTRY = struct.Struct("IHHII"), struct.Struct("B3xiHBB")
_ATTRIBUTE = struct.Struct("HH")
_DISCARD_PORT = 9
_CACHE_TIME, _PROBE_TIMEOUT, _PROBE_INTERVAL = 100 * MS, 300 * MS, 30 * SECOND

LinkAddress = tuple[int, bytes]  # our interface, and the hardware address there


class ArpNeighbourTable:
    def __init__(self) -> None:
        self._link_addresses: dict[str, LinkAddress] = {}  # by IP address
        self._read_at = self._probed_at = -NEVER

    def other_addresses(self, host: str) -> list[str]:
        if now() - self._read_at > _CACHE_TIME:
            self._link_addresses, self._read_at = dict(_read_table()), now()
        link_address = self._link_addresses.get(plain := host.partition("%")[0])
        return [
            ip for ip, each in self._link_addresses.items() if each == link_address and ip != plain
        ]

    def probe(self, hosts: Iterable[str]) -> bool:
        """Have the system resolve their MAC addresses. Return whether answers may still come."""
        if sys.platform == "linux" and now() - self._probed_at > _PROBE_INTERVAL:
            self._probed_at = now()
            for host in hosts:
                with contextlib.suppress(OSError):
                    _send_empty_datagram(host)
        return now() - self._probed_at < _PROBE_TIMEOUT


def _send_empty_datagram(host: str) -> None:
    address, _, scope = host.partition("%")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as out:
        out.setblocking(False)
        scoped = (0, interfaces.scope_index(scope)) if scope else ()
        out.sendto(b"", (address, _DISCARD_PORT, *scoped))


def _read_table() -> Iterator[tuple[str, LinkAddress]]:
    for entry in _entries():
        family, interface, state, *_ = _ENTRY.unpack_from(entry)
        found = dict(_parts_of(entry[_ENTRY.size :], _ATTRIBUTE))
        is_ip = family in (socket.AF_INET, socket.AF_INET6)
        if is_ip and found.get(_MAC) and not state & _NO_RESOLUTION:
            yield socket.inet_ntop(family, found[_ADDRESS]), (interface, found[_MAC])


def _entries() -> list[bytes]:
    entries: list[bytes] = []
    if sys.platform == "linux":
        with (
            contextlib.suppress(OSError),
            socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as sock,
        ):
            size = _HEADER.size + _ENTRY.size
            sock.send(_HEADER.pack(size, _GET_NEIGHBOURS, _DUMP, 0, 0) + bytes(_ENTRY.size))
            while True:
                for kind, entry in _parts_of(sock.recv(2**16), _HEADER):
                    if kind != _NEIGHBOUR:
                        return entries
                    entries.append(entry)
    return entries


def _parts_of(data: bytes, head: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Split netlink messages or attributes: each has a length, a type, and padding to 4 bytes."""
    start = 0
    while start + head.size <= len(data):
        length, kind, *_ = head.unpack_from(data, start)
        yield kind, data[start + head.size : start + length]
        start += max(length + 3 & ~3, head.size)
