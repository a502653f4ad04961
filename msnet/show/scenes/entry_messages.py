"""Delivers the messages that a scene sends on entry. Each destination's own host does so.

They wait for the old scene's notes that are still on their way there, but go before any event of
their own scene.
"""

import contextlib
import functools
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cachetools import FIFOCache

from msnet.kernel.merger import DestinationMerger
from msnet.kernel.stages import RouteStageFactory, StageRank
from msnet.model.address import host_of
from msnet.model.graph import StudioGraph
from msnet.model.scene_change import MAX_PARTS, SceneChange
from msnet.model.steps import Steps
from msnet.routing.address_cache import SCENE
from msnet.routing.router import RouteManager
from msnet.show.model.records import SceneEntryMessage, is_one_shot
from msnet.show.scenes.cursor import BegunCall
from msnet.show.scenes.epoch import SceneRoutingPeriod
from msnet.show.scenes.instruments import SceneInstrumentStates
from msnet.system.disk import DiskIoThread
from msnet_protocol.lan.reliable.cues import CUE_TIMEOUT
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.show_cues import LIFETIME
from msnet_protocol.units import MS, NEVER

MAX_ENTRY_WAIT = 300 * MS
_CLOCK_ERROR = 2 * MS
_MAX_DEPTH = 16
_MAX_REMEMBERED = 1024
_FILE_NAME, _HEAD = "fired", b"msnet-fired-1 "


class _WaitingMessage(NamedTuple):
    message: SceneEntryMessage
    rank: int  # of its epoch
    cue_of: int = 0  # the stamp of its change, if it is a cue
    expires_at: int = NEVER


