"""The machine's network interfaces, which come and go while a node runs."""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from typing import NamedTuple

import ifaddr

_POLL_SECONDS = 3
_LINK_AND_ADDRESS_CHANGES = 0x11  # RTMGRP_LINK | RTMGRP_IPV4_IFADDR


class Interface(NamedTuple):
    name: str
    address: str

    @property
    def is_loopback(self) -> bool:
        return self.address.startswith("127.")


def names() -> list[str]:
    return [name for _, name in socket.if_nameindex()]


def with_ipv4(wanted: list[str]) -> list[Interface]:
    """The wanted interfaces, or else all. Loopback is taken unasked only if there is no other."""
    found = [
        Interface(adapter.nice_name, addresses[0])
        for adapter in ifaddr.get_adapters()
        if (addresses := [ip.ip for ip in adapter.ips if isinstance(ip.ip, str)])
    ]
    if wanted:
        return [interface for interface in found if interface.name in wanted]
    return [interface for interface in found if not interface.is_loopback] or found


class Watcher:
    """Calls back when the interfaces may have changed: on Linux's word, or else now and then."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._loop = asyncio.get_running_loop()
        self._netlink: socket.socket | None = None
        self._poll: asyncio.TimerHandle | None = None
        try:
            self._netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            self._netlink.bind((0, _LINK_AND_ADDRESS_CHANGES))
            self._loop.add_reader(self._netlink, self._read, self._netlink)
        except (AttributeError, OSError):
            self._poll = self._loop.call_later(_POLL_SECONDS, self._tick)

    def close(self) -> None:
        if self._poll:
            self._poll.cancel()
        if self._netlink:
            self._loop.remove_reader(self._netlink)
            self._netlink.close()

    def _read(self, netlink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while netlink.recv(65536):
                pass
        self._on_change()

    def _tick(self) -> None:
        self._poll = self._loop.call_later(_POLL_SECONDS, self._tick)
        self._on_change()
