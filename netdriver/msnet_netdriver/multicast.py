"""Listening to a multicast group, and sending to it, on chosen interfaces."""

import contextlib
import errno
import socket
import sys

from msnet_netdriver.interfaces import NetworkInterface

RECEIVES_ON_ALL_INTERFACES = sys.platform == "win32"  # which binds to no group
_IP_MULTICAST_ALL = 49

Group = tuple[str, int]


def listen(group: Group, interfaces: list[NetworkInterface]) -> socket.socket:
    """Open a socket on a group, which others may share. Open a new one when interfaces change."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    receive_only_joined(sock)
    try:
        sock.bind(("", group[1]) if RECEIVES_ON_ALL_INTERFACES else group)
    except OSError:
        sock.close()
        raise
    for interface in interfaces:
        membership = socket.inet_aton(group[0]) + socket.inet_aton(interface.address)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    return sock


def receive_only_joined(sock: socket.socket) -> None:
    """Keep Linux from also delivering from interfaces where only other sockets have joined."""
    if sys.platform == "linux" and sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)


def send(
    sock: socket.socket, datagram: bytes, group: Group, interfaces: list[NetworkInterface]
) -> bool:
    """Send on each interface. Return whether all refused, as on macOS without permission."""
    refusals = 0
    for interface in interfaces:
        try:
            sock.setsockopt(
                socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface.address)
            )
            sock.sendto(datagram, group)
        except OSError as error:
            refusals += error.errno == errno.EHOSTUNREACH
    return 0 < refusals >= sum(not interface.is_loopback for interface in interfaces)
