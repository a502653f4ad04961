"""The last step of every event: where the routes to one destination meet.

Each source has an inlet there, which remembers what it has delivered and not yet released.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable

from msnet.errors import QueueFull
from msnet.kernel.context import KernelContext
from msnet.kernel.selections import IN_SEQUENCE, ParameterSelections
from msnet.kernel.stages import RouteStageFactory, Stage, StageList, StageRank
from msnet.kernel.surface import SurfaceDetector
from msnet.model.directory import Endpoint
from msnet.model.filter import Filter, selector_of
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
from msnet_protocol.midi.surface import SurfaceKind

NOBODY: Endpoint = ("", 0)  # holds what outlives its source
MAX_INLETS = 4096  # beyond it, the oldest of the same host is cut

log = logging.getLogger(__name__)


def to_each(takers: list[Stage]) -> Stage:
    def give(event: Event) -> None:
        for take in takers:
            take(event)

    return takers[0] if len(takers) == 1 else give


class DestinationMerger:
    """With `wants_bytes`, `receive` gets plain MIDI 1.0 messages only."""

    def __init__(
        self,
        name: str,
        context: KernelContext,
        receive: Callable[[Event], None],
        wants_bytes: bool,
        endpoint: Endpoint | None = None,
        surface: SurfaceDetector | None = None,
    ) -> None:
        self.surface = surface or SurfaceDetector()
        self.surface_sources: dict[Endpoint, int] = {}  # whose routes say that they are surfaces'
        self.selections = ParameterSelections()
        self.name = name
        self.endpoint = endpoint  # of its client
        self.context = context
        self.receiver = self.receive = receive  # the client's own; that, behind the stages
        self.stages = StageList(self._follow_stages)
        self.wants_bytes = wants_bytes
        self.filter: Filter | None = None
        self.events_received = 0
        self.on_source_gone: Callable[[bool], None] = lambda is_cut: None  # after its releases
        self.on_failure: Callable[[Exception], None] = lambda error: None  # of `receive`
        self.inlets: dict[Endpoint, MergerInput] = {}
        self.owed = HeldNotes()  # releases that wait for another source to let go of the same key
        self.last_source = NOBODY
        self._route_stages: dict[Hashable, tuple[StageRank, RouteStageFactory]] = {}  # by owner
        self._last_movers: dict[Key, MergerInput] = {}  # of each wheel

    def inlet(self, source: Endpoint) -> MergerInput:
        if source not in self.inlets:
            if len(self.inlets) >= MAX_INLETS and source != NOBODY:
                oldest = next((each for each in self.inlets if each[0] == source[0]), source)
                self.end(oldest, self.context.timeline.now(), is_cut=True)
            self.inlets[source] = MergerInput(self, source)
        return self.inlets[source]

    def note_route(self, source: Endpoint, surface: int) -> None:
        """What the route from that source says of itself."""
        if surface == self.surface_sources.get(source, 0):
            return
        self.surface_sources.pop(source, None)
        if surface:
            self.surface_sources[source] = surface
            if len(self.surface_sources) > MAX_INLETS:
                del self.surface_sources[next(iter(self.surface_sources))]
        if surface and self.holds_notes():
            self.surface.note_played()
        elif surface or not self.surface_sources:
            self.surface.note_addressed(SurfaceKind(surface))

    def holds_notes(self) -> bool:
        """Of sources that play music."""
        inlets = (
            each for source, each in self.inlets.items() if source not in self.surface_sources
        )
        return any(is_note(key) for inlet in inlets for key in inlet.held.strikes)

    def is_surface_for(self, source: Endpoint) -> bool:
        """Then msnet centres, lifts and silences nothing for that source."""
        is_told = source in self.surface_sources and self.surface.setting != "off"
        return is_told or self.surface.as_destination

    def set_receiver(self, receive: Callable[[Event], None]) -> None:
        """Replace the client's receive alarm, and remove the stages before it."""
        self.receiver = receive
        for owner in list(self.stages):
            self.stages.remove(owner)
        self._follow_stages()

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
        for source, inlet in self.inlets.items() if self.endpoint else ():
            inlet.stages.set(owner, rank, make and self.endpoint and make(source, self.endpoint))

    def stages_from(self, source: Endpoint) -> StageList:
        """The stages of a new route from that source."""
        stages = StageList()
        for owner, (rank, make) in (self.context.route_stages | self._route_stages).items():
            stages.set(owner, rank, self.endpoint and make(source, self.endpoint))
        return stages

    def latched_from(self, source: Endpoint) -> Stage:
        """A function that delivers events which are to outlive that source."""
        deliver, stages = self.inlet(NOBODY).deliver, self.stages_from(source)
        return to_each([stages.observe, deliver]) if stages else deliver

    def keep_track_of_sources(self) -> None:
        """From now on, `last_source` is that of the event being received."""

        def make(source: Endpoint, _: Endpoint) -> Stage | None:
            return None if source == NOBODY else lambda _: setattr(self, "last_source", source)

        self.set_route_stage("sources", StageRank.OBSERVER, make)

    def adopt(self, source: Endpoint) -> None:
        """What that source holds is to outlive it."""
        if inlet := self.inlets.get(source):
            for key in [key for key in inlet.held.strikes if not is_wheel(key)]:
                self.inlet(NOBODY).held.add(key, inlet.held.forget(key))

    def end(self, source: Endpoint, date: int, is_cut: bool) -> None:
        """Release a source's notes and pedals. If it was cut, centre its wheels too."""
        if not (inlet := self.inlets.pop(source, None)):
            return
        inlet.has_ended = True
        for tell in self.context.on_route_ended if self.endpoint else ():
            tell(source, self.endpoint or NOBODY)
        for key in () if self.is_surface_for(source) else sorted(inlet.held.strikes):
            strikes = inlet.held.forget(key)
            if is_wheel(key) and not is_cut:
                self._last_movers[key] = self.inlet(NOBODY)
                self._last_movers[key].held.add(key, strikes)
            else:
                self.owed.add(key, strikes)
                self._pay(key, date, inlet)
        self.on_source_gone(is_cut)

    def silence(self) -> None:
        """Release and centre everything, whoever holds it."""
        for source in list(self.inlets):
            self.end(source, self.context.timeline.now(), is_cut=True)

    def held_by_all(self) -> HeldNotes:
        held = HeldNotes()
        for each in (self.owed, *(inlet.held for inlet in self.inlets.values())):
            for key, strikes in each.strikes.items():
                held.add(key, strikes)
        return held

    def hand_over(self, event: Event) -> None:
        self.events_received += 1
        try:
            self.receive(event)
        except Exception as error:
            self.note_failure(error)

    def note_failure(self, error: Exception) -> None:
        if isinstance(error, QueueFull):
            self.context.dropped["scheduler_full"] += 1
        else:
            log.error("%s failed on an event", self.name, exc_info=error)
            self.on_failure(error)

    def note_moved(self, inlet: MergerInput, key: Key, date: int) -> None:
        if is_wheel(key):  # an instrument has one of each, so it is the last mover's
            last_mover, self._last_movers[key] = self._last_movers.get(key, inlet), inlet
            if last_mover is not inlet:
                last_mover.held.forget(key)
        elif key in self.owed.strikes:
            self._pay(key, date, inlet)

    def pay_all(self, date: int, payer: MergerInput) -> None:
        for key in sorted(self.owed.strikes):
            self._pay(key, date, payer)

    def _follow_stages(self) -> None:
        def receive_behind_stages(event: Event) -> None:
            if not self.stages.takes(event):
                self.stages.observe(event)
                self.receiver(event)

        self.receive = receive_behind_stages if self.stages else self.receiver

    def _pay(self, key: Key, date: int, payer: MergerInput) -> None:
        """Unless another source holds the same key, and will let go of it."""
        others = (inlet for source, inlet in self.inlets.items() if source != NOBODY)
        if not any(inlet.held.is_down(key) for inlet in others):
            for _ in range(self.owed.forget(key)):
                payer.stages.observe(release_of(key, date))
                with self.context.timeline.releasing():
                    self.hand_over(release_of(key, date))


