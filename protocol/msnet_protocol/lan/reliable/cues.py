"""The delivery of show cues: once and in order, late rather than never, until they expire.

Cues are numbered for each run of the other host, not for each link, so they outlast a link. Each is
first sent among the notes, and then resent until a receipt covers it. A second receipt says that it
has been played. No note ever waits for a cue.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from msnet_protocol.codec import PacketRefusedError, build, parse, unwrap, wrap
from msnet_protocol.lan import wire
from msnet_protocol.lan.notices import DeliveryOutcome
from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.wire import PacketRecordType, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message, key_of
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.midi.show_cues import LIFETIME
from msnet_protocol.units import MS, NEVER

MAX_WAITING = 16_384  # for one host
MAX_CUE_BYTES = wire.PIECE_BYTES
CUE_TIMEOUT = LIFETIME + 300 * MS  # hosts need that long to find each other after an outage
_LATE = 100 * MS
_MIN_RESEND_INTERVAL = 20 * MS
_PLAYING_TIME = 2 * MS  # from its date until a device surely has it
_MAX_RESENT, _MAX_RESENT_BYTES = 128, 4096
_MAX_ROUTES = 4096
_MAX_LIFE_LEFT = 2**31 - 1

# Called with how late a resent cue was, or with None if the cue is lost.
OnCueMissed = Callable[[RouteHeader, Event, int | None], None]


@dataclass(slots=True)
class _UnconfirmedCue:
    number: int
    route: RouteHeader
    event: Event
    due: int  # at the other host
    expires_at: int
    is_end: bool = False
    on_outcome: Callable[[DeliveryOutcome], None] | None = None
    resent_at: int = -NEVER


class ReliableCueSender:
    def __init__(self, report: OnCueMissed) -> None:
        self._report = report
        self._waiting: deque[_UnconfirmedCue] = deque()
        self._next_number = self._received_before = 0
        self._resend_at = NEVER
        self._holding: set[tuple[int, int]] = set()  # the (source, destination)s that need an END

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def deadline(self) -> int:
        return min(self._resend_at, self._waiting[0].expires_at) if self._waiting else NEVER

    @property
    def events(self) -> list[tuple[RouteHeader, Event]]:
        return [(each.route, each.event) for each in self._waiting if not each.is_end]

    def is_busy_with(self, source: int) -> bool:
        return any(each.route.source == source for each in self._waiting)

    def add(
        self,
        route: RouteHeader,
        event: Event,
        due: int,
        on_outcome: Callable[[DeliveryOutcome], None] | None,
    ) -> PacketRecord | None:
        """Queue a cue, and return its record. While the link lasts, a release never expires."""
        expires_at = NEVER if is_release_message(event.raw) else event.date + CUE_TIMEOUT
        waiting = _UnconfirmedCue(
            self._next_number, route, event, due, expires_at, False, on_outcome
        )
        if len(self._waiting) >= MAX_WAITING * (1 + is_release_message(event.raw)):
            self._finish(waiting, DeliveryOutcome.REFUSED)
            return None
        if key_of(event.raw) and len(self._holding) < _MAX_ROUTES:
            self._holding.update((route.source, each) for each in route.destinations)
        return self._record_of(self._append(waiting), event.date)

    def end(self, route: RouteHeader, date: int, due: int, payload: bytes) -> PacketRecord | None:
        """Queue an END as a cue, so that it cannot overtake notes that are still being resent."""
        ends = {(route.source, each) for each in route.destinations}
        if self._holding.isdisjoint(ends):
            return None
        self._holding -= ends
        waiting = _UnconfirmedCue(
            self._next_number, route, Event(payload, date), due, NEVER, is_end=True
        )
        return self._record_of(self._append(waiting), date)

    def handle_link_ended(self, now: int) -> None:
        """Queue ENDs behind the waiting cues, or a note that still fires would hang there."""
        waiting = {(e.route.source, to) for e in self._waiting for to in e.route.destinations}
        for source, destination in sorted(self._holding & waiting):
            self.end(RouteHeader(source, (destination,)), now, now, b"")
        self._holding.clear()
        for each in self._waiting:
            each.expires_at = min(each.expires_at, each.event.date + CUE_TIMEOUT)

    def receive_receipt(self, receipt: Any, now: int) -> None:
        received, before = (
            unwrap(each, self._next_number)
            for each in (receipt.received_before, receipt.played_before)
        )
        self._received_before = max(self._received_before, min(received, self._next_number))
        while self._waiting and self._waiting[0].number < before <= self._next_number:
            each = self._waiting.popleft()
            if each.resent_at > each.due + _LATE and now < each.expires_at and not each.is_end:
                self._report(each.route, each.event, each.resent_at - each.due)
            in_time = now < each.expires_at
            self._finish(
                each, DeliveryOutcome.DELIVERED if in_time else DeliveryOutcome.UNCONFIRMED
            )

    def expire(self, now: int) -> None:
        while self._waiting and now >= self._waiting[0].expires_at:
            self._finish(self._waiting.popleft(), DeliveryOutcome.UNCONFIRMED)

    def take_due(self, now: int, round_trip: int) -> list[PacketRecord]:
        """Return the records that are to be resent now."""
        if not self._waiting or now < self._resend_at:
            return []
        wait = max(_MIN_RESEND_INTERVAL, 2 * round_trip)
        is_first, self._resend_at = not self._resend_at, now + wait
        return [] if is_first else list(self._resend(now, wait))

    def _resend(self, now: int, wait: int) -> Iterator[PacketRecord]:
        oldest, size = self._waiting[0], 0
        received = max(self._received_before - oldest.number, 0)
        if received and now > max(oldest.due, oldest.resent_at) + wait:  # to get another receipt
            yield self._record_of(oldest, now)
        for each in itertools.islice(self._waiting, received, received + _MAX_RESENT):
            if (size := size + len(each.event.raw)) > _MAX_RESENT_BYTES:
                break
            each.resent_at = now
            yield self._record_of(each, max(each.due, now))

    def _append(self, waiting: _UnconfirmedCue) -> _UnconfirmedCue:
        if not self._waiting:
            self._resend_at = 0  # the next poll knows the time
        self._next_number += 1
        self._waiting.append(waiting)
        return waiting

    def _record_of(self, each: _UnconfirmedCue, date: int) -> PacketRecord:
        life_left = max(-_MAX_LIFE_LEFT, min(each.expires_at - max(date, each.due), _MAX_LIFE_LEFT))
        cue = {
            "number": wrap(each.number),
            "first": wrap(self._waiting[0].number),
            "life_left": life_left,
            "is_end": each.is_end,
            "data": each.event.raw,
        }
        return PacketRecord(PacketRecordType.RELIABLE, date, each.route, build(wire.Reliable, cue))

    def _finish(self, each: _UnconfirmedCue, outcome: DeliveryOutcome) -> None:
        if each.on_outcome:
            each.on_outcome(outcome)
        if outcome != DeliveryOutcome.DELIVERED and not each.is_end:
            self._report(each.route, each.event, None)


class ReceivedCue(NamedTuple):
    route: RouteHeader
    data: bytes
    date: int
    expires_at: int
    is_end: bool


class ReliableCueReceiver:
    def __init__(self) -> None:
        self.received_before = 0
        self._early: dict[int, ReceivedCue] = {}  # behind one that is missing
        self._last_dates: dict[int, int] = {}  # by source
        self._unplayed: deque[tuple[int, int]] = deque()  # numbers, with their dates

    @property
    def deadline(self) -> int:
        """When the next receipt is due."""
        return self._unplayed[0][1] + _PLAYING_TIME if self._unplayed else NEVER

    def receipt(self, now: int) -> dict[str, int]:
        while now >= self.deadline:
            self._unplayed.popleft()
        played = self._unplayed[0][0] if self._unplayed else self.received_before
        return {"received_before": wrap(self.received_before), "played_before": wrap(played)}

    def receive(self, record: PacketRecord, now: int) -> list[ReceivedCue]:
        """Accept a cue, and return those that can now be played, each with its date."""
        cue = parse(wire.Reliable, bytes(record.payload))
        if not cue.is_end and not is_well_formed(cue.data):
            raise PacketRefusedError("malformed")
        number, first = (unwrap(each, self.received_before) for each in (cue.number, cue.first))
        if first > self.received_before:
            self.received_before = first
            self._early = {n: each for n, each in self._early.items() if n >= first}
        if 0 <= number - self.received_before < 2 * MAX_WAITING + _MAX_ROUTES:
            expires_at = record.date + cue.life_left
            received = ReceivedCue(record.route, cue.data, record.date, expires_at, cue.is_end)
            self._early.setdefault(number, received)
        return list(self._take(now))

    def _take(self, now: int) -> Iterator[ReceivedCue]:
        if len(self._last_dates) > _MAX_ROUTES:
            self._last_dates = {s: date for s, date in self._last_dates.items() if date > now}
        while each := self._early.pop(self.received_before, None):
            self.received_before += 1
            if now < each.expires_at:
                source = each.route.source
                self._last_dates[source] = max(each.date, now, self._last_dates.get(source, now))
                self._unplayed.append((self.received_before - 1, self._last_dates[source]))
                yield each._replace(date=self._last_dates[source])
