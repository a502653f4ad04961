"""A switched or wireless network: no collisions, but delay, jitter, loss and duplicates."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from msnet_simulator.world import VirtualTimeScheduler


def _passes_all(datagram: bytes, source: Hashable, destination: Hashable) -> bool:
    return True


@dataclass
class SimulatedSwitch:
    """A network with impairments. Every field may be changed while the simulation runs."""

    world: VirtualTimeScheduler
    delay: float = 100
    jitter: float = 0  # uniform, either way; it reorders packets that are close together
    loss: float = 0
    burst: float = 1  # the mean number of packets lost in a row
    duplication: float = 0
    passes: Callable[[bytes, Hashable, Hashable], bool] = _passes_all
    _receivers: dict[Hashable, Callable[[bytes, Hashable], None]] = field(default_factory=dict)
    _in_burst: set[tuple[Hashable, Hashable]] = field(default_factory=set)

    def attach(self, address: Hashable, receive: Callable[[bytes, Hashable], None]) -> None:
        self._receivers[address] = receive

    def transmit(self, datagram: bytes, source: Hashable, destination: Hashable) -> None:
        random = self.world.random
        for address in self._receivers if destination is None else [destination]:
            if address == source or address not in self._receivers:
                continue
            if not self.passes(datagram, source, address) or self._loses((source, address)):
                continue
            for _ in range(1 + (random.random() < self.duplication)):
                delay = self.delay + random.uniform(-self.jitter, self.jitter)
                self.world.at(self.world.now + delay, self._receivers[address], datagram, source)

    def _loses(self, path: tuple[Hashable, Hashable]) -> bool:
        """Return whether a packet is lost, by a Gilbert model of the wanted loss and bursts."""
        if self.burst <= 1 or self.loss in (0, 1):
            return self.world.random.random() < self.loss
        recovery = 1 / self.burst
        chance = 1 - recovery if path in self._in_burst else recovery * self.loss / (1 - self.loss)
        is_lost = self.world.random.random() < chance
        (self._in_burst.add if is_lost else self._in_burst.discard)(path)
        return is_lost
