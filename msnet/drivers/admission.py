"""Bridge admission: peers on the stored list may join, and those at the addresses of --allow."""

import contextlib
import ipaddress
import logging
import re
import shlex
from typing import Annotated

from cachetools import FIFOCache

from msnet.drivers.driver import DriverNode, option
from msnet.errors import MsnetError, did_you_mean, printable
from msnet.model.address import sanitized_name, unescape
from msnet_netdriver.neighbours import ArpNeighbourTable
from msnet_protocol import bridge
from msnet_protocol.units import NEVER, SECOND

OPEN_TIME = 600 * SECOND
MAX_ADMITTED = 256
_MAX_TURNED_AWAY = 8  # that are reported
_TURNED_AWAY_TIME = 120 * SECOND

AllowOption = Annotated[
    list[str], option("Only this address or network may join.", "NETWORK", max_length=256)
]
Network = ipaddress.IPv4Network | ipaddress.IPv6Network

log = logging.getLogger(__name__)


def shown_name(name: str) -> str:
    """Return a peer's name as it is displayed and stored."""
    return sanitized_name(name)[:60].strip()


def folded(entry: str) -> str:
    """Return an entry for comparing. A Mac's name has a curly apostrophe, which nobody types."""
    return entry.casefold().replace("\u2019", "'")


def address_in(text: str) -> str | None:
    """Return the canonical IP address, without an interface, or None if the text is not one."""
    with contextlib.suppress(ValueError):
        return str(ipaddress.ip_address(text.strip().strip("[]").partition("%")[0]))
    return None


def networks_in(texts: list[str]) -> list[Network]:
    return [_network(word) for text in texts for word in text.replace(",", " ").split() or [""]]


def _network(text: str) -> Network:
    try:
        return ipaddress.ip_network(text.strip("[]").partition("%")[0], strict=False)
    except ValueError:
        raise MsnetError(
            f"'{printable(text)[:60]}' is no IP address or network. Write 10.0.0.5, or 10.0.0.0/24."
        ) from None


