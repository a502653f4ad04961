"""The interface and helpers shared by the RTP-MIDI and Network MIDI 2.0 state machines."""

from collections import Counter, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message
from msnet_protocol.units import MS, NEVER

MAX_PEERS = 32
MAX_QUEUED_BYTES = 32 * 2**20  # for one peer
BURST, BURST_INTERVAL = 4, 1 * MS  # a dump goes out at this pace, or it would overrun the peer
_BOOKKEEPING_BYTES = 64
_LOSS_WINDOW = 256  # the packets and probes over which loss is measured
NOT_ALLOWED = "is not among the addresses of --allow."
FULL = f"finds no room: this bridge has {MAX_PEERS} peers, the limit."

Address = tuple[str, int]


class PeerAdmissionPolicy:
    """The rule for who may join, besides the peers that we invite. This base admits anyone."""

    def allows_address(self, host: str) -> bool:
        """Return whether a peer at that IP address could be admitted, under any name."""
        return True

    def refusal_reason(self, host: str, name: str) -> str | None:
        """Return why it is refused, completing "it …"; "" to admit it; None to not answer."""
        return "" if self.allows_address(host) else NOT_ALLOWED


ANYONE = PeerAdmissionPolicy()


class Datagram(NamedTuple):
    data: bytes
    address: Address
    socket: int = 0  # which of our ports it leaves by


@dataclass(slots=True)
class PeerJoinedNotice:
    peer: int
    name: str


@dataclass(slots=True)
class PeerEventsNotice:
    peer: int
    events: list[Event]


@dataclass(slots=True)
class PeerLostPacketsNotice:
    """Some of the peer's events are lost for good, so its held notes must be released."""

    peer: int


@dataclass(slots=True)
class PeerLeftNotice:
    """The peer has left or fallen silent. A silent one may join again under the same number."""

    peer: int
    heard_at: int


@dataclass(slots=True)
class PeerRefusedNotice:
    address: str
    why: str  # completes "it …"


Notice = (
    PeerJoinedNotice | PeerEventsNotice | PeerLostPacketsNotice | PeerLeftNotice | PeerRefusedNotice
)


class BridgePeerStatus(NamedTuple):
    peer: int
    name: str
    address: Address
    is_silent: bool
    round_trip: int | None
    loss: float
    workaround: str


class SessionQuality:
    """The recent round trip and packet loss of the session with one peer."""

    def __init__(self, window: int = _LOSS_WINDOW) -> None:
        self.round_trip: int | None = None
        self._losses: deque[bool] = deque(maxlen=window)
        self._is_probing = False

    @property
    def loss(self) -> float:
        return sum(self._losses) / max(len(self._losses), 1)

    def record_packet(self, missed_before: int) -> None:
        self._losses.extend([True] * min(missed_before, _LOSS_WINDOW))
        self._losses.append(False)

    def record_probe(self) -> None:
        if self._is_probing and self.round_trip is not None:  # some peers never answer
            self._losses.append(True)
        self._is_probing = True

    def record_answer(self, round_trip: int) -> None:
        old = round_trip if self.round_trip is None else self.round_trip
        self.round_trip, self._is_probing = old + (round_trip - old) // 4, False
        self._losses.append(False)

    def reset_loss(self) -> None:
        """Clear the loss history after an outage, which says nothing of the link as it is now."""
        self._losses.clear()


class StateMachineOutbox:
    """A state machine's datagrams and notices, queued until its driver takes them."""

    def __init__(self) -> None:
        self.refused: Counter[str] = Counter()
        self.datagrams: list[Datagram] = []
        self.notices: list[Notice] = []

    def take(self) -> tuple[list[Datagram], list[Notice]]:
        taken = self.datagrams, self.notices
        self.datagrams, self.notices = [], []
        return taken


class BridgeStateMachine(Protocol):
    mailbox: StateMachineOutbox

    @property
    def deadline(self) -> int: ...

    def invite(self, addresses: list[Address]) -> None:
        """Keep a session open with each of these, from now on."""

    def failure_of(self, invited: Address) -> str | None:
        """Return why it has no session, completing "it …"; "" if unknown; None if it has one."""

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None: ...
    def backlogs(self) -> Mapping[int, "PacedSendQueue"]: ...
    def send(self, peer: int, event: Event) -> bool: ...
    def poll(self, now: int) -> None: ...
    def report(self) -> list[BridgePeerStatus]: ...
    def handle_address_change(self, now: int) -> None:
        """Handle a change of this machine's IP address."""

    def dismiss_unadmitted(self) -> None:
        """End the session of each peer that would now be refused."""

    def leave(self) -> None: ...


class PacedSendQueue:
    """The paced queue of events for one peer. A large event is cut up only as it leaves."""

    def __init__(self) -> None:
        self.size = 0  # in bytes
        self._events: deque[tuple[Event, Iterator[bytes]]] = deque()
        self._next: tuple[int, bytes] | None = None
        self._free_at = 0

    @property
    def deadline(self) -> int:
        return self._free_at if self._next or self._events else NEVER

    def put(self, event: Event, pieces: Iterator[bytes]) -> bool:
        """Queue an event, and return whether there was room."""
        cost = self.size + _BOOKKEEPING_BYTES * len(self._events)
        if cost > MAX_QUEUED_BYTES * (2 if is_release_message(event.raw) else 1):
            return False
        self.size += len(event.raw)
        self._events.append((event, pieces))
        return True

    def wind_down(self) -> None:
        """Keep only the event in progress and the releases."""
        kept = (
            each for n, each in enumerate(self._events) if not n or is_release_message(each[0].raw)
        )
        self._events = deque(kept)
        self.size = sum(len(event.raw) for event, _ in self._events)

    def take(self, now: int, room: int, overhead: int = 0) -> Iterator[list[tuple[int, bytes]]]:
        """Yield the dated pieces of each datagram that may leave now."""
        if now < self._free_at:
            return
        for _ in range(BURST):
            batch, size = list[tuple[int, bytes]](), 0
            while (piece := self._peek()) and (
                not batch or size + len(piece[1]) + overhead <= room
            ):
                batch.append(piece)
                size, self._next = size + len(piece[1]) + overhead, None
            if not batch:
                return
            yield batch
        self._free_at = now + BURST_INTERVAL

    def _peek(self) -> tuple[int, bytes] | None:
        while not self._next and self._events:
            event, pieces = self._events[0]
            if piece := next(pieces, None):
                self._next = event.date, piece
            else:
                self._events.popleft()
                self.size -= len(event.raw)
        return self._next


def truncate_utf8(name: str, size: int) -> bytes:
    return name.encode()[:size].decode(errors="ignore").encode()


def decode_text(padded: bytes) -> str:
    return padded.partition(b"\0")[0].decode(errors="replace")


def format_address(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
