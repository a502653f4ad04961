"""The sender's side of healing: which routes the receiver may have wrong, and restating them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from msnet_protocol.lan.losses import LossReport
from msnet_protocol.lan.playing import Playing
from msnet_protocol.lan.records import Record
from msnet_protocol.lan.wire import RecordType, Route

_MAX_RESTATEMENTS_IN_FLIGHT = 64


@dataclass
class _Played:
    playing: Playing = field(default_factory=Playing)
    last_sequence: int = -1
    has_ended: bool = False


class Healer:
    def __init__(self, first_sequence: int) -> None:
        self.sound_before = first_sequence  # every earlier packet arrived, or was made good
        self.knows_of_damage = False
        self._played: dict[Route, _Played] = {}  # each with a single destination
        self._shortcuts: dict[Route, list[_Played]] = {}
        self._restatements: deque[range] = deque(maxlen=_MAX_RESTATEMENTS_IN_FLIGHT)

    def follow(self, route: Route, raw: bytes) -> None:
        for played in self._shortcuts.get(route) or self._open(route):
            played.playing.follow(raw)

    def end(self, route: Route) -> None:
        self._shortcuts.clear()
        for single, played in self._played.items():
            if single.source == route.source and single.destinations[0] in route.destinations:
                played.playing.release()
                played.has_ended, played.last_sequence = True, 2**62

    def note_sent(self, record: Record, sequence: int) -> None:
        route = record.route
        if record.type in (RecordType.CELLS, RecordType.EVENT):
            for single in _singles(route):
                if single in self._played:
                    self._played[single].last_sequence = sequence
        elif record.type == RecordType.END:
            for single, played in self._played.items():
                if played.has_ended and single.source == route.source:
                    played.last_sequence = min(played.last_sequence, sequence)

    def restate(self) -> Iterator[tuple[RecordType, Route, bytes]]:
        for route, played in self._played.items():
            if played.last_sequence < self.sound_before:
                continue
            if played.has_ended:
                yield RecordType.END, route, b""
            else:
                yield from ((RecordType.STATE, route, state) for state in played.playing.restate())

    def note_restated(self, sequences: range) -> None:
        self._restatements.append(sequences)

    def note_report(self, report: LossReport) -> None:
        for sequences in self._restatements:
            if sequences.stop > self.sound_before and report.has_played(sequences):
                self.sound_before = sequences.stop
        self.knows_of_damage = not report.has_played(range(self.sound_before, report.heard_before))
        if not self.knows_of_damage:
            self.sound_before = max(self.sound_before, report.heard_before)
        for route, played in list(self._played.items()):
            if played.has_ended and played.last_sequence < self.sound_before:
                del self._played[route]

    def _open(self, route: Route) -> list[_Played]:
        found = [self._played.setdefault(single, _Played()) for single in _singles(route)]
        for played in found:
            played.has_ended = False
        self._shortcuts[route] = found
        return found


def _singles(route: Route) -> list[Route]:
    if len(route.destinations) == 1:
        return [route]
    return [route._replace(destinations=(destination,)) for destination in route.destinations]