class BridgeAdmission(bridge.PeerAdmissionPolicy):
    def __init__(
        self,
        node: DriverNode,
        name: str,
        allow: list[str],
        has_names: bool,
        has_credentials: bool = False,
    ) -> None:
        self.has_names = has_names  # or else its peers are known by their addresses
        self.networks = networks_in(allow)
        self.keeps_list = bool(allow) or not has_credentials
        self._name = name
        self._node = node
        self._now = node.now
        self._open_until = -NEVER
        self._neighbours = ArpNeighbourTable()
        self._turned_away = FIFOCache[str, tuple[int, str]](_MAX_TURNED_AWAY)  # when and why
        self._asked_as = FIFOCache[str, str](_MAX_TURNED_AWAY)  # the entry of each, by host

    @property
    def admitted(self) -> list[str]:
        return self._node.admitted or []

    @property
    def seconds_open(self) -> int:
        return max(0, -((self._now() - self._open_until) // SECOND))

    @property
    def turned_away(self) -> list[str]:
        since, refusals = self._now() - _TURNED_AWAY_TIME, self._turned_away.items()
        return [printable(f"{host} {why}") for host, (at, why) in refusals if at > since]

    @property
    def admittable(self) -> list[str]:
        """The entries that would admit those who were lately turned away for the lack of one."""
        since, refusals = self._now() - _TURNED_AWAY_TIME, self._turned_away.items()
        hosts = (host for host, (at, _) in refusals if at > since)
        return list(dict.fromkeys(filter(None, map(self._asked_as.get, hosts))))

    def start(self) -> None:
        """On a bridge's first run, admit anyone for a while, unless --allow or a secret is set."""
        if self._node.admitted is None:
            self._node.admitted = []
            if self.keeps_list and not self.networks:
                self.open()

    def open(self, duration: int = OPEN_TIME) -> None:
        self._open_until = self._now() + duration
        self._turned_away.clear()

    def shut(self) -> None:
        self._open_until = -NEVER

    def parse_entry(self, text: str, must_be_listed: bool) -> str:
        """Return the list entry that PEER in `bridge admit` stands for, or raise MsnetError."""
        entry, bridge_name = address_in(text) or shown_name(text), unescape(self._name)
        if listed := [each for each in self.admitted if folded(each) == folded(entry)]:
            return listed[0]
        if must_be_listed:
            hint = did_you_mean(entry, self.admitted)
            if (address := address_in(text)) and _contains(self.networks, address):
                raise MsnetError(
                    f"{entry} is let in by --allow. Remove the bridge, and add it without that."
                )
            raise MsnetError(
                f"{bridge_name} has not admitted {entry}.{hint} See `msnet bridge list`."
            )
        is_bad_address = not address_in(text) and re.fullmatch(r"(\d+\.){3}\d+\S*", entry)
        if not text.strip() or is_bad_address or not (self.has_names or address_in(text)):
            wanted = "a name or one IP address" if self.has_names else "one IP address"
            raise MsnetError(f"'{entry}' is no peer of {bridge_name}. Give {wanted}, with no port.")
        if len(self.admitted) >= MAX_ADMITTED:
            raise MsnetError(f"{bridge_name} admits {MAX_ADMITTED} peers, the limit. Remove some.")
        return entry

    def allows_address(self, host: str) -> bool:
        return not self.networks or self._is_open or bool(self.admitted) or self._is_allowed(host)

    def refusal_reason(self, host: str, name: str) -> str | None:
        if not self.keeps_list or self._is_open or self._is_known(host, name):
            self._asked_as.pop(host, None)
            return ""
        peer = self._asked_as[host] = self._entry_for(host, name)
        if not self.networks:
            command = f"msnet bridge admit {_quoted(unescape(self._name))} {_quoted(peer)}"
            called = f"calls itself {peer}, and " * (peer != address_in(host))
            return f"{called}is not admitted. If it belongs here, run `{command}`."
        others = self._cross_version_networks(host)
        singles = [str(each[0]) for each in others if each.num_addresses == 1]
        is_probing = others and self._neighbours.probe([host, *singles])
        return None if is_probing else bridge.NOT_ALLOWED

    def record_joined(self, host: str, name: str) -> None:
        self._turned_away.pop(host, None)
        if self._is_open and not self._is_known(host, name):
            self._node.admitted = [*self.admitted, self._entry_for(host, name)]

    def record_turned_away(self, host: str, why: str) -> None:
        if self._turned_away.pop(host, (0, ""))[1] != why:
            log.warning("bridge %s: %s %s", self._name, host, why)
        self._turned_away[host] = self._now(), why

    def forget_turned_away(self) -> None:
        self._turned_away.clear()

    @property
    def _is_open(self) -> bool:
        return self._now() < self._open_until and len(self.admitted) < MAX_ADMITTED

    def _entry_for(self, host: str, name: str) -> str:
        """Return the peer's name, or its address if the name is empty or looks like an address."""
        shown = shown_name(name) if name.strip() else ""
        return shown if shown and not address_in(shown) else address_in(host) or host

    def _is_known(self, host: str, name: str) -> bool:
        if host in self.admitted:
            return True
        entries = {address_in(host), folded(self._entry_for(host, name))}
        return not entries.isdisjoint(map(folded, self.admitted)) or self._is_allowed(host)

    def _is_allowed(self, host: str) -> bool:
        """Return whether --allow covers the host, or its machine in the other IP version."""
        if _contains(self.networks, host):
            return True
        others = self._cross_version_networks(host)
        return bool(others) and any(
            _contains(others, a) for a in self._neighbours.other_addresses(host)
        )

    def _cross_version_networks(self, host: str) -> list[Network]:
        """Return the allowed networks of the IP version that `host` does not use."""
        version = 6 if ":" in host else 4
        return [each for each in self.networks if each.version != version and self.has_names]


def _contains(networks: list[Network], host: str) -> bool:
    return any(ipaddress.ip_address(host.partition("%")[0]) in each for each in networks)


def _quoted(word: str) -> str:
    """Quote a word for a shell. Double quotes read better around an apostrophe, where safe."""
    return f'"{word}"' if re.fullmatch(r"[\w .-]*'[\w .'-]*", word) else shlex.quote(word)
