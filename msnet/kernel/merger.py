"""The last step of every event: the merge of all routes to one destination.

Each source has a `MergerInput` there, which tracks what it has delivered and not yet released.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable
from typing import TypeVar

from msnet.errors import QueueFull
from msnet.kernel.context import KernelSharedState
from msnet.kernel.selections import IN_SEQUENCE, BankAndRpnSelections
from msnet.kernel.stages import EventStageChain, RouteStageFactory, Stage, StageRank
from msnet.kernel.surface import ControlSurfaceDetector
from msnet.model.directory import Endpoint
from msnet.model.filter import EventFilter, selector_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import (
    HeldNotes,
    Key,
    ends_all_notes,
    is_note,
    is_wheel,
    release_of,
    starts_note,
)
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi.surface import ControlSurfaceKind

NO_SOURCE: Endpoint = ("", 0)  # holds latched notes, which outlive their source
MAX_INPUTS = 4096  # beyond it, the oldest of the same host is cut

T = TypeVar("T")

logger = logging.getLogger(__name__)


def fan_out(sinks: list[Callable[[T], object]]) -> Callable[[T], object]:
    def send(played: T) -> None:
        for sink in sinks:
            sink(played)

    return send


class DestinationMerger:
    """The merger in front of one client. With `wants_bytes`, it delivers only plain MIDI 1.0."""

    def __init__(
        self,
        name: str,
        context: KernelSharedState,
        receive: Callable[[Event], None],
        wants_bytes: bool,
        endpoint: Endpoint | None = None,
        surface: ControlSurfaceDetector | None = None,
    ) -> None:
        self.surface = surface or ControlSurfaceDetector()
        self.surface_sources: dict[Endpoint, int] = {}  # the `ControlSurfaceKind` of each
        self.selections = BankAndRpnSelections()
        self.name = name
        self.endpoint = endpoint  # of its client
        self.context = context
        self.receiver = self.receive = receive  # `receive` also runs the stages
        self.stages = EventStageChain(self._rebuild_receive)
        self.setting_stages = EventStageChain()
        self.wants_bytes = wants_bytes
        self.clock_offset = 0
        self.filter: EventFilter | None = None
        self.events_received = 0
        self.on_source_gone: Callable[[bool], None] = lambda is_cut: None  # after its releases
        self.on_failure: Callable[[Exception], None] = lambda error: None  # of `receive`
        self.inputs: dict[Endpoint, MergerInput] = {}
        self.deferred_releases = HeldNotes()  # until other sources release the same keys
        self.last_source = NO_SOURCE
        self._route_stages: dict[Hashable, tuple[StageRank, RouteStageFactory]] = {}  # by owner
        self._last_movers: dict[Key, MergerInput] = {}  # of each wheel

    def input_from(self, source: Endpoint) -> MergerInput:
        if source not in self.inputs:
            if len(self.inputs) >= MAX_INPUTS and source != NO_SOURCE:
                oldest = next((each for each in self.inputs if each[0] == source[0]), source)
                self.end(oldest, self.context.timeline.now(), is_cut=True)
            self.inputs[source] = MergerInput(self, source)
        return self.inputs[source]

    def set_source_surface(self, source: Endpoint, surface: int) -> None:
        """Record the `ControlSurfaceKind` that the route from a source declares."""
        if surface == self.surface_sources.get(source, 0):
            return
        self.surface_sources.pop(source, None)
        if surface:
            self.surface_sources[source] = surface
            if len(self.surface_sources) > MAX_INPUTS:
                del self.surface_sources[next(iter(self.surface_sources))]
        if surface and self.holds_notes():
            self.surface.mark_instrument()
        elif surface or not self.surface_sources:
            self.surface.mark_addressed(ControlSurfaceKind(surface))

    def holds_notes(self) -> bool:
        """Return whether any source that is not a control surface holds a note."""
        played = (each for end, each in self.inputs.items() if end not in self.surface_sources)
        return any(is_note(key) for each in played for key in each.held.strikes)

    def is_surface_for(self, source: Endpoint) -> bool:
        """Return whether this is a control surface route, where msnet resets nothing."""
        is_declared = source in self.surface_sources and self.surface.setting != "off"
        return is_declared or self.surface.as_destination

    def set_receiver(self, receive: Callable[[Event], None]) -> None:
        """Replace the client's receive callback, and remove the stages before it."""
        self.receiver = receive
        for owner in list(self.stages):
            self.stages.remove(owner)
        self._rebuild_receive()

    def set_route_stage(
        self, owner: Hashable, rank: StageRank, make: RouteStageFactory | None
    ) -> None:
        """Put a stage on the routes to this destination alone. With None, remove it."""
        if make:
            self._route_stages[owner] = rank, make
        else:
            self._route_stages.pop(owner, None)
        self.refresh_route_stage(owner, rank, make)

    def refresh_route_stage(
        self, owner: Hashable, rank: StageRank, make: RouteStageFactory | None
    ) -> None:
        for source, input in self.inputs.items() if self.endpoint else ():
            input.stages.set(owner, rank, make and self.endpoint and make(source, self.endpoint))

    def stages_from(self, source: Endpoint) -> EventStageChain:
        """Build the stages of a new route from a source."""
        stages = EventStageChain()
        for owner, (rank, make) in (self.context.route_stages | self._route_stages).items():
            stages.set(owner, rank, self.endpoint and make(source, self.endpoint))
        return stages

    def latched_from(self, source: Endpoint) -> Stage:
        """Return a function that delivers events whose notes outlive the source."""
        deliver, stages = self.input_from(NO_SOURCE).deliver, self.stages_from(source)
        return fan_out([stages.observe, deliver]) if stages else deliver

    def keep_track_of_sources(self) -> None:
        """Start setting `last_source` to the source of each event that is received."""

        def make(source: Endpoint, _: Endpoint) -> Stage | None:
            return None if source == NO_SOURCE else lambda _: setattr(self, "last_source", source)

        self.set_route_stage("sources", StageRank.OBSERVER, make)

    def latch(self, source: Endpoint) -> None:
        """Make the notes and pedals that a source holds outlive it."""
        if input := self.inputs.get(source):
            for key in [key for key in input.held.strikes if not is_wheel(key)]:
                self.input_from(NO_SOURCE).held.add(key, input.held.forget(key))

    def end(self, source: Endpoint, date: int, is_cut: bool) -> None:
        """Release a source's notes and pedals. If it was cut, centre its wheels too."""
        if not (input := self.inputs.pop(source, None)):
            return
        input.has_ended = True
        for callback in self.context.on_route_ended if self.endpoint else ():
            callback(source, self.endpoint or NO_SOURCE)
        for key in () if self.is_surface_for(source) else sorted(input.held.strikes):
            strikes = input.held.forget(key)
            if is_wheel(key) and not is_cut:
                self._last_movers[key] = self.input_from(NO_SOURCE)
                self._last_movers[key].held.add(key, strikes)
            else:
                self.deferred_releases.add(key, strikes)
                self._release_if_free(key, date, input)
        self.on_source_gone(is_cut)

    def silence(self) -> None:
        """Release and centre everything, whoever holds it."""
        for source in list(self.inputs):
            self.end(source, self.context.timeline.now(), is_cut=True)

    def held_by_all(self) -> HeldNotes:
        held = HeldNotes()
        for each in (self.deferred_releases, *(input.held for input in self.inputs.values())):
            for key, strikes in each.strikes.items():
                held.add(key, strikes)
        return held

    def emit(self, event: Event) -> None:
        self.events_received += 1
        if self.setting_stages:
            self.setting_stages.observe(event)
        try:
            self.receive(event)
        except Exception as error:
            self.handle_failure(error)

    def handle_failure(self, error: Exception) -> None:
        if isinstance(error, QueueFull):
            self.context.dropped["scheduler_full"] += 1
        else:
            logger.error("%s failed on an event", self.name, exc_info=error)
            self.on_failure(error)

    def handle_key_change(self, input: MergerInput, key: Key, date: int) -> None:
        if is_wheel(key):  # an instrument has one of each, so its last mover holds it
            last_mover, self._last_movers[key] = self._last_movers.get(key, input), input
            if last_mover is not input:
                last_mover.held.forget(key)
        elif key in self.deferred_releases.strikes:
            self._release_if_free(key, date, input)

    def release_deferred(self, date: int, origin: MergerInput) -> None:
        for key in sorted(self.deferred_releases.strikes):
            self._release_if_free(key, date, origin)

    def _rebuild_receive(self) -> None:
        def receive_behind_stages(event: Event) -> None:
            if not self.stages.takes(event):
                self.stages.observe(event)
                self.receiver(event)

        self.receive = receive_behind_stages if self.stages else self.receiver

    def _release_if_free(self, key: Key, date: int, origin: MergerInput) -> None:
        """Send a key's deferred releases, unless another source still holds it."""
        others = (input for source, input in self.inputs.items() if source != NO_SOURCE)
        if not any(input.held.is_down(key) for input in others):
            for _ in range(self.deferred_releases.forget(key)):
                origin.stages.observe(release_of(key, date))
                with self.context.timeline.releasing():
                    self.emit(release_of(key, date))


