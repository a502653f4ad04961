"""A 10 Mb/s IEEE 802.3 bus: carrier sense, collisions, jam, gap and binary exponential backoff.

Time and distance are counted here in bits. Stations are spread along the cable, and one that
starts before another's signal has reached it collides with that one.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from operator import itemgetter

from msnet_simulator.world import VirtualTimeScheduler

BITS_A_MICROSECOND = 10
SLOT, GAP, JAM, PREAMBLE = 512, 96, 32, 64
MIN_FRAME, MAX_FRAME = 64, 1518
MAX_ATTEMPTS, MAX_BACKOFF_EXPONENT = 16, 10
MAX_SPAN = SLOT // 2  # beyond it, a short frame could end before its collision is noticed
MAX_QUEUED_FRAMES = 1000
UDP_OVERHEAD = 14 + 20 + 8 + 4  # Ethernet, IP and UDP headers, and the frame's checksum


@dataclass(eq=False)
class SimulatedEthernetCard:
    position: int
    frames: deque[tuple[int, Callable[[bool], None]]] = field(default_factory=deque)
    ready_at: int = 0
    collisions: int = 0  # of the first frame


class SimulatedEthernetBus:
    def __init__(self, world: VirtualTimeScheduler, span: int = 100) -> None:
        self.busy_bits = 0  # spent on successful frames, with their preamble and gap
        self.frames_sent = self.frames_dropped = self.collisions = 0
        self._world = world
        self._span = span
        self._contenders: dict[SimulatedEthernetCard, None] = {}
        self._ends = {SimulatedEthernetCard(0): -GAP - span}  # who sent last, and until when
        self._cards = 0
        self._next_start: int | None = None
        self._stations: dict[
            Hashable, tuple[SimulatedEthernetCard, Callable[[bytes, Hashable], None]]
        ] = {}

    def new_card(self) -> SimulatedEthernetCard:
        """Return a new station's card. Golden-ratio steps spread any number of them evenly."""
        self._cards += 1
        return SimulatedEthernetCard(round(self._span * (self._cards * 0.618034 % 1)))

    def send(self, card: SimulatedEthernetCard, size: int, on_done: Callable[[bool], None]) -> None:
        """Queue a frame. `on_done` learns whether it got through."""
        if len(card.frames) >= MAX_QUEUED_FRAMES:
            self.frames_dropped += 1
            return
        card.frames.append((max(size, MIN_FRAME), on_done))
        if card not in self._contenders:
            card.ready_at = max(card.ready_at, math.ceil(self._world.now * BITS_A_MICROSECOND))
            self._contenders[card] = None
            self._schedule(self._start_of(card))

    def attach(self, address: Hashable, receive: Callable[[bytes, Hashable], None]) -> None:
        self._stations[address] = self.new_card(), receive

    def transmit(self, datagram: bytes, source: Hashable, destination: Hashable) -> None:
        def deliver(got_through: bool) -> None:
            for address in list(self._stations) if destination is None else [destination]:
                if got_through and address != source:
                    self._stations[address][1](datagram, source)

        self.send(self._stations[source][0], len(datagram) + UDP_OVERHEAD, deliver)

    def _start_of(self, card: SimulatedEthernetCard) -> int:
        """Return when a card would start: once it is ready, and the cable was quiet for the gap."""
        quiet_at = max(
            [end + abs(card.position - other.position) for other, end in self._ends.items()]
        )
        return max(card.ready_at, quiet_at + GAP)

    def _schedule(self, start: int) -> None:
        if self._next_start is None or start < self._next_start:
            self._next_start = start
            self._at(start + self._span, self._contend, start)

    def _contend(self, first_start: int) -> None:
        """Decide between success and collision, once the first signal has reached everyone."""
        if first_start != self._next_start:
            return
        starts: dict[SimulatedEthernetCard, int] = {}

        def first_heard_by(card: SimulatedEthernetCard) -> float:
            others = (item for item in starts.items() if item[0] is not card)
            return min(
                (start + abs(card.position - o.position) for o, start in others), default=math.inf
            )

        ready = [card for card in self._contenders if card.ready_at <= first_start + self._span]
        for card, start in sorted(((c, self._start_of(c)) for c in ready), key=itemgetter(1)):
            if start <= first_heard_by(card):
                starts[card] = start
        if len(starts) == 1:
            self._ends = {card: self._succeed(card, start) for card, start in starts.items()}
        else:
            self.collisions += 1
            self._ends = {c: self._collide(c, s, int(first_heard_by(c))) for c, s in starts.items()}
        self._next_start = None
        if self._contenders:
            self._schedule(min(map(self._start_of, self._contenders)))

    def _succeed(self, card: SimulatedEthernetCard, start: int) -> int:
        end = card.ready_at = start + PREAMBLE + 8 * card.frames[0][0]
        self._at(end + self._span, self._count_success, end - start + GAP)
        self._finish(card, True, end + self._span)
        return end

    def _collide(self, card: SimulatedEthernetCard, start: int, heard_at: int) -> int:
        end = card.ready_at = max(heard_at, start + PREAMBLE) + JAM
        card.collisions += 1
        if card.collisions == MAX_ATTEMPTS:
            self.frames_dropped += 1
            self._finish(card, False, end)
        else:
            slots = self._world.random.getrandbits(min(card.collisions, MAX_BACKOFF_EXPONENT))
            card.ready_at += slots * SLOT
        return end

    def _count_success(self, bits: int) -> None:
        self.frames_sent += 1
        self.busy_bits += bits

    def _finish(self, card: SimulatedEthernetCard, got_through: bool, bit: int) -> None:
        _, on_done = card.frames.popleft()
        card.collisions = 0
        if not card.frames:
            del self._contenders[card]
        self._at(bit, on_done, got_through)

    def _at(self, bit: int, action: Callable[..., None], argument: object) -> None:
        self._world.at(bit / BITS_A_MICROSECOND, action, argument)
