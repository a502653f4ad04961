"""Advertises one service by mDNS, and finds the others of its type."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Collection
from typing import NamedTuple

from zeroconf import Error, IPVersion, ServiceStateChange, Zeroconf
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from msnet_netdriver import interfaces, multicast
from msnet_netdriver.bridge import address_of
from msnet_netdriver.watcher import NetworkInterfaceWatcher
from msnet_protocol.bridge import Address, truncate_utf8

MAX_FOUND = 256
_TTL_SECONDS = 60

log = logging.getLogger(__name__)


class MdnsService(NamedTuple):
    name: str  # for display
    address: Address


class MdnsAdvertiser:
    """An mDNS advertiser and browser, which restarts whenever the machine's addresses change."""

    def __init__(
        self,
        kind: str,
        name: str,
        server: str,
        port: int,
        text: dict[str, str],
        wanted: list[str],
        on_change: Callable[[], None],
        ip_versions: Collection[int] = (4, 6),
    ) -> None:
        """Start. Only addresses of the `ip_versions` are advertised, if there are any."""
        self._ip_versions = ip_versions
        self.found: dict[str, MdnsService] = {}  # by the name of its instance
        self._type = f"{kind}._udp.local."
        self._name = truncate_utf8(name.replace(".", " "), 58).decode()
        self._port, self._txt_record, self._wanted, self._on_change = port, text, wanted, on_change
        self._server = f"{server}.local."  # the machine's own may be Avahi's
        self._look_ups: set[asyncio.Task[None]] = set()
        self._may_have_changed = asyncio.Event()
        self._watcher = NetworkInterfaceWatcher(self._may_have_changed.set)
        self._task = asyncio.create_task(self._run())

    async def close(self) -> None:
        self._watcher.close()
        for task in (self._task, *self._look_ups):
            task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task

    async def _run(self) -> None:
        while True:
            networks, name = interfaces.by_network(self._wanted), ""
            async with contextlib.AsyncExitStack() as stack:
                for interface, addresses in networks.items():
                    try:
                        name = await self._start(interface, addresses, name, stack)
                    except (OSError, Error, RuntimeError) as error:
                        log.warning("%s is not advertised by mDNS: %r", self._name, error)
                while interfaces.by_network(self._wanted) == networks:
                    await self._may_have_changed.wait()
                    self._may_have_changed.clear()

    async def _start(
        self,
        interface: str | int,
        addresses: list[str],
        name: str,
        stack: contextlib.AsyncExitStack,
    ) -> str:
        """Advertise one interface's own addresses on it (RFC 6762, 6.2), over IPv4 if it has that.

        `name` is what the service is called on the others, if on any. Returns what it is called.
        """
        version = IPVersion.V6Only if isinstance(interface, int) else IPVersion.V4Only
        mdns = await stack.enter_async_context(AsyncZeroconf([interface], ip_version=version))
        await mdns.zeroconf.async_wait_for_start()
        for reader in mdns.zeroconf.engine.readers:
            multicast.receive_only_joined(reader.sock)
        browser = AsyncServiceBrowser(mdns.zeroconf, self._type, handlers=[self._on_service])
        stack.push_async_callback(browser.async_cancel)
        wanted = [each for each in addresses if (6 if ":" in each else 4) in self._ip_versions]
        service = AsyncServiceInfo(
            self._type,
            name or f"{self._name}.{self._type}",
            self._port,
            properties=self._txt_record,
            server=self._server,
            parsed_addresses=wanted or addresses,
            host_ttl=_TTL_SECONDS,
            other_ttl=_TTL_SECONDS,
        )
        await mdns.async_register_service(
            service, allow_name_change=True, cooperating_responders=bool(name)
        )
        return service.name

    def _on_service(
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
            host = _best_of(service.parsed_scoped_addresses())
            if host and service.port and service.server != self._server:
                instance = name.removesuffix(f".{self._type}")
                shown = service.decoded_properties.get("UMPEndpointName") or instance
                self.found[instance] = MdnsService(shown, (host, service.port))
                self._on_change()


def _best_of(addresses: list[str]) -> str | None:
    """Choose one of a peer's addresses: IPv4 first, as more gear has it right."""
    ipv4 = [each for each in addresses if ":" not in each]
    has_ipv4 = not all(each.is_loopback for each in interfaces.with_ipv4([]))
    ipv6 = [
        each for each in addresses if ":" in each and ("%" in each or not each.startswith("fe80"))
    ]
    if ipv4 and not (ipv6 and (not has_ipv4 or all(each.startswith("127.") for each in ipv4))):
        return interfaces.nearest(ipv4)
    if not ipv6:
        return None
    host, _, scope = min(ipv6, key=lambda each: "%" not in each).partition("%")
    return address_of((host, 0, 0, int(scope or 0)))[0]
