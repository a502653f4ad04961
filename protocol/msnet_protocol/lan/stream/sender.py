"""The event stream to one host: grouping, numbering, and repair when the receiver reports loss."""

from collections.abc import Callable
from functools import partial

from msnet_protocol.clock import PeerClockEstimator
from msnet_protocol.codec import wrap
from msnet_protocol.lan import records, wire
from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.records import CELLS, EVENT, PacketRecord
from msnet_protocol.lan.recovery.losses import PacketLossReport
from msnet_protocol.lan.recovery.missed_state import OutageMidiStateTracker
from msnet_protocol.lan.recovery.repeats import RedundantPacketSender, RetransmitTokenBucket
from msnet_protocol.lan.recovery.route_state import SharedRouteControllerState
from msnet_protocol.lan.recovery.send_journal import SenderRecoveryJournal
from msnet_protocol.lan.reliable.cues import MAX_CUE_BYTES, ReliableCueSender
from msnet_protocol.lan.reliable.ordered_messages import OnOutcome, OrderedMessageSender, is_ordered
from msnet_protocol.lan.reliable.program_order import ProgramChangeHoldQueue, selects_program
from msnet_protocol.lan.reliable.transfer import Transmit
from msnet_protocol.lan.settings import LatencyProfile
from msnet_protocol.lan.stream.compensation import JitterCompensationDelay
from msnet_protocol.lan.stream.grouping import EventPacketBuilder
from msnet_protocol.lan.stream.sending_slot import SendingSlot
from msnet_protocol.lan.wire import PacketKind, PacketRecordType, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import SHORT_SIZE
from msnet_protocol.midi.show_cues import is_show_cue
from msnet_protocol.units import MS, NEVER

REPAIR_INTERVAL = 25 * MS
TAIL_WAIT = 60 * MS  # after a pause this long, ask whether the last packet arrived
_MAX_SOURCES = 4096
_EVENTS, _BEAT = PacketKind.EVENTS, PacketRecordType.BEAT


