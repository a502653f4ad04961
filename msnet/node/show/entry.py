"""The messages that a scene sends on entry. The host of each destination gives them.

They wait for the old scene's notes that are still on their way there, but go before any event of
their own scene.
"""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

from msnet.kernel.eras import Era
from msnet.kernel.input import Input
from msnet.model.address import host_of
from msnet.model.graph import Graph
from msnet.model.show import EntryMessage
from msnet.model.steps import Steps
from msnet.routing.router import Router
from msnet.system.disk import Disk
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.show_cues import is_show_cue
from msnet_protocol.units import MS

LONGEST_WAIT = 300 * MS
_CLOCK_ERROR = 2 * MS
_DEEPEST = 16
_FILE_NAME, _HEAD = "fired", b"msnet-fired-1 "


class Entry:
    def __init__(self, router: Router, folder: Path, disk: Disk) -> None:
        self._path, self._disk = folder / _FILE_NAME, disk
        self.fired = _read_fired(self._path)  # the last change of scene that fired a show cue here
        self.on_lost: Callable[[str, str, Event], None] = lambda source, address, event: None
        self._cues_expire_at = 0
        self.owed: list[EntryMessage] = []  # to clients that are absent, until the next change
        self.given_by = 0  # the date by which all others have theirs
        self._router = router
        self._era = Era()
        self._waiting: dict[Input, Era] = {}  # and have no date yet

    def begin(self, era: Era, cues_expire_at: int) -> None:
        self._cues_expire_at = cues_expire_at
        self.owed = [each for each in era.entry if host_of(each.address) == self._router.host]
        self._era = era
        self._hand_out()

    def follow(self) -> Steps[None]:
        self._hand_out()
        timeline, lags = self._router.timeline, dict[str, int]()
        while self._waiting:
            input, era = self._waiting.popitem()
            lag = yield from _lag_of(input.name, self._router.graph, lags)
            date = era.since + min(lag and lag + _CLOCK_ERROR, LONGEST_WAIT)
            self.given_by = max(self.given_by, date)
            timeline.at(max(date, timeline.now()), functools.partial(self._give, input), era)

    def _give(self, input: Input, era: Era) -> None:
        """A restart must not fire a show cue again. The state is stored too late to tell."""
        input.give_entry(era)
        cues = (each.address for each in era.entry if is_show_cue(each.message))
        if era.cue and era.cue.stamp != self.fired and input.name in cues:
            self.fired = era.cue.stamp
            self._disk.run(_write_fired, self._path, self.fired)

    def _hand_out(self) -> None:
        owed, self.owed = self.owed, []
        for each in owed:
            if self._router.timeline.now() > self._cues_expire_at and is_show_cue(each.message):
                self.on_lost("scene", each.address, Event(each.message))
            elif client := self._router.client_at(each.address):
                client.input.entry.append((self._era, Event(each.message, 0, each.port)))
                self._waiting[client.input] = self._era
            else:
                self.owed.append(each)


def _read_fired(path: Path) -> int:
    with contextlib.suppress(OSError, ValueError):
        return int(path.read_bytes().removeprefix(_HEAD))
    return 0


def _write_fired(path: Path, stamp: int) -> None:
    """It need only outlast the process: a machine takes longer to start than a cue lives."""
    with contextlib.suppress(OSError):
        path.write_bytes(b"%b%d\n" % (_HEAD, stamp))


def _lag_of(point: str, graph: Graph, known: dict[str, int], depth: int = 0) -> Steps[int]:
    """The longest that anything which is played takes to get there."""
    if point in known or depth > _DEEPEST:
        return known.get(point, 0)
    known[point] = 0
    for connection in filter(graph.is_active, graph.arriving(point)):
        source, member = connection.source, graph.members.get(connection.source)
        crossings = connection.network_delay + (host_of(source) != host_of(point))
        lag = connection.delay_us + crossings * graph.delay_of(connection.profile)
        if not member or member.role in ("component", "folder"):
            lag += yield from _lag_of(graph.other_side(source) or source, graph, known, depth + 1)
        known[point] = max(known[point], lag)
        yield
    return known[point]
