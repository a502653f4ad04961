"""The event streams between two hosts that have each checked that the other is live."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from msnet_protocol.clock import PeerClockEstimator
from msnet_protocol.codec import PacketRefusedError, build, parse, unwrap, wrap
from msnet_protocol.lan import wire
from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.envelope import Packet
from msnet_protocol.lan.notices import CueMissedNotice, Notice
from msnet_protocol.lan.probes import LaneStatus
from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.recovery.losses import PacketLossReport
from msnet_protocol.lan.recovery.missed_state import OutageMidiStateTracker
from msnet_protocol.lan.recovery.repeats import RetransmitTokenBucket
from msnet_protocol.lan.recovery.route_state import SharedRouteControllerState
from msnet_protocol.lan.reliable.cues import ReceivedCue, ReliableCueReceiver, ReliableCueSender
from msnet_protocol.lan.reliable.ordered_messages import is_ordered
from msnet_protocol.lan.reliable.program_order import selects_program
from msnet_protocol.lan.reliable.transfer import (
    BulkTransferReceiver,
    TransferMemoryBudget,
    Transmit,
)
from msnet_protocol.lan.settings import LANES, PROFILES, HostProtocolSettings
from msnet_protocol.lan.stream.receiver import EventStreamReceiver
from msnet_protocol.lan.stream.sender import EventStreamSender
from msnet_protocol.lan.stream.sending_slot import SendingSlot
from msnet_protocol.lan.wire import PacketKind, RouteHeader
from msnet_protocol.midi.event import Event


class CueSenderReceiverPair(NamedTuple):
    """The cue sender and receiver for one run of another host, kept over all of its links."""

    sender: ReliableCueSender
    receiver: ReliableCueReceiver


@dataclass(slots=True)
class TwoWayEventLane:
    """One lane of a link: a stream in each direction, for one latency profile."""

    sender: EventStreamSender
    receiver: EventStreamReceiver

    def status(self, number: int) -> LaneStatus:
        report = self.receiver.losses.report()
        return LaneStatus(
            number,
            wrap(self.sender.next_sequence),
            wrap(self.sender.next_serial),
            wrap(report.heard_before),
            wrap(max(report.dropped_before, report.heard_before - 2**30)),
            wrap(report.lost),
            min(report.slowest_transit, 2**32 - 1),
            report.missing.to_bytes((report.missing.bit_length() + 7) // 8),
        )

    def handle_status(self, status: LaneStatus, now: int) -> None:
        losses = self.receiver.losses
        losses.expect(
            unwrap(status.next_sequence, losses.heard_before),
            unwrap(status.next_serial, losses.next_serial),
        )
        report = PacketLossReport(
            unwrap(status.heard_before, self.sender.next_sequence),
            int.from_bytes(status.missing),
            unwrap(status.dropped_before, self.sender.next_sequence),
            status.lost,
            status.slowest_transit,
        )
        self.sender.handle_report(report, now)


class HostLink:
    """The lanes to and from one host. Both ends draw part of `id`, which defeats replays."""

    def __init__(
        self,
        link_id: int,
        hello: Any,
        settings: HostProtocolSettings,
        clock: PeerClockEstimator,
        counters: LinkCounters,
        budget: TransferMemoryBudget,
        repeat_budget: RetransmitTokenBucket,
        slot: SendingSlot,
        transmit: Transmit,
        notify: Callable[[Notice], None],
        cues: CueSenderReceiverPair,
        is_ready: Callable[[], bool],
    ) -> None:
        """Cues are accepted only while it `is_ready`: before that, they could not be played."""

        def on_lost(route: RouteHeader, event: Event) -> None:
            notify(CueMissedNotice(name, route, event))

        def receive_cue(record: PacketRecord, now: int) -> list[ReceivedCue]:
            if not is_ready():
                return []
            self._is_receipt_due = True
            return cues.receiver.receive(record, now)

        def open_lane(number: int) -> TwoWayEventLane:
            lane_id, profile = wrap(link_id + number), PROFILES.get(LANES[number], settings.profile)
            transfers = BulkTransferReceiver(budget, counters, transmit)
            sender = EventStreamSender(
                lane_id, profile, repairs, repeat_budget, slot, sent, clock, counters, transmit,
                cues.sender, on_lost,
            )  # fmt: skip
            receiver = EventStreamReceiver(
                name, lane_id, repairs, heard, clock, counters, transfers, notify,
                receive_cue, receivers,
            )  # fmt: skip
            return TwoWayEventLane(sender, receiver)

        receivers: list[EventStreamReceiver] = []
        self._cues = cues
        self._transmit = transmit
        self._is_receipt_due = False
        sent, heard = SharedRouteControllerState(), SharedRouteControllerState()
        self.setters_of = sent.setters_of
        name, repairs = hello.card.name, hello.repairs and settings.repair
        self.id = link_id
        self.lanes = {0: open_lane(0)}  # each opens when it is first used
        self.senders: dict[str, EventStreamSender] = {}  # a cache for `sender`
        self._dump_senders: dict[tuple[int, int], EventStreamSender] = {}  # by a route's two ends
        self._lanes_by_id: dict[bytes, TwoWayEventLane] = {}
        self._open_lane = open_lane
        self._own_profile = settings.profile

    @property
    def deadline(self) -> int:
        dates = [min(e.sender.deadline, e.receiver.deadline) for e in self.lanes.values()]
        return min(self._cues.receiver.deadline, *dates)

    @property
    def last_date(self) -> int:
        """The date of the latest event received."""
        return max(lane.receiver.last_date for lane in self.lanes.values())

    def sender(self, profile: str = "") -> EventStreamSender:
        has_own_lane = PROFILES.get(profile, self._own_profile) != self._own_profile
        number = LANES.index(profile) if has_own_lane else 0
        sender = self._lane(number).sender
        if profile in LANES:
            self.senders[profile] = sender
        return sender

    def sender_in_order(
        self, sender: EventStreamSender, route: RouteHeader, raw: bytes
    ) -> EventStreamSender:
        """Choose a sender that keeps dumps and programs behind the dumps of an earlier profile."""
        if not is_ordered(raw) and not (self._dump_senders and selects_program(raw)):
            return sender
        busy = {key: s for key, s in self._dump_senders.items() if s.has_unconfirmed(key[0])}
        keys = [(route.source, destination) for destination in route.destinations]
        sender = next((busy[key] for key in keys if key in busy), sender)
        self._dump_senders = busy | dict.fromkeys(keys if is_ordered(raw) else (), sender)
        return sender

    def receive_events(self, packet: Packet, now: int) -> bool:
        """Handle an EVENTS packet. Return True if it needs no poll afterwards."""
        lane = self._lanes_by_id.get(packet.body[:4]) or self._lane_of(packet)
        is_done = lane.receiver.receive_events(packet.body, packet.sent, now)
        return is_done and not self._is_receipt_due

    def receive_transfer(self, packet: Packet, now: int) -> None:
        lane = self._lane_of(packet)
        if packet.kind == PacketKind.PART:
            lane.receiver.receive_part(parse(wire.Part, packet.body), now)
        elif packet.kind == PacketKind.ACK:
            lane.sender.messages.receive_ack(parse(wire.Ack, packet.body), now)
        elif packet.kind == PacketKind.RECEIPT:
            self._cues.sender.receive_receipt(parse(wire.Receipt, packet.body), now)
        else:
            lane.receiver.transfers.receive_undo(parse(wire.Undo, packet.body))

    def status(self) -> list[LaneStatus]:
        return [lane.status(number) for number, lane in self.lanes.items()]

    def handle_status(self, lanes: list[LaneStatus], now: int) -> None:
        for status in lanes:
            if status.lane < len(LANES):
                self._lane(status.lane).handle_status(status, now)

    def poll(self, now: int) -> None:
        for lane in self.lanes.values():
            lane.sender.poll(now)
            lane.receiver.poll(now)
        if self._is_receipt_due or now >= self._cues.receiver.deadline:
            self._is_receipt_due = False
            receipt = self._cues.receiver.receipt(now) | {"link": self.id}
            self._transmit(PacketKind.RECEIPT, build(wire.Receipt, receipt))

    def missed_states(self, heard_at: int) -> dict[tuple[int, int, int], OutageMidiStateTracker]:
        """Return the state that each route may have missed. Call it after `close`."""
        found: dict[tuple[int, int, int], OutageMidiStateTracker] = {}
        for lane in self.lanes.values():
            lane.sender.add_missed_states(found, heard_at)
        return found

    def close(self, now: int) -> None:
        for lane in self.lanes.values():
            lane.sender.close(now)
            lane.receiver.close(now)
        self._cues.sender.handle_link_ended(now)

    def _lane_of(self, packet: Packet) -> TwoWayEventLane:
        number = wrap(int.from_bytes(packet.body[:4]) - self.id)
        if number >= len(LANES) or len(packet.body) < 4:
            raise PacketRefusedError("stale_link")
        lane = self._lanes_by_id[packet.body[:4]] = self._lane(number)
        return lane

    def _lane(self, number: int) -> TwoWayEventLane:
        if number not in self.lanes:
            self.lanes[number] = self._open_lane(number)
        return self.lanes[number]
