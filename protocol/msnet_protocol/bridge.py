"""What the machines of RTP-MIDI and Network MIDI 2.0 have in common, and tell their driver."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER

MAX_PEERS = 32
MAX_QUEUED_BYTES = 32 * 2**20  # for one peer
BURST, BURST_INTERVAL = 4, 1 * MS  # a dump goes out at this pace, or it would overrun the peer
_BOOKKEEPING_BYTES = 64

Address = tuple[str, int]


class Datagram(NamedTuple):
    data: bytes
    address: Address
    socket: int = 0  # which of our consecutive ports it leaves by


@dataclass(slots=True)
class Joined:
    peer: int
    name: str


@dataclass(slots=True)
class Heard:
    peer: int
    events: list[Event]


@dataclass(slots=True)
class Lost:
    """Some of the peer's events are gone for good, so what it holds down has to be released."""

    peer: int


@dataclass(slots=True)
class Left:
    peer: int


@dataclass(slots=True)
class Trouble:
    text: str


Notice = Joined | Heard | Lost | Left | Trouble


class Mailbox:
    """What a machine has to say, until its driver takes it."""

    def __init__(self) -> None:
        self.refused: Counter[str] = Counter()
        self.datagrams: list[Datagram] = []
        self.notices: list[Notice] = []

    def take(self) -> tuple[list[Datagram], list[Notice]]:
        taken = self.datagrams, self.notices
        self.datagrams, self.notices = [], []
        return taken


class Machine(Protocol):
    mailbox: Mailbox

    @property
    def deadline(self) -> int: ...

    def invite(self, addresses: list[Address]) -> None:
        """Keep a session open with each of these, from now on."""

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None: ...
    def send(self, peer: int, event: Event) -> None: ...
    def poll(self, now: int) -> None: ...
    def leave(self) -> None: ...


class Backlog:
    """The pieces that wait to go to one peer. A large event is cut up only as it leaves."""

    def __init__(self) -> None:
        self._events: deque[tuple[int, int, Iterator[bytes]]] = deque()
        self._bytes = 0
        self._next: tuple[int, bytes] | None = None
        self._free_at = 0

    @property
    def deadline(self) -> int:
        return self._free_at if self._next or self._events else NEVER

    def put(self, event: Event, pieces: Iterator[bytes]) -> bool:
        """Say whether there was room."""
        if self._bytes > MAX_QUEUED_BYTES:
            return False
        cost = len(event.raw) + _BOOKKEEPING_BYTES
        self._bytes += cost
        self._events.append((cost, event.date, pieces))
        return True

    def take(self, now: int, room: int, overhead: int = 0) -> Iterator[list[tuple[int, bytes]]]:
        """The dated pieces of each datagram that may leave now."""
        if now < self._free_at:
            return
        for _ in range(BURST):
            batch, size = [], 0
            while (piece := self._peek()) and size + len(piece[1]) + overhead <= room:
                batch.append(piece)
                size, self._next = size + len(piece[1]) + overhead, None
            if not batch:
                return
            yield batch
        self._free_at = now + BURST_INTERVAL

    def _peek(self) -> tuple[int, bytes] | None:
        while not self._next and self._events:
            cost, date, pieces = self._events[0]
            if piece := next(pieces, None):
                self._next = date, piece
            else:
                self._events.popleft()
                self._bytes -= cost
        return self._next


def clipped(name: str, size: int) -> bytes:
    return name.encode()[:size].decode(errors="ignore").encode()
