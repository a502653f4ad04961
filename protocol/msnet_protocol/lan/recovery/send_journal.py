"""The sender's side of healing: which routes the receiver may have wrong, and restating them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from msnet_protocol.lan.records import CELLS, EVENT, PacketRecord
from msnet_protocol.lan.recovery.losses import LossReport
from msnet_protocol.lan.recovery.route_state import (
    MAX_UNFOLLOWED,
    RouteSettings,
    RouteState,
    SharedRouteSettings,
)
from msnet_protocol.lan.wire import CUT, RecordType, RouteIds

_MAX_RESTATEMENTS_IN_FLIGHT = 64
_MAX_SHORTCUTS = 4096

Restatement = tuple[RecordType, RouteIds, bytes]


@dataclass
class _SentRoute:
    """By one source to one destination."""

    ports: dict[RouteIds, RouteState] = field(default_factory=dict)
    last_sequence: int = -1
    end: bytes | None = None  # the payload of its END, until it is played on again


class SendJournal:
    def __init__(self, first_sequence: int, memory: SharedRouteSettings) -> None:
        self._memory = memory
        self.sound_before = first_sequence  # every earlier packet arrived, or was made good
        self.knows_of_damage = False
        self._played: dict[tuple[int, int], _SentRoute] = {}  # by source and destination
        self._shortcuts: dict[RouteIds, list[tuple[_SentRoute, RouteState]]] = {}
        self._unfollowed: list[tuple[list[PacketRecord], int]] = []  # packets, with their sequences
        self._restatements: deque[range] = deque(maxlen=_MAX_RESTATEMENTS_IN_FLIGHT)

    def note_closed(self, packet: list[PacketRecord], sequence: int) -> None:
        """It is followed later, with others: that is cheaper, and keeps no note waiting."""
        self._memory.take_turn(self._follow_all)
        self._unfollowed.append((packet, sequence))
        if len(self._unfollowed) >= MAX_UNFOLLOWED or len(packet) > 1:
            self._catch_up()

    def restate(self) -> Iterator[Restatement]:
        self._catch_up()
        for played in self._played.values():
            if played.last_sequence < self.sound_before:
                continue
            yield from _states_of(played)
            if played.end is not None:
                yield RecordType.END, next(iter(played.ports)), played.end

    def open_routes(self) -> Iterator[tuple[tuple[int, int, int], RouteSettings, bool]]:
        """Each source, destination and port, what it has set, and whether all of that arrived."""
        self._catch_up()
        for ends, played in self._played.items():
            for route, playing in played.ports.items():
                yield (
                    (*ends, route.port),
                    playing.settings,
                    played.last_sequence < self.sound_before,
                )

    def note_restated(self, sequences: range) -> None:
        if not sequences:  # what was lost left nothing to restate
            self.sound_before, self.knows_of_damage = sequences.start, False
        self._restatements.append(sequences)

    def note_report(self, report: LossReport) -> None:
        self._catch_up()
        for sequences in self._restatements:
            if sequences.stop > self.sound_before and report.has_played(sequences):
                self.sound_before = sequences.stop
        self.knows_of_damage = not report.has_played(range(self.sound_before, report.heard_before))
        if not self.knows_of_damage:
            self.sound_before = max(self.sound_before, report.heard_before)
        for ends, played in list(self._played.items()):
            if played.end is not None and played.last_sequence < self.sound_before:
                del self._played[ends]

    def _catch_up(self) -> None:
        self._memory.take_turn(self._follow_all)
        self._follow_all()

    def _follow_all(self) -> None:
        packets, self._unfollowed = self._unfollowed, []
        for packet, sequence in packets:
            for record in packet:
                if record.type in (CELLS, EVENT):
                    self._follow(record, sequence)
                elif record.type == RecordType.END:
                    self._end(record.route, bytes(record.payload), sequence)

    def _follow(self, record: PacketRecord, sequence: int) -> None:
        for played, playing in self._shortcuts.get(record.route) or self._open(record.route):
            played.last_sequence = sequence
            playing.follow_record(record)

    def _end(self, route: RouteIds, payload: bytes, sequence: int) -> None:
        self._shortcuts.clear()
        for played in self._of(route):
            played.last_sequence = sequence
            for playing in played.ports.values() if played.end is None else ():
                playing.end(payload == CUT)
            played.end = payload

    def _of(self, route: RouteIds) -> list[_SentRoute]:
        found = (self._played.get((route.source, each)) for each in route.destinations)
        return [played for played in found if played]

    def _open(self, route: RouteIds) -> list[tuple[_SentRoute, RouteState]]:
        if len(self._shortcuts) >= _MAX_SHORTCUTS:
            self._shortcuts.clear()
        found = self._shortcuts[route] = []
        for destination in route.destinations:
            played = self._played.setdefault((route.source, destination), _SentRoute())
            played.end = None
            single = RouteIds(route.source, (destination,), route.port, route.latched)
            if single not in played.ports:
                played.ports[single] = self._memory.open(route.source, destination, route.port)
            found.append((played, played.ports[single]))
        return found


def _states_of(played: _SentRoute) -> Iterator[Restatement]:
    for plain, playing in played.ports.items():
        route = plain._replace(surface=playing.settings.surface)
        yield from ((RecordType.STATE, route, state) for state in playing.restate())
        if playing.settings.transport:
            yield RecordType.TRANSPORT, route, playing.restate_transport()
