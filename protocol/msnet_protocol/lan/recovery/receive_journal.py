"""The receiver's side of repair: what it has played on each route from one host."""

from collections.abc import Sequence

from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.recovery.route_state import (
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
        self._by_source: dict[int, dict[_Target, RouteMidiState]] = {}
        self._count = 0
        self._ended: dict[tuple[int, _Target], None] = {}  # the oldest first

    def follow(self, records: Sequence[PacketRecord], sequence: int) -> None:
        for state in self._open(records[0].route):
            state.follow_records(records)

    def sources(self) -> set[int]:
        self._shared.catch_up()
        return set(self._by_source)

    def follow_events(self, route: RouteHeader, events: list[Event]) -> None:
        for state in self.states_on(route):
            for event in events:
                state.follow(event.raw)

    def states_on(self, route: RouteHeader) -> list[RouteMidiState]:
        self._shared.catch_up()
        found = self._open(route)
        for state in found:
            state.settings.set_surface(route.surface)
        return found

    def end(self, route: RouteHeader, is_cut: bool) -> None:
        """End a route, but keep its settings: some senders restate them if it opens again."""
        self._shared.catch_up()
        for target, state in self._by_source.get(route.source, {}).items():
            if target[0] in route.destinations:
                state.end(is_cut)
                self._ended[route.source, target] = None

    def _open(self, route: RouteHeader) -> list[RouteMidiState]:
        found = []
        for destination in route.destinations:
            target = destination, route.port
            self._ended.pop((route.source, target), None)
            state = self._by_source.get(route.source, {}).get(target)
            if not state and self._make_room():
                state = self._shared.open(route.source, *target)
                self._by_source.setdefault(route.source, {})[target] = state
                self._count += 1
            if state:
                found.append(state)
        return found

    def _make_room(self) -> bool:
        if self._count >= MAX_ROUTES and self._ended:
            source, target = oldest = next(iter(self._ended))
            del self._ended[oldest], self._by_source[source][target]
            if not self._by_source[source]:
                del self._by_source[source]
            self._count -= 1
        return self._count < MAX_ROUTES
