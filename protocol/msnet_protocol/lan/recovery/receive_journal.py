"""The receiver's side of healing: what it has played on each route from one host."""

from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.recovery.route_state import MAX_UNFOLLOWED, RouteState, SharedRouteSettings
from msnet_protocol.lan.wire import RouteIds
from msnet_protocol.midi.event import Event

MAX_ROUTES = 2048

_Place = tuple[int, int]  # a destination and a port


class ReceiveJournal:
    def __init__(self, memory: SharedRouteSettings) -> None:
        self._memory = memory
        self.by_source: dict[int, dict[_Place, RouteState]] = {}
        self._count = 0
        self._ended: dict[tuple[int, _Place], None] = {}  # the oldest first
        self._unfollowed: list[PacketRecord] = []

    def follow(self, record: PacketRecord) -> None:
        """Later, with others: that is cheaper, and keeps no note waiting."""
        self._memory.take_turn(self._follow_all)
        self._unfollowed.append(record)
        if len(self._unfollowed) >= MAX_UNFOLLOWED:
            self.catch_up()

    def follow_some(self, route: RouteIds, events: list[Event]) -> None:
        for playing in self.playing_on(route):
            for event in events:
                playing.follow(event.raw)

    def playing_on(self, route: RouteIds) -> list[RouteState]:
        self.catch_up()
        found = self._open(route)
        for playing in found:
            playing.settings.set_surface(route.surface)
        return found

    def end(self, route: RouteIds, is_cut: bool) -> None:
        """Its settings are remembered: some senders restate them if the route opens again."""
        self.catch_up()
        for place, playing in self.by_source.get(route.source, {}).items():
            if place[0] in route.destinations:
                playing.end(is_cut)
                self._ended[route.source, place] = None

    def catch_up(self) -> None:
        self._memory.take_turn(self._follow_all)
        self._follow_all()

    def _follow_all(self) -> None:
        records, self._unfollowed = self._unfollowed, []
        for record in records:
            for playing in self._open(record.route):
                playing.follow_record(record)

    def _open(self, route: RouteIds) -> list[RouteState]:
        found = []
        for destination in route.destinations:
            place = destination, route.port
            self._ended.pop((route.source, place), None)
            playing = self.by_source.get(route.source, {}).get(place)
            if not playing and self._make_room():
                playing = self._memory.open(route.source, *place)
                self.by_source.setdefault(route.source, {})[place] = playing
                self._count += 1
            if playing:
                found.append(playing)
        return found

    def _make_room(self) -> bool:
        if self._count >= MAX_ROUTES and self._ended:
            source, place = oldest = next(iter(self._ended))
            del self._ended[oldest], self.by_source[source][place]
            if not self.by_source[source]:
                del self.by_source[source]
            self._count -= 1
        return self._count < MAX_ROUTES
