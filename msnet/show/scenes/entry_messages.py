"""The messages that a scene sends on entry. The host of each destination gives them.

They wait for the old scene's notes that are still on their way there, but go before any event of
their own scene.
"""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

from msnet.kernel.merger import DestinationMerger
from msnet.kernel.stages import RouteStageFactory, StageRank
from msnet.model.address import host_of
from msnet.model.graph import StudioGraph
from msnet.model.steps import Steps
from msnet.routing.address_cache import SCENE
from msnet.routing.router import Router
from msnet.show.model.parts import EntryMessage, is_fired
from msnet.show.scenes.epoch import SceneEpoch
from msnet.system.disk import DiskThread
from msnet_protocol.lan.reliable.cues import LIFE
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.show_cues import LIFETIME
from msnet_protocol.units import MS, NEVER

LONGEST_WAIT = 300 * MS
_CLOCK_ERROR = 2 * MS
_DEEPEST = 16
_FILE_NAME, _HEAD = "fired", b"msnet-fired-1 "


class EntryMessageSender:
    def __init__(self, router: Router, folder: Path, disk: DiskThread) -> None:
        self._path, self._disk = folder / _FILE_NAME, disk
        self.fired = _read_fired(self._path)  # the last change of scene that fired a show cue here
        self.on_lost: Callable[[str, str, Event], None] = lambda source, address, event: None
        self.on_begun: Callable[[list[tuple[str, Event]]], None] = lambda messages: None
        self._owed: list[tuple[EntryMessage, int]] = []  # to absent clients; and when each expires
        self.given_by = 0  # the date by which all others have theirs
        self._router = router
        self._epoch = self._epoch_with_cues = SceneEpoch()
        self._waiting: dict[DestinationMerger, SceneEpoch] = {}  # and have no date yet
        self._queues: dict[
            DestinationMerger, list[tuple[int, Event]]
        ] = {}  # with their epochs' ranks

    @property
    def owed(self) -> list[EntryMessage]:
        return [message for message, _ in self._owed]

    def begin(self, epoch: SceneEpoch, messages: list[tuple[EntryMessage, int]]) -> None:
        """Each message comes with the date of its call. Earlier scenes' cues are still owed."""
        self._owed = [each for each in self._owed if is_fired(each[0])]
        for message, called_at in messages:
            expires_at = called_at + LIFETIME if is_fired(message) else NEVER
            if host_of(message.address) == self._router.host:
                self._owed.append((message, expires_at))
            elif expires_at < NEVER and epoch.is_ours:
                self._router.timeline.at(called_at + LIFE, self._check_fired, (epoch, message))
        self._epoch = epoch
        self._hand_out()
        for date in {date for _, date in self._owed} - {NEVER}:
            self._router.timeline.at(date + 1, lambda _: self._hand_out(), None)
        self.on_begun([(each.address, Event(each.message, 0, each.port)) for each in epoch.entry])

    def _check_fired(self, sent: tuple[SceneEpoch, EntryMessage]) -> None:
        """By now the host of its destination has followed the call, or it is too late."""
        epoch, message = sent
        directory = self._router.graph.directories.get(host_of(message.address))
        theirs = directory and directory.cue
        if epoch.cue and not (theirs and (theirs.follows(epoch.cue) or theirs.is_like(epoch.cue))):
            self.on_lost("scene", message.address, Event(message.message))

    def follow(self) -> Steps[None]:
        self._hand_out()
        timeline, lags = self._router.timeline, dict[str, int]()
        while self._waiting:
            input, epoch = self._waiting.popitem()
            lag = yield from _lag_of(input.name, self._router.graph, lags)
            date = epoch.since + min(lag and lag + _CLOCK_ERROR, LONGEST_WAIT)
            self.given_by = max(self.given_by, date)
            timeline.at(max(date, timeline.now()), functools.partial(self._give, input), epoch)

    def _give(self, input: DestinationMerger, epoch: SceneEpoch) -> None:
        """A restart must not fire a show cue again. The state is stored too late to tell."""
        self._deliver(input, epoch.rank)
        if epoch.cue and epoch is self._epoch_with_cues and epoch.cue.stamp != self.fired:
            self.fired = epoch.cue.stamp
            self._disk.run(_write_fired, self._path, self.fired)

    def _queue(self, input: DestinationMerger, event: Event) -> None:
        """Keep a message for its date, or until the first event of its scene comes."""
        if input not in self._queues:
            input.set_route_stage(self, StageRank.PRELUDE, self._stage_maker(input))
        self._queues.setdefault(input, []).append((self._epoch.rank, event))

    def _stage_maker(self, input: DestinationMerger) -> RouteStageFactory:
        def go_first(_: Event) -> None:
            epoch = self._router.kernel.context.epochs.of(self._router.timeline.event_context)
            self._deliver(input, epoch.rank)

        return lambda source, destination: go_first

    def _deliver(self, input: DestinationMerger, up_to_rank: int) -> None:
        queue = self._queues.pop(input, [])  # or each would be taken for a later scene's event
        for rank, event in queue:
            if rank <= up_to_rank:
                input.latched_from(SCENE)(Event(event.raw, self._router.timeline.now(), event.port))
        if later := [each for each in queue if each[0] > up_to_rank] + self._queues.get(input, []):
            self._queues[input] = later
        elif queue:
            input.set_route_stage(self, StageRank.PRELUDE, None)

    def _hand_out(self) -> None:
        owed, self._owed = self._owed, []
        for each, expires_at in owed:
            if self._router.timeline.now() > expires_at:
                self.on_lost("scene", each.address, Event(each.message))
            elif client := self._router.client_at(each.address):
                self._queue(client.input, Event(each.message, 0, each.port))
                self._waiting[client.input] = self._epoch
                self._epoch_with_cues = self._epoch if expires_at < NEVER else self._epoch_with_cues
            else:
                self._owed.append((each, expires_at))


def _read_fired(path: Path) -> int:
    with contextlib.suppress(OSError, ValueError):
        return int(path.read_bytes().removeprefix(_HEAD))
    return 0


def _write_fired(path: Path, stamp: int) -> None:
    """It need only outlast the process: a machine takes longer to start than a cue lives."""
    with contextlib.suppress(OSError):
        path.write_bytes(b"%b%d\n" % (_HEAD, stamp))


def _lag_of(point: str, graph: StudioGraph, known: dict[str, int], depth: int = 0) -> Steps[int]:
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
