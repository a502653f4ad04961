"""Finds the other IP addresses of a machine on this network, by its network card. Linux only."""

import contextlib
import socket
import struct
import sys
from collections.abc import Iterable, Iterator

from msnet_netdriver import interfaces
from msnet_netdriver.clock import now
from msnet_protocol.units import MS, NEVER, SECOND

_GET_NEIGHBOURS, _NEIGHBOUR, _DUMP = 30, 28, 0x301  # RTM_GETNEIGH, RTM_NEWNEIGH, its flags
_ADDRESS, _CARD = 1, 2  # NDA_DST, NDA_LLADDR
_NO_RESOLUTION = 0x40  # NUD_NOARP, as for loopback and multicast
_HEADER, _ENTRY = struct.Struct("IHHII"), struct.Struct("B3xiHBB")
_ATTRIBUTE = struct.Struct("HH")
_DISCARD_PORT = 9
_TABLE_TIME, _ANSWER_TIME, _PROBE_INTERVAL = 100 * MS, 300 * MS, 30 * SECOND

Card = tuple[int, bytes]  # our interface, and the hardware address there


class NeighbourTable:
    def __init__(self) -> None:
        self._cards: dict[str, Card] = {}  # by IP address
        self._read_at = self._probed_at = -NEVER

    def other_addresses(self, host: str) -> list[str]:
        if now() - self._read_at > _TABLE_TIME:
            self._cards, self._read_at = dict(_read_table()), now()
        card = self._cards.get(plain := host.partition("%")[0])
        return [other for other, each in self._cards.items() if each == card and other != plain]

    def probe(self, hosts: Iterable[str]) -> bool:
        """Have the system look for their cards. Say whether the answers may still be coming."""
        if sys.platform == "linux" and now() - self._probed_at > _PROBE_INTERVAL:
            self._probed_at = now()
            for host in hosts:
                with contextlib.suppress(OSError):
                    _send_nothing_to(host)
        return now() - self._probed_at < _ANSWER_TIME


def _send_nothing_to(host: str) -> None:
    address, _, scope = host.partition("%")
    with socket.socket(
        socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
    ) as out:
        out.setblocking(False)
        scoped = (0, interfaces.scope_index(scope)) if scope else ()
        out.sendto(b"", (address, _DISCARD_PORT, *scoped))


def _read_table() -> Iterator[tuple[str, Card]]:
    for entry in _entries():
        family, interface, state, *_ = _ENTRY.unpack_from(entry)
        found = dict(_parts_of(entry[_ENTRY.size :], _ATTRIBUTE))
        is_ip = family in (socket.AF_INET, socket.AF_INET6)
        if is_ip and found.get(_CARD) and not state & _NO_RESOLUTION:
            yield socket.inet_ntop(family, found[_ADDRESS]), (interface, found[_CARD])


def _entries() -> list[bytes]:
    entries: list[bytes] = []
    if sys.platform == "linux":
        with (
            contextlib.suppress(OSError),
            socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as line,
        ):
            size = _HEADER.size + _ENTRY.size
            line.send(_HEADER.pack(size, _GET_NEIGHBOURS, _DUMP, 0, 0) + bytes(_ENTRY.size))
            while True:
                for kind, entry in _parts_of(line.recv(2**16), _HEADER):
                    if kind != _NEIGHBOUR:
                        return entries
                    entries.append(entry)
    return entries


def _parts_of(data: bytes, head: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Netlink's messages and attributes alike: a length, a type, and padding to four bytes."""
    start = 0
    while start + head.size <= len(data):
        length, kind, *_ = head.unpack_from(data, start)
        yield kind, data[start + head.size : start + length]
        start += max(length + 3 & ~3, head.size)
