"""The event stream from one host: reordered, dated on our clock, and repaired after a loss."""

import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec

from msnet_protocol.clock import PeerClockEstimator
from msnet_protocol.codec import PacketRefusedError, unwrap
from msnet_protocol.lan import records, wire
from msnet_protocol.lan.counters import LinkCounters
from msnet_protocol.lan.notices import (
    ControlRecordArrivedNotice,
    EventsArrivedNotice,
    Notice,
    RouteEndedNotice,
)
from msnet_protocol.lan.records import CELLS, EVENT, PacketRecord
from msnet_protocol.lan.recovery.losses import PacketLossTracker
from msnet_protocol.lan.recovery.receive_journal import ReceiverRecoveryJournal
from msnet_protocol.lan.recovery.route_state import SharedRouteControllerState
from msnet_protocol.lan.recovery.selection_guard import PostLossDataEntryFilter
from msnet_protocol.lan.reliable.cues import ReceivedCue
from msnet_protocol.lan.reliable.ordered_messages import (
    MESSAGE_TIMEOUT,
    OrderedMessageReceiver,
    ReassembledMessage,
)
from msnet_protocol.lan.reliable.transfer import MAX_UNFINISHED_BYTES, BulkTransferReceiver
from msnet_protocol.lan.wire import PacketRecordType, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message, starts_note
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.units import MS, NEVER, SECOND

STALE_AFTER = 500 * MS  # a note-on this late, and this long in transit, is not played
MAX_LEAD = 10 * SECOND  # how far ahead a peer may date an event
MAX_SOURCES = 4096
_GAP_MARGIN = 500  # a gap is given up on this many microseconds before what follows it is due


class _ReceivedPacket(msgspec.Struct, gc=False):
    sequence: int
    records: list[PacketRecord]  # dated on our clock
    due: int
    is_stale: bool
    sent: int


@dataclass(slots=True)
class _SourceReceiveProgress:
    last_sequence: int = -1
    last_date: int = -NEVER
    last_sent: int = -NEVER  # on its host's clock


