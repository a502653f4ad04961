"""The machine's network interfaces, which come and go while a node runs."""

import contextlib
import socket
import struct
import sys
from ipaddress import IPv4Address, IPv4Interface
from typing import Any, NamedTuple

import ifaddr

LOOPBACK = "lo"  # whatever the system calls it
_GET_FLAGS, _RUNNING = 0x8913, 0x40  # SIOCGIFFLAGS, IFF_RUNNING


class NetworkInterface(NamedTuple):
    name: str
    address: str
    prefix: int

    @property
    def broadcast(self) -> str:
        return str(IPv4Interface(f"{self.address}/{self.prefix}").network.broadcast_address)

    @property
    def is_loopback(self) -> bool:
        return self.address.startswith("127.")

    def is_on_network(self, address: str) -> bool:
        """Return whether that IPv4 address is on its network."""
        difference = int(IPv4Address(address)) ^ int(IPv4Address(self.address))
        return not difference >> 32 - self.prefix


def names() -> list[str]:
    if sys.platform == "linux":
        return [name for _, name in socket.if_nameindex()]
    return [_name_of(adapter) for adapter in ifaddr.get_adapters(include_unconfigured=True)]


def _name_of(adapter: ifaddr.Adapter) -> str:
    """Return the name in the system's settings: on Windows "Ethernet 2", not the card's make."""
    if sys.platform == "linux":
        return adapter.nice_name
    if any(ip.ip == "127.0.0.1" for ip in adapter.ips):
        return LOOPBACK
    return adapter.ips[0].nice_name if adapter.ips else adapter.nice_name


def scope_name(index: int) -> str:
    """Return what follows the % of a link-local address. Windows writes the number."""
    with contextlib.suppress(OSError):
        return str(index) if sys.platform == "win32" else socket.if_indextoname(index)
    return str(index)


def scope_index(name: str) -> int:
    return int(name) if name.isdecimal() else socket.if_nametoindex(name)


def with_ipv4(wanted: list[str]) -> list[NetworkInterface]:
    """Return the wanted interfaces, or else all. Loopback is added only if there is no other."""
    found = [
        NetworkInterface(_name_of(adapter), str(addresses[0].ip), addresses[0].network_prefix)
        for adapter in ifaddr.get_adapters()
        if (addresses := [ip for ip in adapter.ips if isinstance(ip.ip, str)])
    ]
    if wanted:
        return [interface for interface in found if interface.name in wanted]
    return [interface for interface in found if not interface.is_loopback] or found


def with_ipv6(wanted: list[str]) -> dict[int, list[str]]:
    """Return the addresses of the wanted interfaces, or else of all, by index. Never loopback."""
    found = {
        adapter.index: [ip.ip[0] for ip in adapter.ips if not isinstance(ip.ip, str)]
        for adapter in ifaddr.get_adapters()
        if adapter.index and (not wanted or _name_of(adapter) in wanted)
    }
    return {index: own for index, own in found.items() if own and "::1" not in own}


def by_network(wanted: list[str]) -> dict[str | int, list[str]]:
    """Return each interface's addresses: by its IPv4 address, or by index if none has one."""
    ipv6 = with_ipv6(wanted)
    indexes = {_name_of(adapter): adapter.index or 0 for adapter in ifaddr.get_adapters()}
    found: dict[str | int, list[str]] = {}
    for each in with_ipv4(wanted):
        if not (each.is_loopback and ipv6):
            found[each.address] = [each.address, *ipv6.pop(indexes.get(each.name, 0), [])]
    return found or dict[str | int, list[str]](ipv6.items())


def addresses(wanted: list[str]) -> list[str]:
    ipv6 = (address for own in with_ipv6(wanted).values() for address in own)
    return [*(interface.address for interface in with_ipv4(wanted)), *ipv6]


def is_loopback_only(wanted: list[str]) -> bool:
    found = with_ipv4(wanted)
    return len(wanted) == len(found) == 1 and found[0].is_loopback


def nearest(addresses: list[str]) -> str:
    """Return the peer's address that is most like one of ours. It may still be unreachable."""
    ours = [int(IPv4Address(interface.address)) for interface in with_ipv4([])]
    return min(addresses, key=lambda a: min((int(IPv4Address(a)) ^ own for own in ours), default=0))


def interface_towards(address: Any) -> str:
    """Return the interface that the system would send by. Connecting by UDP sends nothing."""
    family = socket.AF_INET6 if len(address) == 4 else socket.AF_INET
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as sock:
            sock.connect(address)
            own = sock.getsockname()[0].partition("%")[0]
    except OSError:
        return ""
    if own == address[0] or address[0].startswith("127."):
        return "this machine"
    owners = (
        _name_of(adapter)
        for adapter in ifaddr.get_adapters()
        if own in (ip.ip if isinstance(ip.ip, str) else ip.ip[0] for ip in adapter.ips)
    )
    return next(owners, "")


def is_running(name: str) -> bool:
    """Return whether an interface is up and has a cable; True where the system does not say."""
    if sys.platform != "linux":
        return True
    import fcntl

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock, contextlib.suppress(OSError):
        answer = fcntl.ioctl(sock, _GET_FLAGS, struct.pack("16s24x", name.encode()))
        return bool(struct.unpack_from("16xH", answer)[0] & _RUNNING)
    return False
