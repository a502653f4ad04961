"""Background file transfers on the bus, shaped like TCP with a fixed window."""

from collections.abc import Callable

from msnet_protocol.units import MS
from msnet_simulator.bus import MAX_FRAME, MIN_FRAME, SimulatedEthernetBus, SimulatedEthernetCard
from msnet_simulator.world import VirtualTimeScheduler

SEGMENT_BYTES = 1460
WINDOW = 8  # segments
_RETRANSMISSION = 200 * MS
_PAUSE = 100 * MS  # between files, on average


class SimulatedFileTraffic:
    """Two more stations that copy one file after another, and record how long each takes."""

    def __init__(self, world: VirtualTimeScheduler, bus: SimulatedEthernetBus, size: int) -> None:
        self.durations: list[float] = []
        self._world, self._bus = world, bus
        self._sender, self._receiver = bus.new_card(), bus.new_card()
        self._segments = -(-size // SEGMENT_BYTES)
        self._start()

    def _start(self) -> None:
        self._started_at = self._world.now
        self._sent = self._received = 0
        self._send_up_to(WINDOW)

    def _send_up_to(self, limit: int) -> None:
        while self._sent < min(limit, self._segments):
            self._sent += 1
            self._send(self._sender, MAX_FRAME, self._receive)

    def _receive(self) -> None:
        received = self._received = self._received + 1
        if received == self._segments:
            self.durations.append(self._world.now - self._started_at)
            self._world.at(self._world.now + self._world.random.uniform(0, 2 * _PAUSE), self._start)
        elif received % 2 == 0:
            file = self._started_at
            self._send(self._receiver, MIN_FRAME, lambda: self._acknowledge(file, received))

    def _acknowledge(self, file: float, received: int) -> None:
        if file == self._started_at:
            self._send_up_to(received + WINDOW)

    def _send(self, card: SimulatedEthernetCard, size: int, on_arrival: Callable[[], None]) -> None:
        def on_done(got_through: bool) -> None:
            if got_through:
                on_arrival()
            else:
                retry_at = self._world.now + _RETRANSMISSION
                self._world.at(retry_at, self._send, card, size, on_arrival)

        self._bus.send(card, size, on_done)
