"""The event stream from one host: back in order, on our clock, and made good after a loss."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msnet_protocol.clock import PeerClock
from msnet_protocol.codec import Refused, unwrap
from msnet_protocol.lan import records, wire
from msnet_protocol.lan.doubt import Doubt
from msnet_protocol.lan.losses import Losses
from msnet_protocol.lan.notices import Arrived, Counters, Notice, RouteEnded, TrailHeard
from msnet_protocol.lan.parcels import PATIENCE, IncomingParcels, Whole
from msnet_protocol.lan.playing import Playing
from msnet_protocol.lan.records import Record
from msnet_protocol.lan.transfer import MAX_UNFINISHED_BYTES, IncomingTransfers
from msnet_protocol.lan.wire import RecordType, RouteIds
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go, starts_note
from msnet_protocol.midi.kinds import SHORT_SIZE, is_well_formed
from msnet_protocol.units import MS, NEVER, SECOND

STALE = 500 * MS  # a note-on that is later than this and was so long on its way is not played
MAX_LEAD = 10 * SECOND  # how far ahead a peer may date an event
MAX_ROUTES = 2048  # whose playing is followed, for one host
MAX_SOURCES = 4096
_LAST_CALL = 500  # a gap is given up on this many microseconds before what follows it is due
_cells = wire.CELL.iter_unpack


class _Packet(NamedTuple):
    sequence: int
    records: list[Record]  # dated on our clock
    due: int
    is_stale: bool


@dataclass(slots=True)
class _Source:
    last_sequence: int = -1
    last_date: int = -NEVER
    playing: dict[tuple[int, int], Playing] = field(default_factory=dict)  # by destination, port


class Receiver:
    def __init__(
        self,
        host: str,
        link: int,
        is_repaired: bool,
        clock: PeerClock,
        counters: Counters,
        transfers: IncomingTransfers,
        notify: Callable[[Notice], None],
    ) -> None:
        self.losses = Losses(link, counters)
        self.transfers = transfers
        self.last_date = 0
        self.last_heard_at = -NEVER
        self._margins: deque[int] = deque(maxlen=20)
        self._host = host
        self._is_repaired = is_repaired
        self._clock = clock
        self._counters = counters
        self._notify = notify
        self._parcels = IncomingParcels(link, PATIENCE if is_repaired else 100 * MS)
        self._doubt = Doubt()
        self._is_direct = False  # its events play on arrival, and so cannot be late
        self._next_sequence = link
        self._held: dict[int, _Packet] = {}  # behind a gap that may yet be filled
        self._sources: dict[int, _Source] = {}
        self._route_count = 0
        self._ended: dict[tuple[int, tuple[int, int]], None] = {}  # the oldest first

    @property
    def deadline(self) -> int:
        return min(self._gap_deadline(), self._parcels.deadline, self.transfers.deadline)

    def margin(self, now: int) -> int | None:
        """The least time that a recent packet had to spare; None if nothing is being played."""
        return (
            min(self._margins) if self._margins and now - self.last_heard_at < 2 * SECOND else None
        )

    def receive_events(self, body: bytes, sent: int, now: int) -> None:
        if len(body) < wire.EVENTS_HEAD.size:
            raise Refused("malformed")
        _, serial, sequence, date, delay = wire.EVENTS_HEAD.unpack_from(body)
        sequence = unwrap(sequence, self.losses.heard_before)
        serial = unwrap(serial, self.losses.next_serial)
        offset = self._clock.offset(now)
        self._counters.bytes_received += len(body)
        if self.losses.has(sequence):  # a repeat, which need not be read
            self.losses.admit(sequence, serial, now - sent - offset)
            return
        contents = records.decode(body[wire.EVENTS_HEAD.size :], date + delay + offset)
        dates = [record.date for record in contents] or [now]
        if max(dates) > now + MAX_LEAD or min(dates) < now - 2**40:
            raise Refused("date_out_of_range")
        self.last_heard_at = now
        self.losses.admit(sequence, serial, now - sent - offset)
        due, self._is_direct = min(dates), not delay
        if delay:
            self._margins.append(due - now)
        elif (ahead := max(dates) - now) > 0:  # only the clocks' error, which is not waited out
            contents, due = [each._replace(date=each.date - ahead) for each in contents], now
        packet = _Packet(sequence, contents, due, now - max(sent + offset, due) > STALE)
        if sequence < self._next_sequence:
            self._play(packet, now)
        else:
            self._held[sequence] = packet
        self.poll(now)

    def receive_part(self, part: Any, now: int) -> None:
        if self._parcels.transferred_bytes > MAX_UNFINISHED_BYTES:
            raise Refused("too_many_transfers")
        raw = self.transfers.receive_part(part, now)
        if raw is None:
            return
        route = RouteIds(
            part.source, tuple(part.route.destinations), part.route.port, part.route.latched
        )
        date = max(now, min(part.date + self._clock.offset(now), now + MAX_LEAD))
        if part.source != wire.NODE:
            self._counters.transfers_received += 1
            known = self.losses.heard_before  # the best guess, if an older sender does not say
            behind = known if part.behind is None else unwrap(part.behind, known)
            whole = Whole(route, Event(raw, date, route.port), behind)
            self._parcels.add_transferred(part.after, whole, now)
            self._deliver_parcels(self._next_sequence, now)
        elif is_well_formed(raw):
            self._notify(Arrived(self._host, route, [Event(raw, now)]))

    def poll(self, now: int) -> None:
        while True:
            if packet := self._held.pop(self._next_sequence, None):
                self._next_sequence += 1
                self._play(packet, now)
            elif now >= self._gap_deadline() or len(self._held) >= wire.REPORT_WINDOW:
                self._skip_gap(now)
            else:
                break
        if now >= self._parcels.deadline:
            self._deliver_parcels(self._next_sequence, now)
        self.transfers.poll(now)

    def close(self, now: int) -> None:
        for _, packet in sorted(self._held.items()):
            self._play(packet, now)
        self._held.clear()
        self._deliver_parcels(NEVER, now)
        self.transfers.poll(NEVER)

    def _gap_deadline(self) -> int:
        dates = [packet.due for packet in self._held.values()]
        dates += [whole.event.date for whole in self._parcels.waiting_beyond(self._next_sequence)]
        return min(dates) - _LAST_CALL if dates else NEVER

    def _skip_gap(self, now: int) -> None:
        waiting = self._parcels.waiting_beyond(self._next_sequence)
        if self._is_repaired:
            self._doubt.begin(now)
        self._next_sequence = min([*self._held, *(whole.behind for whole in waiting)])
        self._deliver_parcels(self._next_sequence, now)

    def _play(self, packet: _Packet, now: int) -> None:
        for record in packet.records:
            try:
                self._play_record(record, packet, now)
            except Refused:
                self._counters.events_dropped += 1
        self._deliver_parcels(self._next_sequence, now)

    def _play_record(self, record: Record, packet: _Packet, now: int) -> None:
        record_type, date, route, payload = record
        if record_type == RecordType.PIECE:
            self._parcels.add_piece(route, date, packet.sequence, bytes(payload), now)
            self._deliver_parcels(packet.sequence, now)
            return
        source = self._source(route.source)
        is_overtaken = packet.sequence < source.last_sequence
        if is_overtaken:
            self.losses.note_dropped(packet.sequence)
        else:
            source.last_sequence = packet.sequence
        if record_type in (RecordType.CELLS, RecordType.EVENT):
            events = self._screen(_events_of(record), packet.is_stale, is_overtaken, now)
            if now < self._doubt.until:
                events = self._trusted(events, route, packet.sequence)
            if self._is_repaired:
                for playing in self._playing(source, route):
                    follow = playing.follow
                    for event in events:
                        follow(event.raw)
            self._deliver(source, route, events)
        elif record_type in (RecordType.STATE, RecordType.TRANSPORT) and not is_overtaken:
            self._heal(source, record)
        elif record_type == RecordType.END and not is_overtaken:
            self._end(source, route, date, is_cut=payload[:1] == wire.CUT)
        elif record_type == RecordType.TRAIL:
            self._notify(TrailHeard(self._host, route, date, bytes(payload)))

    def _heal(self, source: _Source, record: Record) -> None:
        record_type, date, route, payload = record
        for playing in self._playing(source, route)[:1]:
            if record_type == RecordType.STATE:
                cures = playing.heal(bytes(payload))
                self._doubt.settle((route.source, route.port, payload[0] & 15))
            else:
                cures = playing.heal_transport(bytes(payload))
            self._counters.events_healed += len(cures)
            self._deliver(source, route, [Event(raw, date, route.port) for raw in cures])

    def _trusted(self, events: list[Event], route: RouteIds, sequence: int) -> list[Event]:
        """What is left out is restated."""
        kept = [event for event in events if self._doubt.trusts(route.source, event)]
        if len(kept) < len(events):
            self._counters.events_dropped += len(events) - len(kept)
            self.losses.note_dropped(sequence)
        return kept

    def _end(self, source: _Source, route: RouteIds, date: int, is_cut: bool) -> None:
        # Its settings are remembered: some senders restate them if the route opens again.
        for key, playing in source.playing.items():
            if key[0] in route.destinations:
                playing.end(is_cut)
                self._ended[route.source, key] = None
        source.last_date = max(date, source.last_date)
        self._notify(RouteEnded(self._host, route, source.last_date, is_cut))

    def _screen(
        self, events: list[Event], is_stale: bool, is_overtaken: bool, now: int
    ) -> list[Event]:
        """Count the late events, and leave out those that would do harm by now."""
        self._counters.events_received += len(events)
        if events and events[0].date < now and not self._is_direct:
            self._counters.events_late += sum(event.date < now for event in events)
        if is_overtaken:  # out of order, a note-on would stick. Healing mends the rest.
            kept = [] if self._is_repaired else [event for event in events if lets_go(event.raw)]
        elif is_stale:
            kept = [event for event in events if not starts_note(event.raw)]
        else:
            return events
        self._counters.events_dropped += len(events) - len(kept)
        return kept

    def _deliver(self, source: _Source, route: RouteIds, events: list[Event]) -> None:
        if not events:
            return
        if events[0].date < source.last_date:  # a clock correction must not reorder
            events = [Event(e.raw, max(e.date, source.last_date), e.port) for e in events]
        source.last_date = events[-1].date
        self.last_date = max(self.last_date, source.last_date)
        self._notify(Arrived(self._host, route, events))

    def _deliver_parcels(self, played_before: int, now: int) -> None:
        for route, event, behind in self._parcels.take(played_before, now):
            if not is_well_formed(event.raw):
                self._counters.events_dropped += 1
                continue
            source = self._source(route.source)
            source.last_sequence = max(source.last_sequence, behind)  # stragglers are overtaken
            self._counters.events_received += 1
            self._counters.events_late += event.date < now and not self._is_direct
            self._deliver(source, route, [event])

    def _source(self, source_id: int) -> _Source:
        if source_id not in self._sources:
            if len(self._sources) >= MAX_SOURCES:
                self._sources = {key: kept for key, kept in self._sources.items() if kept.playing}
            self._sources[source_id] = _Source()
        return self._sources[source_id]

    def _playing(self, source: _Source, route: RouteIds) -> list[Playing]:
        keys = [(destination, route.port) for destination in route.destinations]
        for key in keys:
            self._ended.pop((route.source, key), None)
            if key not in source.playing and self._make_room():
                source.playing[key] = Playing()
                self._route_count += 1
        return [source.playing[key] for key in keys if key in source.playing]

    def _make_room(self) -> bool:
        if self._route_count >= MAX_ROUTES and self._ended:
            source_id, key = oldest = next(iter(self._ended))
            del self._ended[oldest], self._sources[source_id].playing[key]
            self._route_count -= 1
        return self._route_count < MAX_ROUTES


def _events_of(record: Record) -> list[Event]:
    record_type, date, (_, _, port, _), payload = record
    if record_type == RecordType.CELLS:
        return [
            Event(raw[: SHORT_SIZE[raw[0]]], date + offset, port) for offset, raw in _cells(payload)
        ]
    # An event of a kind that only a later release knows is skipped.
    return [Event(bytes(payload), date, port)] if is_well_formed(bytes(payload)) else []
