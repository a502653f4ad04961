"""Delivers the messages that a scene sends on entry. Each destination's own host does so.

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
from msnet.routing.router import RouteManager
from msnet.show.model.parts import SceneEntryMessage, is_one_shot
from msnet.show.scenes.epoch import SceneRoutingPeriod
from msnet.system.disk import DiskIoThread
from msnet_protocol.lan.reliable.cues import CUE_TIMEOUT
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.show_cues import LIFETIME
from msnet_protocol.units import MS, NEVER

MAX_ENTRY_WAIT = 300 * MS
_CLOCK_ERROR = 2 * MS
_MAX_DEPTH = 16
_FILE_NAME, _HEAD = "fired", b"msnet-fired-1 "


class SceneEntryMessageSender:
    def __init__(self, router: RouteManager, folder: Path, disk: DiskIoThread) -> None:
        self._path, self._disk = folder / _FILE_NAME, disk
        self.last_fired = _read_fired(self._path)  # of the last change to fire a cue here
        self.on_lost: Callable[[str, str, Event], None] = lambda source, address, event: None
        self.on_entry: Callable[[list[tuple[str, Event]]], None] = lambda messages: None
        self._pending: list[
            tuple[SceneEntryMessage, int]
        ] = []  # for absent clients, with expiry dates
        self.done_at = 0  # the date by which the present clients have their messages
        self._router = router
        self._epoch = self._epoch_with_cues = SceneRoutingPeriod()
        self._unscheduled: dict[
            DestinationMerger, SceneRoutingPeriod
        ] = {}  # queues with no date yet
        self._queues: dict[DestinationMerger, list[tuple[int, Event]]] = {}  # with epoch ranks

    @property
    def pending(self) -> list[SceneEntryMessage]:
        return [message for message, _ in self._pending]

    def begin(
        self, epoch: SceneRoutingPeriod, messages: list[tuple[SceneEntryMessage, int]]
    ) -> None:
        """Queue an epoch's messages, each with its call's date. Earlier cues stay pending."""
        self._pending = [each for each in self._pending if is_one_shot(each[0])]
        for message, called_at in messages:
            expires_at = called_at + LIFETIME if is_one_shot(message) else NEVER
            if host_of(message.address) == self._router.host:
                self._pending.append((message, expires_at))
            elif expires_at < NEVER and epoch.is_ours:
                self._router.timeline.at(
                    called_at + CUE_TIMEOUT, self._check_fired, (epoch, message)
                )
        self._epoch = epoch
        self._queue_pending()
        for date in {date for _, date in self._pending} - {NEVER}:
            self._router.timeline.at(date + 1, lambda _: self._queue_pending(), None)
        self.on_entry([(each.address, Event(each.message, 0, each.port)) for each in epoch.entry])

    def _check_fired(self, sent: tuple[SceneRoutingPeriod, SceneEntryMessage]) -> None:
        """Report a cue as lost if its destination's host has not followed the change by now."""
        epoch, message = sent
        directory = self._router.graph.directories.get(host_of(message.address))
        theirs = directory and directory.cue
        ours = epoch.change
        if ours and not (theirs and (theirs.follows(ours) or theirs.is_same_call(ours))):
            self.on_lost("scene", message.address, Event(message.message))

    def follow(self) -> Steps[None]:
        self._queue_pending()
        timeline, lags = self._router.timeline, dict[str, int]()
        while self._unscheduled:
            input, epoch = self._unscheduled.popitem()
            lag = yield from _lag_of(input.name, self._router.graph, lags)
            date = epoch.since + min(lag and lag + _CLOCK_ERROR, MAX_ENTRY_WAIT)
            self.done_at = max(self.done_at, date)
            timeline.at(max(date, timeline.now()), functools.partial(self._on_due, input), epoch)

    def _on_due(self, input: DestinationMerger, epoch: SceneRoutingPeriod) -> None:
        """Deliver a destination's messages, and record that the scene's cues have fired."""
        # A restart must not fire them again, and the state file is written too late for that.
        self._deliver(input, epoch.rank)
        if (
            epoch.change
            and epoch is self._epoch_with_cues
            and epoch.change.stamp != self.last_fired
        ):
            self.last_fired = epoch.change.stamp
            self._disk.run(_write_fired, self._path, self.last_fired)

    def _queue(self, input: DestinationMerger, event: Event) -> None:
        """Keep a message for its date, or until the first event of its scene comes."""
        if input not in self._queues:
            input.set_route_stage(self, StageRank.BEFORE_EVENT, self._stage_factory(input))
        self._queues.setdefault(input, []).append((self._epoch.rank, event))

    def _stage_factory(self, input: DestinationMerger) -> RouteStageFactory:
        def deliver_first(_: Event) -> None:
            epoch = self._router.kernel.context.epochs.of(self._router.timeline.event_context)
            self._deliver(input, epoch.rank)

        return lambda source, destination: deliver_first

    def _deliver(self, input: DestinationMerger, up_to_rank: int) -> None:
        queue = self._queues.pop(input, [])  # or each would be taken for a later scene's event
        for rank, event in queue:
            if rank <= up_to_rank:
                input.latched_from(SCENE)(Event(event.raw, self._router.timeline.now(), event.port))
        if later := [each for each in queue if each[0] > up_to_rank] + self._queues.get(input, []):
            self._queues[input] = later
        elif queue:
            input.set_route_stage(self, StageRank.BEFORE_EVENT, None)

    def _queue_pending(self) -> None:
        pending, self._pending = self._pending, []
        for each, expires_at in pending:
            if self._router.timeline.now() > expires_at:
                self.on_lost("scene", each.address, Event(each.message))
            elif client := self._router.client_at(each.address):
                self._queue(client.input, Event(each.message, 0, each.port))
                self._unscheduled[client.input] = self._epoch
                self._epoch_with_cues = self._epoch if expires_at < NEVER else self._epoch_with_cues
            else:
                self._pending.append((each, expires_at))


def _read_fired(path: Path) -> int:
    with contextlib.suppress(OSError, ValueError):
        return int(path.read_bytes().removeprefix(_HEAD))
    return 0


def _write_fired(path: Path, stamp: int) -> None:
    """Store the stamp, without syncing: a reboot takes longer than a cue lives."""
    with contextlib.suppress(OSError):
        path.write_bytes(b"%b%d\n" % (_HEAD, stamp))


def _lag_of(point: str, graph: StudioGraph, known: dict[str, int], depth: int = 0) -> Steps[int]:
    """Return the longest time that a played event can take to reach `point`."""
    if point in known or depth > _MAX_DEPTH:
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
