"""What all the clients of one kernel share."""

from collections import Counter
from collections.abc import Callable
from typing import Protocol

from msnet.kernel.epochs import RouteEpoch, RouteEpochs
from msnet.kernel.fair_queue import FairQueue
from msnet.kernel.step_runner import StepRunner
from msnet.kernel.time_code import TimeCodeInput
from msnet.kernel.timeline import Timeline
from msnet.model.directory import Endpoint
from msnet_protocol.midi.event import Event

Spy = Callable[[Endpoint, Event], None]  # with its source


class Doorkeeper(Protocol):
    """Decides what a destination gets from a source that has a spare, or is one."""

    def admits(self, source: Endpoint, destination: int, event: Event) -> bool: ...
    def note_end(self, source: Endpoint, destination: int) -> None: ...


class Witness(Protocol):
    def of(self, source: Endpoint, destination: Endpoint) -> Callable[[Event], None]:
        """What is to be called with each event between the two."""


class Outages(Protocol):
    """Keeps what sources play to hosts that have gone, for their return."""

    def concerns(self, source: int, epoch: RouteEpoch) -> bool: ...
    def follow(self, source: int, epoch: RouteEpoch, event: Event) -> None: ...
    def release(self, source: int) -> None: ...


class KernelContext:
    """The kernel inside a bundle is made with the `outer` one's, and takes turns with it."""

    def __init__(self, timeline: Timeline, outer: "KernelContext | None" = None) -> None:
        self.timeline = timeline
        self.dropped: Counter[str] = outer.dropped if outer else Counter()
        self.fair_queue: FairQueue = (
            outer.fair_queue if outer else FairQueue(timeline, self.dropped)
        )
        self.clearing = StepRunner(timeline)
        self.time_code = TimeCodeInput()
        self.spies: dict[int, Spy] = {}  # by client: they see all that passes
        self.epochs = RouteEpochs()
        self.has_triggers = False  # so the scene may change between a note's arrival and its date
        self.doorkeepers: dict[Endpoint, Doorkeeper] = {}  # by source; id 0 is any other there
        self.witness: Witness | None = None
        self.outages: Outages | None = None  # only while there are any
