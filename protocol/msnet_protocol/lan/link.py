"""The two event streams between two hosts that have each checked that the other is live."""

from collections.abc import Callable
from typing import Any

from msnet_protocol.clock import PeerClock
from msnet_protocol.codec import Refused, parse, unwrap, wrap
from msnet_protocol.lan import wire
from msnet_protocol.lan.envelope import Packet
from msnet_protocol.lan.losses import LossReport
from msnet_protocol.lan.notices import Counters, Notice
from msnet_protocol.lan.receiver import Receiver
from msnet_protocol.lan.sender import Sender
from msnet_protocol.lan.settings import Settings
from msnet_protocol.lan.transfer import Budget, IncomingTransfers, Transmit
from msnet_protocol.lan.wire import Kind

NO_STREAMS = {
    "next_sequence": 0,
    "next_serial": 0,
    "heard_before": 0,
    "dropped_before": 0,
    "lost": 0,
    "slowest_transit": 0,
    "missing": b"",
}


class Link:
    """Both ends draw part of `id`, so nothing recorded earlier can pass for this link's."""

    def __init__(
        self,
        link_id: int,
        hello: Any,
        settings: Settings,
        clock: PeerClock,
        counters: Counters,
        budget: Budget,
        transmit: Transmit,
        notify: Callable[[Notice], None],
    ) -> None:
        repairs = settings.repair and bool(hello.capabilities & wire.CAN_REPAIR)
        transfers = IncomingTransfers(budget, counters, transmit)
        self.id = link_id
        self.capabilities: int = hello.capabilities
        self.sender = Sender(link_id, settings.profile, repairs, clock, counters, transmit)
        self.receiver = Receiver(hello.name, link_id, repairs, clock, counters, transfers, notify)

    @property
    def deadline(self) -> int:
        return min(self.sender.deadline, self.receiver.deadline)

    def receive(self, packet: Packet, now: int) -> None:
        if packet.body[:4] != self.id.to_bytes(4):
            raise Refused("stale_link")
        if packet.kind == Kind.EVENTS:
            self.receiver.receive_events(packet.body, packet.sent, now)
        elif packet.kind == Kind.PART:
            self.receiver.receive_part(parse(wire.Part, packet.body), now)
        elif packet.kind == Kind.ACK:
            self.sender.parcels.receive_ack(parse(wire.Ack, packet.body), now)
        else:
            self.receiver.transfers.receive_undo(parse(wire.Undo, packet.body))

    def status(self) -> dict[str, Any]:
        report = self.receiver.losses.report()
        return {
            "next_sequence": wrap(self.sender.next_sequence),
            "next_serial": wrap(self.sender.next_serial),
            "heard_before": wrap(report.heard_before),
            "dropped_before": wrap(max(report.dropped_before, report.heard_before - 2**30)),
            "lost": wrap(report.lost),
            "slowest_transit": min(report.slowest_transit, 2**32 - 1),
            "missing": report.missing.to_bytes((report.missing.bit_length() + 7) // 8),
        }

    def note_status(self, status: Any, now: int) -> None:
        losses = self.receiver.losses
        losses.expect(
            unwrap(status.next_sequence, losses.heard_before),
            unwrap(status.next_serial, losses.next_serial),
        )
        report = LossReport(
            unwrap(status.heard_before, self.sender.next_sequence),
            int.from_bytes(status.missing),
            unwrap(status.dropped_before, self.sender.next_sequence),
            status.lost,
            status.slowest_transit,
        )
        self.sender.note_report(report, now)

    def poll(self, now: int) -> None:
        self.sender.poll(now)
        self.receiver.poll(now)

    def close(self, now: int) -> None:
        self.sender.flush(now)
        self.sender.parcels.close()
        self.receiver.close(now)
