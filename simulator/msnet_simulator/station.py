"""A simulated machine: the real protocol, on a clock of its own."""

from collections.abc import Callable, Hashable
from random import Random
from typing import Protocol

from msnet_protocol.lan.host import HostProtocolOutput, HostProtocolStateMachine
from msnet_protocol.lan.notices import Notice
from msnet_protocol.lan.reliable.ordered_messages import OnOutcome
from msnet_protocol.lan.settings import HostProtocolSettings
from msnet_protocol.lan.wire import RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.units import NEVER
from msnet_simulator.world import VirtualTimeScheduler


class SimulatedNetworkMedium(Protocol):
    def attach(self, address: Hashable, receive: Callable[[bytes, Hashable], None]) -> None: ...

    def transmit(self, datagram: bytes, source: Hashable, destination: Hashable) -> None:
        """Send a datagram. A destination of None is every other station."""


class SimulatedHost:
    def __init__(
        self,
        world: VirtualTimeScheduler,
        medium: SimulatedNetworkMedium,
        settings: HostProtocolSettings,
        on_notice: Callable[[Notice], None],
        clock_offset: int = 0,
        drift_ppm: float = 0,
        address: Hashable = None,
        network_of: Callable[[Hashable], str] = lambda address: "",
    ) -> None:
        self.address = address or settings.name
        self.clock_offset = clock_offset
        self.is_running = True
        self._world = world
        self._medium = medium
        self._on_notice = on_notice
        self._rate = 1 + drift_ppm / 1e6
        self._wakes_at: float = NEVER
        self.host = HostProtocolStateMachine(
            settings, Random(world.random.getrandbits(64)), self.now, str, network_of
        )
        medium.attach(self.address, self._receive)
        self.wake()

    @property
    def now(self) -> int:
        return int(self._world.now * self._rate) + self.clock_offset

    def world_date(self, date: int) -> float:
        """Return the virtual time at which this station's clock reads `date`."""
        return (date - self.clock_offset + 0.5) / self._rate

    def send(
        self,
        host: str,
        route: RouteHeader,
        event: Event,
        on_outcome: OnOutcome | None = None,
        profile: str = "",
    ) -> None:
        if self.host.send(host, route, [event], on_outcome, profile):
            self.wake()

    def wake(self) -> None:
        date = max(self.world_date(self.host.deadline), self._world.now)
        if date < self._wakes_at:
            self._wakes_at = date
            self._world.at(date, self._on_timer, date)

    def leave(self) -> None:
        self._flush_output(self.host.leave(self.now))
        self.is_running = False

    def _receive(self, datagram: bytes, source: Hashable) -> None:
        if self.is_running:
            self.host.receive(datagram, source, self.now)
            self._poll()

    def _on_timer(self, date: float) -> None:
        if date == self._wakes_at:
            self._wakes_at = NEVER
            if self.is_running:
                self._poll()

    def _poll(self) -> None:
        self._flush_output(self.host.poll(self.now))
        self.wake()

    def _flush_output(self, output: HostProtocolOutput) -> None:
        for datagram, destination in output.datagrams:
            self._medium.transmit(datagram, self.address, destination)
        for notice in output.notices:
            self._on_notice(notice)
