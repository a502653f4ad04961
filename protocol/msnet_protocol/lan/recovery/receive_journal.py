"""The receiver's side of repair: what it has played on each route from one host."""

from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.recovery.route_state import (
    MAX_PENDING,
    RouteMidiState,
    SharedRouteControllerState,
)
from msnet_protocol.lan.wire import RouteHeader
from msnet_protocol.midi.event import Event

MAX_ROUTES = 2048

_Target = tuple[int, int]  # a destination and a port


class ReceiverRecoveryJournal:
    def __init__(self, shared: SharedRouteControllerState) -> None:
        self._shared = shared
        self.by_source: dict[int, dict[_Target, RouteMidiState]] = {}
        self._count = 0
        self._ended: dict[tuple[int, _Target], None] = {}  # the oldest first
        self._pending: list[PacketRecord] = []

    def follow(self, record: PacketRecord) -> None:
        """Queue a record to be followed in a batch, which is cheaper and delays no note."""
        self._shared.switch_lane(self._follow_pending)
        self._pending.append(record)
        if len(self._pending) >= MAX_PENDING:
            self.catch_up()

    def follow_events(self, route: RouteHeader, events: list[Event]) -> None:
        for state in self.states_on(route):
            for event in events:
                state.follow(event.raw)

    def states_on(self, route: RouteHeader) -> list[RouteMidiState]:
        self.catch_up()
        found = self._open(route)
        for state in found:
            state.settings.set_surface(route.surface)
        return found

    def end(self, route: RouteHeader, is_cut: bool) -> None:
        """End a route, but keep its settings: some senders restate them if it opens again."""
        self.catch_up()
        for target, state in self.by_source.get(route.source, {}).items():
            if target[0] in route.destinations:
                state.end(is_cut)
                self._ended[route.source, target] = None

    def catch_up(self) -> None:
        self._shared.switch_lane(self._follow_pending)
        self._follow_pending()

    def _follow_pending(self) -> None:
        records, self._pending = self._pending, []
        for record in records:
            for state in self._open(record.route):
                state.follow_record(record)

    def _open(self, route: RouteHeader) -> list[RouteMidiState]:
        found = []
        for destination in route.destinations:
            target = destination, route.port
            self._ended.pop((route.source, target), None)
            state = self.by_source.get(route.source, {}).get(target)
            if not state and self._make_room():
                state = self._shared.open(route.source, *target)
                self.by_source.setdefault(route.source, {})[target] = state
                self._count += 1
            if state:
                found.append(state)
        return found

    def _make_room(self) -> bool:
        if self._count >= MAX_ROUTES and self._ended:
            source, target = oldest = next(iter(self._ended))
            del self._ended[oldest], self.by_source[source][target]
            if not self.by_source[source]:
                del self.by_source[source]
            self._count -= 1
        return self._count < MAX_ROUTES