class MergerInput:
    """One source's input to a merger."""

    __slots__ = ("_merger", "_selections", "_timeline", "has_ended", "held", "source", "stages")

    def __init__(self, merger: DestinationMerger, source: Endpoint) -> None:
        self.held = HeldNotes()
        self.has_ended = False
        self._merger = merger
        self._selections = BankAndRpnSelections()
        self.source = source
        self._timeline = merger.context.timeline
        self.stages = merger.stages_from(source)

    def deliver(self, event: Event) -> None:
        merger, raw = self._merger, event.raw
        is_unusual = (
            self.has_ended or merger.filter or merger.deferred_releases.strikes or self.stages
        )
        is_stale = event.date < self._timeline.stale_before
        is_surface = merger.surface_sources or merger.surface.as_destination
        if is_unusual or raw[0] >= 0xA0 or is_stale or is_surface:
            self._deliver_slow_path(event)
            return
        self.held.follow(raw, event.port)
        merger.events_received += 1  # `emit`, inlined
        try:
            merger.receive(event)
        except Exception as error:
            merger.handle_failure(error)

    def pass_on(self, event: Event) -> None:
        """Deliver an event, bypassing any filter or gate."""
        if self.stages:
            self.stages.observe(event)
        (self._track_and_emit if event.raw[0] < 0xF0 else self._deliver_system)(event)

    def _deliver_slow_path(self, event: Event) -> None:
        merger, raw = self._merger, event.raw
        if merger.surface.detected and self.source not in merger.surface_sources:
            merger.surface.follow_received(raw)
        is_surface = merger.is_surface_for(self.source)
        if is_surface and self._timeline.is_releasing:
            return
        if self.has_ended:  # the event was in transit at the end, and must be tracked too
            merger.input_from(self.source).deliver(event)
        elif merger.filter is not None and not merger.filter.passes(selector_of(event)):
            self._pass_releases(event)
        elif event.date < self._timeline.stale_before and starts_note(raw) and not is_surface:
            merger.context.dropped["stale"] += 1
        elif self.stages and self.stages.takes(event):
            self._pass_releases(event)
        else:
            self.pass_on(event)

    def _pass_releases(self, event: Event) -> None:
        for release in self.held.released_by(event):
            self.pass_on(release)

    def _track_and_emit(self, event: Event) -> None:
        merger, raw = self._merger, event.raw
        is_in_sequence = 0xB0 <= raw[0] < 0xD0 and (raw[0] >= 0xC0 or raw[1] in IN_SEQUENCE)
        if is_in_sequence and not merger.is_surface_for(self.source):
            for selector in merger.selections.restore_before(event, self._selections):
                merger.emit(selector)
        key = self.held.follow(event.raw, event.port)
        merger.emit(event)
        if key and (event.raw[0] >= 0xA0 or merger.deferred_releases.strikes):
            merger.handle_key_change(self, key, event.date)
        elif merger.deferred_releases.strikes and ends_all_notes(event.raw):
            merger.release_deferred(event.date, self)

    def _deliver_system(self, event: Event) -> None:
        merger = self._merger
        if not merger.endpoint or self.source[0] != merger.endpoint[0]:  # or its sender has
            offset = merger.clock_offset
            played = Event(event.raw, event.date - offset, event.port) if offset else event
            merger.context.time_code.follow(played, self.source)
        if event.raw[0] != EXTENDED or not merger.wants_bytes:
            self._track_and_emit(event)
        elif event.type == "note":  # it ends by itself, whatever becomes of its source
            start, end = to_plain(event)
            (holder := merger.input_from(NO_SOURCE))._track_and_emit(start)
            self._timeline.at(end.date, holder._end_note, end)
        else:
            for message in to_plain(event):
                self._track_and_emit(message)

    def _end_note(self, end: Event) -> None:
        if not self.has_ended:  # or a panic has released it already
            self._track_and_emit(end)
