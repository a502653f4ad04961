"""Stop-and-wait transfer of large events: send a packet, wait for its ACK, send the next.

    sender                                   when its attempts run out
    first packet  ──PART──▶  ◀──ACK──        give up               UNANSWERED
    later packet  ──PART──▶  ◀──ACK──        send UNDO             UNDONE
    last packet   ──PART──▶  ◀──ACK──        send UNDO             UNCONFIRMED

The receiver delivers nothing until it holds every packet.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cachetools import FIFOCache

from msnet_protocol.codec import PacketRefusedError, build, unwrap, wrap
from msnet_protocol.lan import wire
from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.notices import DeliveryOutcome
from msnet_protocol.lan.wire import PIECE_BYTES, PacketKind, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import MAX_EVENT_BYTES
from msnet_protocol.units import MS, NEVER, SECOND

ATTEMPTS = 16
TRANSFER_TIMEOUT = 5 * SECOND  # of silence, after which the receiver drops a transfer
MAX_UNFINISHED = 16  # from one host
MAX_UNFINISHED_BYTES = 4 * MAX_EVENT_BYTES  # from all hosts together
_MIN_ACK_TIMEOUT = 10 * MS
_MAX_BACK_OFF = 200 * MS
_MAX_REMEMBERED = 1024

Transmit = Callable[[PacketKind, bytes], None]


class OutgoingBulkTransfer:
    def __init__(
        self,
        link: int,
        number: int,
        after: int,
        behind: int,
        route: RouteHeader,
        event: Event,
        transmit: Transmit,
    ) -> None:
        self.outcome: DeliveryOutcome | None = None
        self.deadline = 0
        self._ids = {"link": link, "source": route.source, "transfer": wrap(number)}
        self._description = self._ids | {
            "size": len(event.raw),
            "after": wrap(after),
            "behind": wrap(behind),
            "date": event.date,
            "route": route._asdict() | {"flags": route.flags},
        }
        self._raw = event.raw
        self._transmit = transmit
        self._index = self._attempts = self._sent_at = self._round_trip = 0
        self._last_index = (len(event.raw) - 1) // PIECE_BYTES

    def poll(self, now: int, round_trip: int) -> None:
        if now < self.deadline:
            return
        if self._attempts == ATTEMPTS:
            self.give_up()
            return
        data = self._raw[self._index * PIECE_BYTES : (self._index + 1) * PIECE_BYTES]
        part = build(wire.Part, self._description | {"index": self._index, "data": data})
        self._transmit(PacketKind.PART, part)
        timeout = max(_MIN_ACK_TIMEOUT, 2 * max(round_trip, self._round_trip))
        backed_off = min(timeout << max(self._attempts - 1, 0), _MAX_BACK_OFF)
        self._attempts += 1
        self._sent_at, self.deadline = now, now + max(timeout, backed_off)

    def receive_ack(self, ack: Any, now: int) -> None:
        if (ack.transfer, ack.index) != (self._ids["transfer"], self._index) or self.outcome:
            return
        if self._attempts == 1:
            self._round_trip += (now - self._sent_at - self._round_trip) // 8
        if self._index == self._last_index:
            self.outcome = DeliveryOutcome.DELIVERED
        else:
            self._index, self._attempts, self.deadline = self._index + 1, 0, now

    def give_up(self) -> None:
        if self._index > 0:
            self._transmit(PacketKind.UNDO, build(wire.Undo, self._ids))
        if self._index == self._last_index:
            self.outcome = DeliveryOutcome.UNCONFIRMED
        else:
            self.outcome = DeliveryOutcome.UNDONE if self._index else DeliveryOutcome.UNANSWERED


@dataclass
class TransferMemoryBudget:
    """The bytes that unfinished transfers may still take."""

    left: int = MAX_UNFINISHED_BYTES


@dataclass
class _PartialBulkTransfer:
    number: int
    size: int
    heard_at: int
    data: bytearray = field(default_factory=bytearray)


class BulkTransferReceiver:
    """The transfers from one host: at most one for each source."""

    def __init__(
        self, budget: TransferMemoryBudget, counters: LinkCounters, transmit: Transmit
    ) -> None:
        self._budget = budget
        self._counters = counters
        self._transmit = transmit
        self._unfinished: dict[int, _PartialBulkTransfer] = {}
        self._finished = FIFOCache[int, int](_MAX_REMEMBERED)

    @property
    def deadline(self) -> int:
        if not self._unfinished:
            return NEVER
        return min(transfer.heard_at for transfer in self._unfinished.values()) + TRANSFER_TIMEOUT

    def receive_part(self, part: Any, now: int) -> bytes | None:
        """Return the event's bytes when this part completes them."""
        finished = self._finished.get(part.source)
        if finished is not None and unwrap(part.transfer, finished) <= finished:
            if part.transfer == finished:
                self._acknowledge(part)  # our last ACK was lost
            return None
        transfer = self._find(part, now)
        if transfer is None or part.index * PIECE_BYTES > len(transfer.data):
            return None
        transfer.heard_at = now
        if part.index * PIECE_BYTES == len(transfer.data):
            if len(part.data) != min(PIECE_BYTES, transfer.size - len(transfer.data)):
                raise PacketRefusedError("malformed")
            transfer.data += part.data
        self._acknowledge(part)
        if len(transfer.data) < transfer.size:
            return None
        self._drop(part.source)
        self._finished[part.source] = part.transfer
        return bytes(transfer.data)

    def receive_undo(self, undo: Any) -> None:
        transfer = self._unfinished.get(undo.source)
        if transfer and transfer.number == undo.transfer:
            self._drop(undo.source)

    def poll(self, now: int) -> None:
        for source, transfer in list(self._unfinished.items()):
            if now >= transfer.heard_at + TRANSFER_TIMEOUT:
                self._drop(source)

    def _find(self, part: Any, now: int) -> _PartialBulkTransfer | None:
        current = self._unfinished.get(part.source)
        if current and unwrap(part.transfer, current.number) <= current.number:
            return current if part.transfer == current.number else None
        if part.index != 0:
            return None
        if current:
            self._drop(part.source)
        if not 0 < part.size <= MAX_EVENT_BYTES:
            raise PacketRefusedError("too_large")
        if part.size > self._budget.left or len(self._unfinished) >= MAX_UNFINISHED:
            raise PacketRefusedError("too_many_transfers")
        self._budget.left -= part.size
        self._unfinished[part.source] = _PartialBulkTransfer(part.transfer, part.size, now)
        return self._unfinished[part.source]

    def _acknowledge(self, part: Any) -> None:
        self._counters.acks_sent += part.source != wire.NODE
        self._transmit(PacketKind.ACK, build(wire.Ack, part))

    def _drop(self, source: int) -> None:
        self._budget.left += self._unfinished.pop(source).size
