"""Ordered messages: events that must arrive whole and in order, even if late. Mostly SysEx.

One of up to four packets travels in the event stream, in numbered pieces that are resent when
reported missing. A larger one is transferred, and its source's later messages queue behind it.
Notes never enter these queues, so a note may overtake a message. A message overtakes nothing: each
is `behind` a sequence, and waits until the packets before that are played or given up.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msnet_protocol.codec import PacketRefusedError, build, parse, unwrap, wrap
from msnet_protocol.lan import wire
from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.notices import DeliveryOutcome
from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.recovery.losses import PacketLossReport
from msnet_protocol.lan.reliable.transfer import MAX_UNFINISHED, OutgoingBulkTransfer, Transmit
from msnet_protocol.lan.wire import MAX_PIECES, PIECE_BYTES, PacketRecordType, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import MAX_EVENT_BYTES
from msnet_protocol.midi.stream import is_dump
from msnet_protocol.units import NEVER, SECOND

MESSAGE_TIMEOUT = 3 * SECOND  # how long a missing piece is tried for
MAX_QUEUED_BYTES = 4 * MAX_EVENT_BYTES  # to one host
MAX_BYTES_IN_FLIGHT = 96 * 1024  # so that a bank of dumps does not overrun the receiver's socket
_MAX_ORDINALS_AHEAD = 4096
_BOOKKEEPING_BYTES = 64  # charged for each message, so that tiny ones are bounded too

OnOutcome = Callable[[DeliveryOutcome], None]


def is_ordered(raw: bytes) -> bool:
    """Return True for a dump or large event. A short real-time SysEx travels with the notes."""
    return len(raw) > PIECE_BYTES or is_dump(raw)


@dataclass
class _UnconfirmedMessage:
    route: RouteHeader
    event: Event
    on_outcome: OnOutcome | None
    behind: int = 0
    sequences: list[int] = field(default_factory=list)
    give_up_at: int = NEVER

    @property
    def piece_count(self) -> int:
        return -(-len(self.event.raw) // PIECE_BYTES)

    @property
    def cost(self) -> int:
        return len(self.event.raw) + _BOOKKEEPING_BYTES

    @property
    def needs_transfer(self) -> bool:
        return self.piece_count > MAX_PIECES or self.route.source == wire.NODE


class OrderedMessageSender:
    def __init__(
        self,
        link: int,
        counters: LinkCounters,
        add: Callable[[PacketRecord], None],
        close_group: Callable[[], int],
        transmit: Transmit,
        on_lost: Callable[[RouteHeader, Event], None],
    ) -> None:
        self._on_lost = on_lost
        self._link = link
        self._counters = counters
        self._add = add
        self._close_group = close_group
        self._transmit = transmit
        self._queues: dict[int, deque[_UnconfirmedMessage]] = {}
        self._transfers: dict[int, tuple[OutgoingBulkTransfer, _UnconfirmedMessage]] = {}
        self.in_flight: dict[int, _UnconfirmedMessage] = {}  # by wrapped ordinal
        self._dump_counts: Counter[int] = Counter()  # not yet confirmed, by source
        self._queued_bytes = self._bytes_in_flight = 0
        self._next_ordinal = self._next_transfer = link

    @property
    def deadline(self) -> int:
        deadlines = [transfer.deadline for transfer, _ in self._transfers.values()]
        if self.in_flight:
            deadlines.append(next(iter(self.in_flight.values())).give_up_at)
        return min(deadlines, default=NEVER)

    @property
    def awaits_report(self) -> bool:
        return bool(self.in_flight) and bool(next(iter(self.in_flight.values())).sequences)

    @property
    def is_window_full(self) -> bool:
        return self._bytes_in_flight >= MAX_BYTES_IN_FLIGHT

    def is_busy_with(self, source: int) -> bool:
        in_flight = (message.route.source for message in self.in_flight.values())
        return source in self._queues or source in self._transfers or source in in_flight

    def has_dumps_of(self, source: int) -> bool:
        return source in self._dump_counts

    def put(
        self, route: RouteHeader, event: Event, delay: int, on_outcome: OnOutcome | None
    ) -> None:
        message = _UnconfirmedMessage(route, event, on_outcome)
        self._queued_bytes += message.cost
        if is_ordered(event.raw):
            self._dump_counts[route.source] += 1
        if self._queued_bytes > MAX_QUEUED_BYTES:
            self._finish(message, DeliveryOutcome.REFUSED)
            return
        if message.needs_transfer and route.source != wire.NODE:
            message.behind = self._close_group()  # or it would overtake the open group
        self._queues.setdefault(route.source, deque()).append(message)
        self._advance(route.source, event.date, delay)

    def record_sent(self, packet: list[PacketRecord], sequence: int, now: int) -> None:
        for record in packet:
            is_piece = record.type == PacketRecordType.PIECE
            if is_piece and (message := self.in_flight.get(int.from_bytes(record.payload[:4]))):
                message.sequences.append(sequence)
                message.give_up_at = now + MESSAGE_TIMEOUT

    def handle_report(self, report: PacketLossReport) -> set[int]:
        """Finish the messages that arrived, and return the packets to resend."""
        wanted = set()
        for ordinal, message in list(self.in_flight.items()):
            missing = [s for s in message.sequences if not report.has_received(range(s, s + 1))]
            wanted |= {sequence for sequence in missing if sequence < report.heard_before}
            if message.sequences and not missing:
                self._finish_in_flight(ordinal, DeliveryOutcome.DELIVERED)
        return wanted

    def receive_ack(self, ack: Any, now: int) -> None:
        if ack.source in self._transfers:
            self._transfers[ack.source][0].receive_ack(ack, now)

    def poll(self, now: int, earliest_date: int, delay: int, round_trip: int) -> None:
        while self.in_flight and now >= next(iter(self.in_flight.values())).give_up_at:
            self._finish_in_flight(next(iter(self.in_flight)), DeliveryOutcome.UNCONFIRMED)
        for source, (transfer, message) in list(self._transfers.items()):
            if not transfer.outcome:
                transfer.poll(now, round_trip)
            if transfer.outcome:
                del self._transfers[source]
                self._counters.undos_sent += transfer.outcome == DeliveryOutcome.UNDONE
                self._finish(message, transfer.outcome)
        for source in list(self._queues):
            self._advance(source, earliest_date, delay)

    def close(self) -> None:
        waiting = [message for queue in self._queues.values() for message in queue]
        self._queues.clear()
        for transfer, _ in self._transfers.values():
            if not transfer.outcome:
                transfer.give_up()
        self.poll(NEVER, 0, 0, 0)
        for message in waiting:
            self._finish(message, DeliveryOutcome.REFUSED)

    def _advance(self, source: int, earliest_date: int, delay: int) -> None:
        queue = self._queues[source]
        while queue and source not in self._transfers:
            date = max(queue[0].event.date, earliest_date)
            if not queue[0].needs_transfer and not self.is_window_full:
                self._send_pieces(queue.popleft(), date)
            elif queue[0].needs_transfer and len(self._transfers) < MAX_UNFINISHED:
                self._start_transfer(queue.popleft(), date + delay)
            else:
                break
        if not queue:
            del self._queues[source]

    def _send_pieces(self, message: _UnconfirmedMessage, date: int) -> None:
        ordinal, count = wrap(self._next_ordinal), message.piece_count
        self._next_ordinal += 1
        self.in_flight[ordinal] = message
        self._bytes_in_flight += message.cost
        for index in range(count):
            data = message.event.raw[index * PIECE_BYTES : (index + 1) * PIECE_BYTES]
            piece = {"ordinal": ordinal, "index": index, "count": count, "data": data}
            self._add(
                PacketRecord(PacketRecordType.PIECE, date, message.route, build(wire.Piece, piece))
            )

    def _start_transfer(self, message: _UnconfirmedMessage, date: int) -> None:
        self._next_transfer += 1
        number, after = self._next_transfer, self._next_ordinal
        event = Event(message.event.raw, date)
        transfer = OutgoingBulkTransfer(
            self._link, number, after, message.behind, message.route, event, self._transmit
        )
        self._transfers[message.route.source] = transfer, message

    def _finish_in_flight(self, ordinal: int, outcome: DeliveryOutcome) -> None:
        message = self.in_flight.pop(ordinal)
        self._bytes_in_flight -= message.cost
        self._finish(message, outcome)

    def _finish(self, message: _UnconfirmedMessage, outcome: DeliveryOutcome) -> None:
        self._queued_bytes -= message.cost
        if is_ordered(message.event.raw):
            self._dump_counts -= Counter([message.route.source])
        self._counters.transfers_failed += outcome != DeliveryOutcome.DELIVERED
        if message.on_outcome:
            message.on_outcome(outcome)
        elif outcome != DeliveryOutcome.DELIVERED:
            self._on_lost(message.route, message.event)


@dataclass
class _PartialMessage:
    route: RouteHeader
    date: int
    behind: int
    pieces: list[bytes | None]


class ReassembledMessage(NamedTuple):
    route: RouteHeader
    event: Event
    behind: int


class OrderedMessageReceiver:
    """The reassembly of ordered messages, which delivers them in the order of sending."""

    def __init__(self, link: int, timeout: int) -> None:
        self._timeout = timeout
        self._next_ordinal = link
        self._assemblies: dict[int, _PartialMessage] = {}
        self._transferred: list[tuple[int, ReassembledMessage]] = []  # each after an ordinal
        self._waiting_since: dict[int, int] = {}  # when each ordinal was first known to exist
        self._known_before = link
        self.is_waiting = False  # a message is missing, or is held back

    @property
    def deadline(self) -> int:
        return self._waiting_since.get(self._next_ordinal, NEVER) + self._timeout

    @property
    def transferred_bytes(self) -> int:
        return sum(len(message.event.raw) + _BOOKKEEPING_BYTES for _, message in self._transferred)

    def waiting_beyond(self, sequence: int) -> list[ReassembledMessage]:
        """Return the transferred messages that wait until that packet is played or given up."""
        return [message for _, message in self._transferred if message.behind > sequence]

    def add_piece(
        self, route: RouteHeader, date: int, sequence: int, payload: bytes, now: int
    ) -> None:
        piece = parse(wire.Piece, payload)
        if not piece.index < piece.count <= MAX_PIECES:
            raise PacketRefusedError("malformed")
        ordinal = unwrap(piece.ordinal, self._next_ordinal)
        if ordinal < self._next_ordinal:
            return
        self._expect(ordinal + 1, now)
        assembly = self._assemblies.setdefault(
            ordinal, _PartialMessage(route, date, sequence, [None] * piece.count)
        )
        if len(assembly.pieces) == piece.count:
            assembly.pieces[piece.index] = piece.data

    def add_transferred(self, after: int, message: ReassembledMessage, now: int) -> None:
        after = unwrap(after, self._next_ordinal)
        self._expect(after, now)
        self._transferred.append((after, message))

    def take(self, played_before: int, now: int) -> Iterator[ReassembledMessage]:
        while True:
            for after, message in list(self._transferred):
                if after <= self._next_ordinal and message.behind <= played_before:
                    self._transferred.remove((after, message))
                    yield message
            assembly = self._assemblies.get(self._next_ordinal)
            if assembly and None not in assembly.pieces:
                if assembly.behind > played_before:
                    return
                route, raw = assembly.route, b"".join(filter(None, assembly.pieces))
                yield ReassembledMessage(
                    route, Event(raw, assembly.date, route.port), assembly.behind
                )
            elif now < self.deadline or self._next_ordinal == self._known_before:
                self.is_waiting = bool(self._waiting_since or self._transferred)
                return
            self._assemblies.pop(self._next_ordinal, None)
            self._waiting_since.pop(self._next_ordinal, None)
            self._next_ordinal += 1

    def _expect(self, before: int, now: int) -> None:
        self.is_waiting = True
        if before - self._next_ordinal > _MAX_ORDINALS_AHEAD:  # a long blackout: stop waiting
            self._next_ordinal = self._known_before = before - 1
            self._assemblies.clear()
            self._waiting_since.clear()
        self._waiting_since |= dict.fromkeys(range(self._known_before, before), now)
        self._known_before = max(self._known_before, before)