class MergerInput:
    __slots__ = (
        "_input",
        "_selections",
        "_timeline",
        "has_ended",
        "held",
        "source",
        "stages",
    )

    def __init__(self, input: DestinationMerger, source: Endpoint) -> None:
        self.held = HeldNotes()
        self.has_ended = False
        self._input = input
        self._selections = ParameterSelections()
        self.source = source
        self._timeline = input.context.timeline
        self.stages = input.stages_from(source)

    def deliver(self, event: Event) -> None:
        input, raw = self._input, event.raw
        is_unusual = self.has_ended or input.filter or input.owed.strikes or self.stages
        is_stale = event.date < self._timeline.stale_before
        is_surface = input.surface_sources or input.surface.as_destination
        if is_unusual or raw[0] >= 0xA0 or is_stale or is_surface:
            self._deliver_with_care(event)
            return
        self.held.follow(raw, event.port)
        input.events_received += 1  # `hand_over`, without the call
        try:
            input.receive(event)
        except Exception as error:
            input.note_failure(error)

    def pass_on(self, event: Event) -> None:
        """Deliver an event, past any filter or gate."""
        if self.stages:
            self.stages.observe(event)
        (self._hand_over if event.raw[0] < 0xF0 else self._deliver_system)(event)

    def _deliver_with_care(self, event: Event) -> None:
        input, raw = self._input, event.raw
        if input.surface.detected and self.source not in input.surface_sources:
            input.surface.follow_received(raw)
        is_surface = input.is_surface_for(self.source)
        if is_surface and self._timeline.is_releasing:
            return
        if self.has_ended:  # this was on its way meanwhile, and must be remembered too
            input.inlet(self.source).deliver(event)
        elif input.filter is not None and not input.filter.passes(selector_of(event)):
            self._pass_releases(event)
        elif event.date < self._timeline.stale_before and starts_note(raw) and not is_surface:
            input.context.dropped["stale"] += 1
        elif self.stages and self.stages.takes(event):
            self._pass_releases(event)
        else:
            self.pass_on(event)

    def _pass_releases(self, event: Event) -> None:
        for release in self.held.released_by(event):
            self.pass_on(release)

    def _hand_over(self, event: Event) -> None:
        input, raw = self._input, event.raw
        is_in_sequence = 0xB0 <= raw[0] < 0xD0 and (raw[0] >= 0xC0 or raw[1] in IN_SEQUENCE)
        if is_in_sequence and not input.is_surface_for(self.source):
            for selector in input.selections.before(event, self._selections):
                input.hand_over(selector)
        key = self.held.follow(event.raw, event.port)
        input.hand_over(event)
        if key and (event.raw[0] >= 0xA0 or input.owed.strikes):
            input.note_moved(self, key, event.date)
        elif input.owed.strikes and ends_all_notes(event.raw):
            input.pay_all(event.date, self)

    def _deliver_system(self, event: Event) -> None:
        input = self._input
        input.context.time_code.follow(event, self.source)
        if event.raw[0] != EXTENDED or not input.wants_bytes:
            self._hand_over(event)
        elif event.type == "note":  # it ends by itself, whatever becomes of its source
            start, end = to_plain(event)
            (holder := input.inlet(NOBODY))._hand_over(start)
            self._timeline.at(end.date, holder._end_note, end)
        else:
            for message in to_plain(event):
                self._hand_over(message)

    def _end_note(self, end: Event) -> None:
        if not self.has_ended:  # or a panic has released it already
            self._hand_over(end)