class EventStreamReceiver:
    def __init__(
        self,
        host: str,
        link: int,
        is_repaired: bool,
        shared: SharedRouteControllerState,
        clock: PeerClockEstimator,
        counters: LinkCounters,
        transfers: BulkTransferReceiver,
        notify: Callable[[Notice], None],
        receive_cue: Callable[[PacketRecord, int], list[ReceivedCue]],
        lanes: list["EventStreamReceiver"],
    ) -> None:
        """The receiver adds itself to `lanes`, the receivers of its link."""
        lanes.append(self)
        self._lanes = lanes
        self._receive_cue = receive_cue
        self.losses = PacketLossTracker(link, counters)
        self.transfers = transfers
        self.last_date = 0
        self.last_heard_at = -NEVER
        self._margins: deque[int] = deque(maxlen=20)
        self._host = host
        self._is_repaired = is_repaired
        self._clock = clock
        self._counters = counters
        self._notify = notify
        self._messages = OrderedMessageReceiver(link, MESSAGE_TIMEOUT if is_repaired else 100 * MS)
        self._guard = PostLossDataEntryFilter()
        self._is_direct = False  # its events play on arrival, and so cannot be late
        self._next_sequence = link
        self._held: dict[int, _ReceivedPacket] = {}  # behind a gap that may yet be filled
        self._sources: dict[int, _SourceReceiveProgress] = {}
        self._shared = shared
        self._journal = ReceiverRecoveryJournal(shared)

    @property
    def deadline(self) -> int:
        return min(self._gap_deadline(), self._messages.deadline, self.transfers.deadline)

    def margin(self, now: int) -> int | None:
        """Return the least time that a recent packet had to spare; None if nothing is playing."""
        is_playing = self._margins and now - self.last_heard_at < 2 * SECOND
        return min(self._margins) if is_playing else None

    def receive_events(self, body: bytes, sent: int, now: int) -> bool:
        """Handle an EVENTS packet. Return True if it needs no poll afterwards."""
        if len(body) < wire.EVENTS_HEAD.size:
            raise PacketRefusedError("malformed")
        losses, offset = self.losses, self._clock.offset(now)
        _, serial, sequence, date, delay = wire.EVENTS_HEAD.unpack_from(body)
        sequence, serial = unwrap(sequence, losses.heard_before), unwrap(serial, losses.next_serial)
        self._counters.bytes_received += len(body)
        if sequence < losses.heard_before and losses.has(sequence):  # a repeat need not be read
            losses.admit(sequence, serial, now - sent - offset)
            return not losses.is_report_due
        contents = records.decode(body[wire.EVENTS_HEAD.size :], date + delay + offset)
        due = self._check_dates(contents, delay, sent + offset, now)
        was_active, self.last_heard_at = now - self.last_heard_at < wire.IDLE_AFTER, now
        losses.admit(sequence, serial, now - sent - offset)
        is_stale = now - STALE_AFTER > due and now - STALE_AFTER > sent + offset
        packet = _ReceivedPacket(sequence, contents, due, is_stale, sent)
        if sequence > self._next_sequence:
            self._held[sequence] = packet
        else:
            self._next_sequence += sequence == self._next_sequence
            self._play(packet, now)
        if self._held or self._messages.is_waiting:
            self.poll(now)
            return False
        return was_active and not losses.is_report_due

    def _check_dates(self, contents: list[PacketRecord], delay: int, sent: int, now: int) -> int:
        """Refuse dates that are out of range, and return when the packet is due."""
        first = last = contents[0].date if contents else now
        if len(contents) > 1:
            dates = [record.date for record in contents]
            first, last = min(dates), max(dates)
        if last > now + MAX_LEAD or first < now - 2**40:
            raise PacketRefusedError("date_out_of_range")
        self._is_direct = not delay
        if delay:
            self._margins.append(first - now)
        elif sent > now:  # this is only clock error, so do not wait for it
            for record in contents:
                record.date -= sent - now
            return first - (sent - now)
        return first

    def receive_part(self, part: Any, now: int) -> None:
        if self._messages.transferred_bytes > MAX_UNFINISHED_BYTES:
            raise PacketRefusedError("too_many_transfers")
        raw = self.transfers.receive_part(part, now)
        if raw is None:
            return
        route = RouteHeader.of(
            part.source, part.route.port, part.route.flags, part.route.destinations
        )
        date = max(now, min(part.date + self._clock.offset(now), now + MAX_LEAD))
        if part.source != wire.NODE:
            self._counters.transfers_received += 1
            behind = unwrap(part.behind, self.losses.heard_before)
            message = ReassembledMessage(route, Event(raw, date, route.port), behind)
            self._messages.add_transferred(part.after, message, now)
            self._deliver_messages(self._next_sequence, now)
        elif is_well_formed(raw):
            self._notify(EventsArrivedNotice(self._host, route, [Event(raw, now)]))

    def poll(self, now: int) -> None:
        while True:
            if packet := self._held.pop(self._next_sequence, None):
                self._next_sequence += 1
                self._play(packet, now)
            elif now >= self._gap_deadline() or len(self._held) >= wire.REPORT_WINDOW:
                self._skip_gap(now)
            else:
                break
        if now >= self._messages.deadline:
            self._deliver_messages(self._next_sequence, now)
        self.transfers.poll(now)

    def close(self, now: int) -> None:
        for _, packet in sorted(self._held.items()):
            self._play(packet, now)
        self._held.clear()
        self._deliver_messages(NEVER, now)
        self.transfers.poll(NEVER)

    def _gap_deadline(self) -> int:
        dates = [packet.due for packet in self._held.values()]
        dates += [each.event.date for each in self._messages.waiting_beyond(self._next_sequence)]
        return min(dates) - _GAP_MARGIN if dates else NEVER

    def _skip_gap(self, now: int) -> None:
        waiting = self._messages.waiting_beyond(self._next_sequence)
        if self._is_repaired:
            self._guard.begin(now)
        self._next_sequence = min([*self._held, *(each.behind for each in waiting)])
        self._deliver_messages(self._next_sequence, now)

    def _play(self, packet: _ReceivedPacket, now: int) -> None:
        for record in packet.records:
            try:
                self._play_record(record, packet, now)
            except PacketRefusedError:
                self._counters.events_dropped += 1
        if self._messages.is_waiting:
            self._deliver_messages(self._next_sequence, now)

    def _play_record(self, record: PacketRecord, packet: _ReceivedPacket, now: int) -> None:
        record_type, route = record.type, record.route
        is_music = record_type in (CELLS, EVENT)
        if not is_music and record_type == PacketRecordType.PIECE:
            self._messages.add_piece(
                route, record.date, packet.sequence, bytes(record.payload), now
            )
            self._deliver_messages(packet.sequence, now)
            return
        if not is_music and record_type == PacketRecordType.RELIABLE:
            self._play_cues(self._receive_cue(record, now))
            return
        source = self._sources.get(route.source) or self._source(route.source)
        is_overtaken = packet.sequence < source.last_sequence
        if is_overtaken:
            self.losses.mark_dropped(packet.sequence)
        else:
            source.last_sequence = packet.sequence
        if is_music:
            source.last_sent = packet.sent
            events = record.events()
            self._counters.events_received += len(events)
            if record.date < now and not self._is_direct:
                self._counters.events_late += sum(event.date < now for event in events)
            if is_overtaken or packet.is_stale or now < self._guard.until:
                events = self._filter_harmful(events, route, packet, is_overtaken, now)
            elif self._is_repaired:
                self._shared.follow_later(self._journal.follow, record, packet.sequence)
            self._deliver(source, route, events)
        elif (
            record_type in (PacketRecordType.STATE, PacketRecordType.TRANSPORT) and not is_overtaken
        ):
            self._repair(source, record, packet, now)
        elif record_type == PacketRecordType.END and not is_overtaken:
            self._end(source, route, record.date, is_cut=record.payload[:1] == wire.CUT)
        elif record_type in wire.CONTROL_RECORDS:
            payload = bytes(record.payload)
            self._notify(
                ControlRecordArrivedNotice(record_type, self._host, route, record.date, payload)
            )

    def _play_cues(self, cues: list[ReceivedCue]) -> None:
        for route, data, date, _, is_end in cues:
            source = self._source(route.source)
            if is_end:
                self._end(source, route, date, is_cut=data[:1] == wire.CUT)
            else:
                self._counters.events_received += 1
                self._deliver(source, route, [Event(data, date, route.port)])

    def _repair(
        self,
        source: _SourceReceiveProgress,
        record: PacketRecord,
        packet: _ReceivedPacket,
        now: int,
    ) -> None:
        route, payload, date = record.route, bytes(record.payload), record.date
        for state in self._journal.states_on(route)[:1]:
            if state.settings.lanes > 1:  # its profile has changed
                progress = [
                    e._sources[route.source] for e in self._lanes if route.source in e._sources
                ]
                if any(each.last_sent > packet.sent for each in progress if each is not source):
                    self.losses.mark_dropped(packet.sequence)  # so that it is restated afresh
                    return
                if max(progress, key=lambda each: each.last_sent) is not source:
                    date = max(now, *(each.last_date for each in progress))
            if record.type == PacketRecordType.STATE:
                repairs = state.repair(payload)
                self._guard.mark_restated((route.source, route.port, payload[0] & 15))
            else:
                repairs = [(raw, False) for raw in state.repair_transport(payload)]
            self._counters.events_healed += len(repairs)
            for is_release, batch in itertools.groupby(repairs, key=lambda repair: repair[1]):
                events = [Event(raw, date, route.port) for raw, _ in batch]
                self._deliver(source, route._replace(is_release=is_release), events)

    def _end(
        self, source: _SourceReceiveProgress, route: RouteHeader, date: int, is_cut: bool
    ) -> None:
        self._journal.end(route, is_cut)
        source.last_date = max(date, source.last_date)
        self._notify(RouteEndedNotice(self._host, route, source.last_date, is_cut))

    def _filter_harmful(
        self,
        events: list[Event],
        route: RouteHeader,
        packet: _ReceivedPacket,
        is_overtaken: bool,
        now: int,
    ) -> list[Event]:
        """Drop the events that would do harm by now, and return the rest."""
        kept = events
        if is_overtaken:  # out of order, a note-on would stick. Repair covers the rest.
            kept = (
                []
                if self._is_repaired
                else [event for event in events if is_release_message(event.raw)]
            )
        elif packet.is_stale and not route.surface:
            kept = [event for event in events if not starts_note(event.raw)]
        if now < self._guard.until:
            trusted = [event for event in kept if self._guard.allows(route, event)]
            if len(trusted) < len(kept):  # so that it is restated
                self.losses.mark_dropped(packet.sequence)
            kept = trusted
        self._counters.events_dropped += len(events) - len(kept)
        if self._is_repaired:
            self._journal.follow_events(route, kept)
        return kept

    def _deliver(
        self, source: _SourceReceiveProgress, route: RouteHeader, events: list[Event]
    ) -> None:
        if not events:
            return
        if events[0].date < source.last_date:  # a clock correction must not reorder
            events = [Event(e.raw, max(e.date, source.last_date), e.port) for e in events]
        source.last_date = events[-1].date
        if source.last_date > self.last_date:
            self.last_date = source.last_date
        self._notify(EventsArrivedNotice(self._host, route, events))

    def _deliver_messages(self, played_before: int, now: int) -> None:
        for route, event, behind in self._messages.take(played_before, now):
            if not is_well_formed(event.raw):
                self._counters.events_dropped += 1
                continue
            source = self._source(route.source)
            source.last_sequence = max(source.last_sequence, behind)  # stragglers are overtaken
            self._counters.events_received += 1
            self._counters.events_late += event.date < now and not self._is_direct
            self._deliver(source, route, [event])

    def _source(self, source_id: int) -> _SourceReceiveProgress:
        if source_id not in self._sources:
            if len(self._sources) >= MAX_SOURCES:
                followed = self._sources.keys() & self._journal.sources()
                self._sources = {key: self._sources[key] for key in followed}
            self._sources[source_id] = _SourceReceiveProgress()
        return self._sources[source_id]