class EventStreamSender:
    def __init__(
        self,
        link: int,
        profile: LatencyProfile,
        repairs: bool,
        repeat_budget: RetransmitTokenBucket,
        slot: SendingSlot,
        shared: SharedRouteControllerState,
        clock: PeerClockEstimator,
        counters: LinkCounters,
        transmit: Transmit,
        cues: ReliableCueSender,
        on_lost: Callable[[RouteHeader, Event], None],
    ) -> None:
        self.next_sequence = self.next_serial = link
        self._matters_before = link  # later packets hold only resting heartbeats
        self.group = EventPacketBuilder(profile.group, slot)
        self.messages = OrderedMessageSender(
            link, counters, self._add, self._close_group, transmit, on_lost
        )
        self._cues = cues
        self.last_sent_at = -NEVER
        self._link = link
        self.span = profile.group
        self._repairs = repairs
        self._clock = clock
        self._counters = counters
        self._transmit = transmit
        self.compensation = JitterCompensationDelay(profile)
        self._shared = shared
        self._journal = SenderRecoveryJournal(link, shared)
        self._repeats = RedundantPacketSender(repeat_budget)
        self._waiting = ProgramChangeHoldQueue(self.messages.has_dumps_of)
        self._sent: dict[int, tuple[int, int, bytes]] = {}  # the packets that a report can name
        self._closed: list[list[PacketRecord]] = []  # packets that leave at the next poll
        self._last_dates: dict[int, int] = {}
        self._reported = PacketLossReport(link, 0, link, 0)
        self._next_repair = 0
        self._is_lossy = False

    @property
    def delay(self) -> int:
        return self.span + self.compensation.value

    def next_delay(self, now: int) -> int:
        """Return the delay of the next event. After a rest, `auto` may change it in one step."""
        return self.span + self.compensation.value_at(self._clock.worst_transit, now)

    @property
    def deadline(self) -> int:
        if self._closed:
            return 0
        return min(
            self.group.deadline,
            self._repeats.deadline,
            self.messages.deadline,
            self._repair_date(),
        )

    @property
    def report_wanted_at(self) -> int:
        """When to ask for a loss report. While packets flow, the receiver sees gaps by itself."""
        if self.messages.awaits_report:
            return 0
        settled = self._journal.intact_before if self._repairs else self._reported.heard_before
        if min(settled, self._reported.heard_before) >= self._matters_before or self.group.records:
            return NEVER
        return self.last_sent_at + (0 if self._is_lossy else TAIL_WAIT)

    @property
    def is_stalled(self) -> bool:
        """Whether sending is blocked until a loss report comes."""
        return self.messages.is_window_full or (
            bool(self._waiting.queues) and self.messages.awaits_report
        )

    def has_unconfirmed(self, source: int) -> bool:
        """Return whether the source has unconfirmed dumps, or events that wait for them."""
        return source in self._waiting.queues or self.messages.has_dumps_of(source)

    def is_busy_with(self, source: int) -> bool:
        return source in self._waiting.queues or self.messages.is_busy_with(source)

    def put(
        self, route: RouteHeader, events: list[Event], on_outcome: OnOutcome | None = None
    ) -> int:
        """Queue one event or a run. Return when its group is to leave, or 0 for a poll now."""
        event, source = events[0], route.source
        is_special = on_outcome or route.is_reliable or not SHORT_SIZE[event.raw[0]]
        if is_special or self._waiting.queues or self.messages.has_dumps_of(source):
            if len(events) > 1:
                return min([self.put(route, [each], on_outcome) for each in events])
            if self._must_wait(source, event.raw, bool(on_outcome)):
                if source not in self._waiting.queues:
                    self._close_group()  # the sooner the dumps leave, the sooner they are confirmed
                send_later = partial(self._put, route, event, on_outcome)
                self._waiting.add(source, send_later, selects_program(event.raw), len(event.raw))
                return 0
            if is_special:
                self._put(route, event, on_outcome)
                return 0
        self._add_short(route, events)
        return self.group.deadline

    def _add_short(self, route: RouteHeader, events: list[Event]) -> None:
        if events[0].date < (last := self._last_dates.get(route.source, -NEVER)):
            events = [Event(event.raw, max(event.date, last)) for event in events]
        self._last_dates[route.source] = events[-1].date
        self.group.add_short(route, events)

    def _must_wait(self, source: int, raw: bytes, is_confirmed: bool) -> bool:
        if source in self._waiting.queues:
            return not self._waiting.may_overtake(source, raw)
        # An event sent with confirmation stays behind the dumps anyway.
        return not is_confirmed and self.messages.has_dumps_of(source) and selects_program(raw)

    def _put(self, route: RouteHeader, event: Event, on_outcome: OnOutcome | None = None) -> None:
        raw = event.raw
        if self._is_cue(route, raw):
            self._send_cue(self._cues.add(route, event, event.date + self.delay, on_outcome))
            return
        if on_outcome or is_ordered(raw):
            self.messages.put(route, event, self.delay, on_outcome)
            return
        if SHORT_SIZE[raw[0]]:
            self._add_short(route, [event])
        else:
            record = PacketRecord(PacketRecordType.EVENT, event.date, route, raw)
            self._add(record)
            self._last_dates[route.source] = record.date

    def _is_cue(self, route: RouteHeader, raw: bytes) -> bool:
        if not self._repairs or len(raw) > MAX_CUE_BYTES:
            return False
        if route.is_reliable:
            return not (is_ordered(raw) and self.messages.has_dumps_of(route.source))
        return is_show_cue(raw)

    def _send_cue(self, record: PacketRecord | None) -> None:
        """Send a cue at once, or a later cue on a faster lane would have to wait for it."""
        if record:
            self._add(record)
            self._close_group()

    def resend_cues(self, cues: list[PacketRecord], now: int) -> None:
        for record in cues:
            self.group.add(record)
        self.flush(now)

    def add_missed_states(
        self, missed: dict[tuple[int, int, int], OutageMidiStateTracker], heard_at: int
    ) -> None:
        """Add an `OutageMidiStateTracker` for each source, destination and port.

        Call it after `close`.
        Events that were due after the host was last heard count as possibly lost.
        """
        first = self._journal.intact_before
        for key, settings, is_intact in self._journal.open_routes():
            if key not in missed:
                missed[key] = OutageMidiStateTracker(settings)
            if not is_intact and first < self.next_sequence - wire.REPORT_WINDOW:
                missed[key].mark_uncertain(None)
        for number, (date, delay, encoded) in self._sent.items():
            is_played = number < first and date + self.span + delay < heard_at
            for record in () if is_played else records.decode(encoded, date):
                route = record.route
                keys = [(route.source, each, route.port) for each in route.destinations]
                for event in record.events() if record.type in (CELLS, EVENT) else ():
                    for key in filter(missed.__contains__, keys):
                        missed[key].mark_uncertain(event.raw)

    def put_control_record(self, record: PacketRecord, is_urgent: bool) -> None:
        if record.type == PacketRecordType.LEAVE and record.route.source in self._waiting.queues:
            self._waiting.add(record.route.source, partial(self._add, record), False, 0)
            return
        self._add(record)
        if is_urgent:
            self._close_group()

    def end(self, route: RouteHeader, date: int, is_cut: bool) -> None:
        if route.source in self._waiting.queues:
            self._waiting.add(route.source, partial(self._end, route, date, is_cut), False, 0)
        else:
            self._end(route, date, is_cut)

    def _end(self, route: RouteHeader, date: int, is_cut: bool) -> None:
        payload = wire.CUT if is_cut else b""
        self._send_cue(self._cues.end(route, date, date + self.delay, payload))
        self._add(PacketRecord(PacketRecordType.END, date, route, payload))
        if len(self._last_dates) > _MAX_SOURCES:
            self._last_dates.clear()

    def handle_report(self, report: PacketLossReport, now: int) -> None:
        if not self._reported.heard_before <= report.heard_before <= self.next_sequence:
            return
        missing = self.messages.handle_report(report)
        queueing = report.slowest_transit - self._clock.best_transit
        if self._repairs:
            self._repeats.handle_report(report.lost > self._reported.lost, queueing, now)
            self._is_lossy = self._repeats.is_lossy(now)
            self._journal.handle_report(report)
            for sequence in sorted(missing):
                self._repeat(sequence)
        self._reported = report

    def poll(self, now: int) -> None:
        self._is_lossy = self._repeats.is_lossy(now)
        self.messages.poll(now, now - self.span, self.delay, self._clock.round_trip)
        if self._waiting.queues:
            self._waiting.send_ready()
        self._send_closed(now)
        if now >= self.group.deadline:
            self._send_group(now)
        if now >= self._repair_date():
            self._restate(now)
        for sequence in self._repeats.take(now):
            self._repeat(sequence)

    def send_now(self, now: int) -> int:
        """Do only the part of `poll` that a note needs. Return when a whole poll is needed."""
        is_due = self._closed or now >= self.group.deadline
        if not is_due or now - self.last_sent_at >= wire.IDLE_AFTER:
            return 0
        if self._is_lossy or self._journal.needs_repair:
            return 0
        self._send_group(now)
        report_at = now + TAIL_WAIT if self._matters_before == self.next_sequence else NEVER
        return 0 if self.messages.in_flight else min(self._repeats.deadline, report_at)

    def close(self, now: int) -> None:
        self._waiting.send_ready(is_forced=True)
        self.flush(now)
        self.messages.close()

    def flush(self, now: int) -> None:
        self._close_group()
        self._send_closed(now)

    def _send_group(self, now: int) -> None:
        if self.compensation.follows_jitter:
            self.compensation.adjust(self._clock.worst_transit, now)
        self._close_group()
        self._send_closed(now)

    def _close_group(self) -> int:
        """Turn the group into packets. Return the sequence from which later events travel."""
        for packet in self.group.take():
            sequence = self.next_sequence + len(self._closed)
            for record in packet if self._repairs else ():
                self._shared.follow_later(self._journal.follow, record, sequence)
            self._closed.append(packet)
        return self.next_sequence + len(self._closed)

    def _send_closed(self, now: int) -> None:
        packets, self._closed = self._closed, []
        compensation = self.compensation.value
        for contents in packets:
            sequence, date = self.next_sequence, contents[0].date
            self.next_sequence += 1
            if matters := contents[0].type != _BEAT or not all(map(_is_resting, contents)):
                self._matters_before = self.next_sequence
            self._sent[sequence] = date, self.span + compensation, records.encode(contents, date)
            self._sent.pop(sequence - wire.REPORT_WINDOW, None)
            if self.messages.in_flight:
                self.messages.record_sent(contents, sequence, now)
            size = self._send(sequence)
            if matters and self._repairs and self._repeats.plan(sequence, size, compensation, now):
                self._repeat(sequence)
            self.last_sent_at = now

    def _add(self, record: PacketRecord) -> None:
        last_date = self._last_dates.get(record.route.source, record.date)
        record.date = max(record.date, last_date)
        self.group.add(record)

    def _repair_date(self) -> int:
        if (
            self.group.records
            or not self._repairs
            or self._journal.intact_before == self.next_sequence
        ):
            return NEVER
        if self._journal.needs_repair:
            return self._next_repair
        if self._is_lossy:  # on a bad link, do not wait for a loss report
            return max(self._next_repair, self.last_sent_at + REPAIR_INTERVAL)
        return NEVER

    def _restate(self, now: int) -> None:
        first = self.next_sequence
        for record_type, route, payload in list(self._journal.restate()):
            self._add(PacketRecord(record_type, now - self.span, route, payload))
        self.flush(now)
        self._journal.record_restatement(range(first, self.next_sequence))
        self._next_repair = now + REPAIR_INTERVAL * (1 + (self.next_sequence - first) // 4)

    def _repeat(self, sequence: int) -> None:
        if sequence in self._sent:
            self._counters.repeats_sent += 1
            self._send(sequence)

    def _send(self, sequence: int) -> int:
        date, delay, encoded = self._sent[sequence]
        serial = wrap(self.next_serial)
        body = wire.EVENTS_HEAD.pack(self._link, serial, wrap(sequence), date, delay) + encoded
        self.next_serial += 1
        self._counters.packets_sent += 1
        self._transmit(_EVENTS, body)
        return len(body)


def _is_resting(record: PacketRecord) -> bool:
    """Return whether it is a resting heartbeat, which is neither repeated nor confirmed."""
    return record.type == _BEAT and record.payload[0] == wire.HeartbeatKind.RESTING
