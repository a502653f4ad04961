"""Calls back when the interfaces may have changed: by netlink on Linux, or else by polling."""

import asyncio
import contextlib
import socket
import sys
from collections.abc import Callable

from msnet_netdriver import interfaces
from msnet_netdriver.clock import now
from msnet_protocol.units import SECOND

_POLL_SECONDS = 2
_SLEEP_THRESHOLD = 2 * _POLL_SECONDS * SECOND  # after a sleep, multicast groups may be lost
_LINK_AND_ADDRESS_CHANGES = 0x111  # RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR


class NetworkInterfaceWatcher:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._loop = asyncio.get_running_loop()
        self._netlink = _open_netlink()
        if self._netlink:
            self._loop.add_reader(self._netlink, self._read, self._netlink)
        else:
            self._poller = self._loop.create_task(self._poll(interfaces.addresses([])))

    def close(self) -> None:
        if self._netlink:
            self._loop.remove_reader(self._netlink)
            self._netlink.close()
        else:
            self._poller.cancel()

    def _read(self, netlink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while netlink.recv(65536):
                pass
        self._on_change()

    async def _poll(self, known: list[str]) -> None:
        while True:
            began, earlier = now(), known
            await asyncio.sleep(_POLL_SECONDS)
            with contextlib.suppress(OSError):  # in a thread, since Windows takes its time
                known = await asyncio.to_thread(interfaces.addresses, [])
            if known != earlier or now() - began > _SLEEP_THRESHOLD:
                self._loop.call_soon(self._on_change)


def _open_netlink() -> socket.socket | None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            netlink.bind((0, _LINK_AND_ADDRESS_CHANGES))
            return netlink
    return None
