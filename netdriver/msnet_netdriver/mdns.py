"""Advertises one service by mDNS, and finds the others of its type."""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections.abc import Callable

from zeroconf import Error, IPVersion, ServiceStateChange, Zeroconf
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from msnet_netdriver import interfaces
from msnet_protocol.bridge import Address, clipped

MAX_FOUND = 256
_TTL_SECONDS = 60

log = logging.getLogger(__name__)


class Presence:
    """It starts afresh whenever the machine's addresses change."""

    def __init__(
        self,
        kind: str,
        name: str,
        port: int,
        text: dict[str, str],
        wanted: list[str],
        on_change: Callable[[], None],
    ) -> None:
        self.found: dict[str, Address] = {}
        self._type = f"{kind}._udp.local."
        self._name = clipped(name.replace(".", " "), 58).decode()
        self._port, self._text, self._wanted, self._on_change = port, text, wanted, on_change
        self._server = f"msnet-{secrets.token_hex(4)}.local."  # the machine's own may be Avahi's
        self._look_ups: set[asyncio.Task[None]] = set()
        self._may_have_changed = asyncio.Event()
        self._watcher = interfaces.Watcher(self._may_have_changed.set)
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        self._watcher.close()
        for task in (self._task, *self._look_ups):
            task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task

    def _addresses(self) -> list[str]:
        return [interface.address for interface in interfaces.with_ipv4(self._wanted)]

    async def _run(self) -> None:
        while True:
            addresses = self._addresses()
            async with contextlib.AsyncExitStack() as stack:
                try:
                    if addresses:
                        await self._start(addresses, stack)
                except (OSError, Error) as error:
                    log.warning("%s is not advertised by mDNS: %r", self._name, error)
                while self._addresses() == addresses:
                    await self._may_have_changed.wait()
                    self._may_have_changed.clear()

    async def _start(self, addresses: list[str], stack: contextlib.AsyncExitStack) -> None:
        mdns = await stack.enter_async_context(
            AsyncZeroconf(addresses, ip_version=IPVersion.V4Only)
        )
        browser = AsyncServiceBrowser(mdns.zeroconf, self._type, handlers=[self._notice])
        stack.push_async_callback(browser.async_cancel)
        service = AsyncServiceInfo(
            self._type,
            f"{self._name}.{self._type}",
            self._port,
            properties=self._text,
            server=self._server,
            addresses=list(map(socket.inet_aton, addresses)),
            host_ttl=_TTL_SECONDS,
            other_ttl=_TTL_SECONDS,
        )
        await mdns.async_register_service(service, allow_name_change=True)

    def _notice(
        self, zeroconf: Zeroconf, service_type: str, name: str, state_change: ServiceStateChange
    ) -> None:
        if state_change == ServiceStateChange.Removed:
            self.found.pop(name.removesuffix(f".{self._type}"), None)
        elif len(self.found) + len(self._look_ups) < MAX_FOUND:
            task = asyncio.create_task(self._look_up(zeroconf, name))
            self._look_ups.add(task)
            task.add_done_callback(self._look_ups.discard)

    async def _look_up(self, zeroconf: Zeroconf, name: str) -> None:
        with contextlib.suppress(Error):
            service = AsyncServiceInfo(self._type, name)
            await service.async_request(zeroconf, 3000)
            addresses = service.parsed_addresses(IPVersion.V4Only)
            if addresses and service.port and service.server != self._server:
                self.found[name.removesuffix(f".{self._type}")] = (
                    interfaces.nearest(addresses),
                    service.port,
                )
                self._on_change()
