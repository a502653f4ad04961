"""The network paths to one host: one for each of our interfaces, each probed separately.

Every packet of the link goes over all of them, and the first to arrive wins.
"""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from msnet_protocol.units import MS, NEVER, SECOND

RETRY = 100 * MS
SUSPECT_AFTER = 1500 * MS
MAX_PATHS = MAX_ADDRESSES = 8
_DOWN_AFTER = 1 * SECOND  # of unanswered probes
_IN_USE_FOR = 60 * SECOND  # of unanswered probes, so that a path works as soon as it is back
_RETRY_IF_DOWN = 1 * SECOND
_SWITCH_RATIO = 0.7  # of the best path's round trip, below which another replaces it

Address = Hashable


@dataclass
class NetworkPath:
    network: str
    address: Address
    heard_at: int
    addresses: deque[Address] = field(default_factory=lambda: deque(maxlen=MAX_ADDRESSES))
    is_proven: bool = False  # a challenge has come back from this address
    probed_at: int = -NEVER
    unanswered_since: int = NEVER
    round_trip: float = NEVER

    def is_up(self, now: int) -> bool:
        return self.is_proven and now - self.unanswered_since < _DOWN_AFTER

    def to_probe(self, now: int) -> list[Address]:
        is_uncertain = not self.is_proven or now - self.unanswered_since >= RETRY
        self.probed_at, self.unanswered_since = now, min(self.unanswered_since, now)
        return [self.address, *(a for a in self.addresses if is_uncertain and a != self.address)]

    def next_check(self, now: int) -> int:
        if self.unanswered_since == NEVER:
            return self.heard_at + SUSPECT_AFTER
        return self.probed_at + (RETRY if self.is_up(now) else _RETRY_IF_DOWN)


class PeerNetworkPathTable:
    def __init__(self, network_of: Callable[[Address], str], address: Address, now: int) -> None:
        self.by_address: dict[Address, NetworkPath] = {}
        self._network_of = network_of
        self._by_network: dict[str, NetworkPath] = {}
        self.add(address, now)
        self.best = self.by_address[address]  # which the clock follows
        self.in_use = [address]

    def __len__(self) -> int:
        return len(self._by_network)

    @property
    def all(self) -> list[NetworkPath]:
        return list(self._by_network.values())

    def add(self, address: Address, now: int) -> bool:
        """Add an address, and return whether there was room."""
        network = self._network_of(address)
        if network not in self._by_network and len(self) >= MAX_PATHS:
            return False
        path = self._by_network.setdefault(network, NetworkPath(network, address, now))
        path.addresses.append(address)
        self.by_address = {a: each for each in self.all for a in (each.address, *each.addresses)}
        return True

    def record_answer(self, address: Address, round_trip: int, now: int) -> bool:
        """Record the answer to a probe, and return whether it came by the best path."""
        if not (path := self.by_address.get(address)):
            return False
        if address == path.address or not path.is_proven or now - path.unanswered_since > 3 * RETRY:
            smoothed = (3 * path.round_trip + round_trip) / 4
            path.round_trip = smoothed if path.is_up(now) else round_trip
            path.address, path.unanswered_since = address, NEVER
            path.is_proven, path.heard_at = True, now
        is_stuck = not self.best.is_proven or now - self.best.unanswered_since > 3 * RETRY
        if is_stuck or path.round_trip < _SWITCH_RATIO * self.best.round_trip:
            self.best = path
        self.update_in_use(now)
        return path is self.best

    def update_in_use(self, now: int) -> None:
        others = (p for p in self.all if p.is_proven and now - p.unanswered_since < _IN_USE_FOR)
        self.in_use = [self.best.address, *(p.address for p in others if p is not self.best)]