class SceneEntryMessageSender:
    def __init__(
        self,
        router: RouteManager,
        instruments: SceneInstrumentStates,
        folder: Path,
        disk: DiskIoThread,
    ) -> None:
        self._path, self._disk = folder / _FILE_NAME, disk
        # The stamps of the last changes to fire a cue here
        self.fired = deque(_read_fired(self._path), maxlen=2 * MAX_PARTS)
        self.on_lost: Callable[[str, str, Event], None] = lambda source, address, event: None
        self.on_entry: Callable[[list[tuple[str, Event]]], None] = lambda messages: None
        self.sent_at = FIFOCache[SceneEntryMessage, int](_MAX_REMEMBERED)  # lately, here
        self.done_at = 0  # the date by which the present clients have their messages
        self.epoch = SceneRoutingPeriod()  # the current one
        self._router = router
        self._instruments = instruments
        self.prepare = self._instruments.prepare
        self._cues: list[_WaitingMessage] = []  # for absent clients
        self._unscheduled: dict[DestinationMerger, SceneRoutingPeriod] = {}  # queues with no date
        self._queues: dict[DestinationMerger, list[_WaitingMessage]] = {}

    def begin(self, epoch: SceneRoutingPeriod, begun: list[BegunCall]) -> None:
        """Queue the messages of the calls that begin an epoch. Earlier cues stay pending."""
        self.epoch, timeline = epoch, self._router.timeline
        self._queue_cues()
        for each in begun:
            queued = [waiting.message for queue in self._queues.values() for waiting in queue]
            for message in self._instruments.lacking_for(each, epoch, queued):
                self._queue(_WaitingMessage(message, epoch.rank))
            for message, called_at in each.messages:
                is_cue, stamp = is_one_shot(message), each.call.change.stamp
                waiting = _WaitingMessage(message, epoch.rank, stamp * is_cue, called_at + LIFETIME)
                if host_of(message.address) != self._router.host:
                    if is_cue and each.call.is_ours:
                        check = functools.partial(self._check_fired, each.call.change)
                        timeline.at(called_at + CUE_TIMEOUT, check, message)
                elif is_cue and timeline.now() > waiting.expires_at:
                    self.on_lost("scene", message.address, Event(message.message))
                elif not self._queue(waiting) and is_cue:
                    self._cues.append(waiting)
                    timeline.at(waiting.expires_at + 1, lambda _: self._queue_cues(), None)
            self.on_entry([(m.address, Event(m.message, 0, m.port)) for m in each.call.entry])

    def _restate(self, address: str) -> None:
        """Queue all that the current scenes have for an instrument, but their cues."""
        for message in self._instruments.restatement(address, self.epoch):
            self._queue(_WaitingMessage(message, self.epoch.rank))

    def _check_fired(self, ours: SceneChange, message: SceneEntryMessage) -> None:
        """Report a cue as lost if its destination's host has not followed the change by now."""
        directory = self._router.graph.directories.get(host_of(message.address))
        theirs = directory.cue.in_list(ours.part) if directory and directory.cue else None
        if not (theirs and (theirs.follows(ours) or theirs.is_same_call(ours))):
            self.on_lost("scene", message.address, Event(message.message))

    def follow(self) -> Steps[None]:
        for address in list(self._instruments.arrivals(self.epoch)):
            self._restate(address)
        self._queue_cues()
        timeline, lags = self._router.timeline, dict[str, int]()
        while self._unscheduled:
            input, epoch = self._unscheduled.popitem()
            lag = yield from _lag_of(input.name, self._router.graph, lags)
            date = epoch.since + min(lag and lag + _CLOCK_ERROR, MAX_ENTRY_WAIT)
            self.done_at = max(self.done_at, date)
            deliver = functools.partial(self._deliver, input)
            timeline.at(max(date, timeline.now()), deliver, epoch.rank)

    def _queue(self, waiting: _WaitingMessage) -> bool:
        """Keep a message for its date or its scene's first event. False if it has no client."""
        if not (client := self._router.client_at(waiting.message.address)):
            return False
        if (input := client.input) not in self._queues:
            input.set_route_stage(self, StageRank.BEFORE_EVENT, self._stage_factory(input))
        self._queues.setdefault(input, []).append(waiting)
        self._unscheduled[input] = self.epoch
        return True

    def _stage_factory(self, input: DestinationMerger) -> RouteStageFactory:
        def deliver_first(_: Event) -> None:
            epoch = self._router.kernel.context.epochs.of(self._router.timeline.event_context)
            self._deliver(input, epoch.rank)

        return lambda source, destination: deliver_first

    def _deliver(self, input: DestinationMerger, up_to_rank: int) -> None:
        queue = self._queues.pop(input, [])  # or each would be taken for a later scene's event
        for each in [each for each in queue if each.rank <= up_to_rank]:
            message, now = each.message, self._router.timeline.now()
            self.sent_at[message] = now
            input.latched_from(SCENE)(Event(message.message, now, message.port))
            if each.cue_of and each.cue_of not in self.fired:
                # A restart must not fire it again, and the state file is written too late for that.
                self.fired.append(each.cue_of)
                self._disk.run(_write_fired, self._path, list(self.fired))
        later = [each for each in queue if each.rank > up_to_rank] + self._queues.get(input, [])
        if later:
            self._queues[input] = later
        elif queue:
            input.set_route_stage(self, StageRank.BEFORE_EVENT, None)

    def _queue_cues(self) -> None:
        cues, self._cues = self._cues, []
        for each in cues:
            if self._router.timeline.now() > each.expires_at:
                self.on_lost("scene", each.message.address, Event(each.message.message))
            elif not self._queue(each._replace(rank=self.epoch.rank)):
                self._cues.append(each)


def _read_fired(path: Path) -> list[int]:
    with contextlib.suppress(OSError, ValueError):
        return list(map(int, path.read_bytes().removeprefix(_HEAD).split()))
    return []


def _write_fired(path: Path, stamps: list[int]) -> None:
    """Store the stamps, without syncing: a reboot takes longer than a cue lives."""
    with contextlib.suppress(OSError):
        path.write_bytes(_HEAD + b" ".join(b"%d" % stamp for stamp in stamps) + b"\n")


def _lag_of(point: str, graph: StudioGraph, known: dict[str, int], depth: int = 0) -> Steps[int]:
    """Return the longest time that a played event can take to reach `point`."""
    if point in known or depth > _MAX_DEPTH:
        return known.get(point, 0)
    known[point] = 0
    for connection in graph.reaching(point):
        source, member = connection.source, graph.members.get(connection.source)
        crossings = connection.network_delay + (host_of(source) != host_of(point))
        lag = connection.delay_us + crossings * graph.delay_of(connection.profile)
        if not member or member.role in ("component", "folder"):
            lag += yield from _lag_of(graph.other_side(source) or source, graph, known, depth + 1)
        known[point] = max(known[point], lag)
        yield
    return known[point]
