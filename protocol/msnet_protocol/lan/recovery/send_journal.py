"""The sender's side of repair: which routes the receiver may have wrong, and restating them."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from msnet_protocol.lan.records import CELLS, EVENT, PacketRecord
from msnet_protocol.lan.recovery.losses import PacketLossReport
from msnet_protocol.lan.recovery.route_state import (
    RouteControllerState,
    RouteMidiState,
    SharedRouteControllerState,
)
from msnet_protocol.lan.wire import CUT, PacketRecordType, RouteHeader

_MAX_RESTATEMENTS_IN_FLIGHT = 64
_MAX_CACHED = 4096

Restatement = tuple[PacketRecordType, RouteHeader, bytes]


@dataclass
class _SentRouteState:
    """What one source has sent to one destination."""

    ports: dict[RouteHeader, RouteMidiState] = field(default_factory=dict)
    last_sequence: int = -1
    end: bytes | None = None  # the payload of its END, until it is played on again


class SenderRecoveryJournal:
    def __init__(self, first_sequence: int, shared: SharedRouteControllerState) -> None:
        self._shared = shared
        self.intact_before = first_sequence  # every earlier packet arrived, or was repaired
        self.needs_repair = False
        self._first_sequence = self._dropped_before = first_sequence
        self._routes: dict[tuple[int, int], _SentRouteState] = {}  # by source and destination
        self._cache: dict[RouteHeader, list[tuple[_SentRouteState, RouteMidiState]]] = {}
        self._restatements: deque[range] = deque(maxlen=_MAX_RESTATEMENTS_IN_FLIGHT)

    def restate(self) -> Iterator[Restatement]:
        self._shared.catch_up()
        for sent in self._routes.values():
            if sent.last_sequence < self.intact_before:
                continue
            yield from _states_of(sent)
            if sent.end is not None:
                yield PacketRecordType.END, next(iter(sent.ports)), sent.end

    def open_routes(self) -> Iterator[tuple[tuple[int, int, int], RouteControllerState, bool]]:
        """Yield each (source, destination, port), its settings, and whether they all arrived."""
        self._shared.catch_up()
        for ends, sent in self._routes.items():
            for route, state in sent.ports.items():
                yield (*ends, route.port), state.settings, sent.last_sequence < self.intact_before

    def record_restatement(self, sequences: range) -> None:
        if not sequences:  # what was lost left nothing to restate
            self.intact_before, self.needs_repair = sequences.start, False
        self._restatements.append(sequences)

    def handle_report(self, report: PacketLossReport) -> None:
        self._shared.catch_up()
        if report.dropped_before > self._dropped_before:
            self._distrust_restatements(range(self._dropped_before, report.dropped_before))
        for sequences in self._restatements:
            if sequences.stop > self.intact_before and report.has_played(sequences):
                self.intact_before = sequences.stop
        self.needs_repair = not report.has_played(range(self.intact_before, report.heard_before))
        if not self.needs_repair:
            self.intact_before = max(self.intact_before, report.heard_before)
        for ends, sent in list(self._routes.items()):
            if sent.end is not None and sent.last_sequence < self.intact_before:
                del self._routes[ends]

    def _distrust_restatements(self, dropped: range) -> None:
        """Restate all if a confirmed restatement may have been refused.

        A packet is reported when it arrives, but may then wait behind a gap until it is outdated.
        """
        self._dropped_before = dropped.stop
        confirmed = (each for each in self._restatements if each.stop <= self.intact_before)
        if any(each.start < dropped.stop and dropped.start < each.stop for each in confirmed):
            self.intact_before = self._first_sequence
            self._restatements.clear()

    def follow(self, records: Sequence[PacketRecord], sequence: int) -> None:
        route = records[0].route
        if records[0].type in (CELLS, EVENT):
            for sent, state in self._cache.get(route) or self._open(route):
                sent.last_sequence = sequence
                state.follow_records(records)
        elif records[0].type == PacketRecordType.END:
            for record in records:
                self._end(route, bytes(record.payload), sequence)

    def _end(self, route: RouteHeader, payload: bytes, sequence: int) -> None:
        self._cache.clear()
        for sent in self._find_routes(route):
            sent.last_sequence = sequence
            for state in sent.ports.values() if sent.end is None else ():
                state.end(payload == CUT)
            sent.end = payload

    def _find_routes(self, route: RouteHeader) -> list[_SentRouteState]:
        found = (self._routes.get((route.source, each)) for each in route.destinations)
        return [sent for sent in found if sent]

    def _open(self, route: RouteHeader) -> list[tuple[_SentRouteState, RouteMidiState]]:
        if len(self._cache) >= _MAX_CACHED:
            self._cache.clear()
        found = self._cache[route] = []
        for destination in route.destinations:
            sent = self._routes.setdefault((route.source, destination), _SentRouteState())
            sent.end = None
            single = RouteHeader(route.source, (destination,), route.port, route.latched)
            if single not in sent.ports:
                sent.ports[single] = self._shared.open(route.source, destination, route.port)
            found.append((sent, sent.ports[single]))
        return found


def _states_of(sent: _SentRouteState) -> Iterator[Restatement]:
    for plain, state in sent.ports.items():
        route = plain._replace(surface=state.settings.surface)
        yield from ((PacketRecordType.STATE, route, payload) for payload in state.restate())
        if state.settings.transport:
            yield PacketRecordType.TRANSPORT, route, state.restate_transport()
