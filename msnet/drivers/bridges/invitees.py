"""Resolves what was given to --invite to addresses, repeatedly, since these may change."""

import asyncio
import contextlib
import re
import socket
from collections.abc import Callable, Mapping

from msnet.errors import MsnetError
from msnet.model.address import sanitized_name
from msnet.system.config import parse_endpoint
from msnet_netdriver.bridge import address_of
from msnet_netdriver.mdns import MdnsService
from msnet_protocol.bridge import Address

_LOOK_UP_SECONDS = 10
_MDNS_SECONDS = 3  # that mDNS may take to find a service
_IP_LITERAL = re.compile(r"[\d.]+(:\d+)?|\[.*\](:\d+)?|[\da-f]*:[\da-f]*:[\da-f:.]*(%.+)?")
_UNKNOWN = "is neither nearby nor a known host. See `msnet bridge list`, or give its address."


class InvitedPeerResolver:
    def __init__(self, texts: list[str], default_port: int) -> None:
        self.addresses: dict[str, Address | None] = dict.fromkeys(texts)
        self.failures = dict.fromkeys(texts, "")  # why there is no address; completes "it …"
        self._default_port = default_port
        self._nearby_changed = asyncio.Event()
        for text in texts:
            if ":" in text and " " not in text.strip():  # else it may be a name that mDNS knows
                parse_endpoint(text, default_port)

    def wake(self) -> None:
        self._nearby_changed.set()

    async def run(
        self, nearby: Mapping[str, MdnsService], invite: Callable[[list[Address]], None]
    ) -> None:
        async def resolve_one(text: str) -> None:
            # One task for each, so that a slow name server holds up no other.
            self.addresses[text] = await self._look_up(text, nearby) or self.addresses[text]
            invite([address for address in self.addresses.values() if address])

        seconds = _MDNS_SECONDS
        look_ups: dict[str, asyncio.Task[None]] = {}
        try:
            while self.addresses:
                self._nearby_changed.clear()
                for text in self.addresses:
                    if text in look_ups and _find_nearby(text, nearby):
                        look_ups.pop(text).cancel()
                    if text not in look_ups or look_ups[text].done():
                        look_ups[text] = asyncio.create_task(resolve_one(text))
                try:
                    await asyncio.wait_for(self._nearby_changed.wait(), seconds)
                except TimeoutError:
                    self.failures = {t: old or _UNKNOWN for t, old in self.failures.items()}
                    seconds = _LOOK_UP_SECONDS
        finally:
            for task in look_ups.values():
                task.cancel()

    async def _look_up(self, text: str, nearby: Mapping[str, MdnsService]) -> Address | None:
        if address := _find_nearby(text, nearby):
            return address
        with contextlib.suppress(MsnetError, OSError, UnicodeError):
            host, port = parse_endpoint(text, self._default_port)
            if host.lower().startswith("fe80:") and "%" not in host:
                self.failures[text] = f"is link-local. Add the interface, as in {host}%eth0."
                return None
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
            return address_of(min(found, key=lambda each: each[0] != socket.AF_INET)[4])
        return None


def _find_nearby(text: str, nearby: Mapping[str, MdnsService]) -> Address | None:
    wanted = text.strip().casefold()
    if _IP_LITERAL.fullmatch(wanted):  # anyone can advertise such a name
        return None
    for instance, service in sorted(nearby.items()):
        if wanted in (
            name.casefold() for name in (instance, service.name, sanitized_name(service.name))
        ):
            return service.address
    return None
