"""Stages: the hooks by which a feature sees events, or holds them back.

A stage is a function of one event. If it returns something true, it has taken the event, which then
goes no further. Stages can stand at five places, and a place with none costs nothing.

    place                                         runs
    KernelClient.send_stages                      when a client hands an event to the kernel
    KernelClient.source_stages                    at the event's date, before it enters its routes
    a route, by Kernel.set_route_stage            where that route arrives at its destination
    DestinationMerger.stages                      last, on all that a client is about to receive
    DestinationMerger.setting_stages              before those. It only observes, and may miss notes
"""

from collections.abc import Callable, Hashable
from enum import IntEnum

from msnet.model.directory import Endpoint
from msnet_protocol.midi.event import Event

Stage = Callable[[Event], object]
RouteStageFactory = Callable[[Endpoint, Endpoint], Stage | None]  # given a source and a destination


class StageRank(IntEnum):
    """The order in which the stages of one place run."""

    PRIVATE = 0  # takes events that nothing else may see
    MONITOR = 1  # sees all the others, and takes none
    GATE = 2  # may take any event
    BEFORE_EVENT = 3  # acts just before an event that has passed the gates
    OBSERVER = 4  # sees only what is really sent, also if a gate sends it later


class EventStageChain(dict[Hashable, tuple[StageRank, Stage]]):
    """The stages of one place, by owner. It is false while it is empty."""

    __slots__ = ("_earlier", "_observers", "_on_change")

    def __init__(self, on_change: Callable[[], None] | None = None) -> None:
        self._earlier: list[Stage] = []
        self._observers: list[Stage] = []
        self._on_change = on_change

    def set(self, owner: Hashable, rank: StageRank, stage: Stage | None) -> None:
        """Add or replace the owner's stage. With None, remove it."""
        if stage:
            self[owner] = rank, stage
        elif not self.pop(owner, None):
            return
        ordered = sorted(self.values(), key=lambda each: each[0])
        self._earlier = [stage for rank, stage in ordered if rank < StageRank.OBSERVER]
        self._observers = [stage for rank, stage in ordered if rank == StageRank.OBSERVER]
        if self._on_change:
            self._on_change()

    def remove(self, owner: Hashable) -> None:
        self.set(owner, StageRank.GATE, None)

    def takes(self, event: Event) -> bool:
        """Run the stages before the observers, until one takes the event."""
        return any(stage(event) for stage in self._earlier)

    def observe(self, event: Event) -> None:
        for stage in self._observers:
            stage(event)
