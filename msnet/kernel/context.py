"""The objects that all clients of one kernel share."""

from collections import Counter
from collections.abc import Callable, Hashable

from msnet.kernel.epochs import RouteEpochs
from msnet.kernel.fair_queue import FairQueue
from msnet.kernel.stages import RouteStageFactory, StageRank
from msnet.kernel.step_runner import StepRunner
from msnet.kernel.time_code import TimeCodeInput
from msnet.kernel.timeline import Timeline
from msnet.model.directory import Endpoint


class KernelContext:
    """The shared objects of one kernel. A bundle's kernel shares a queue with the `outer` one."""

    def __init__(self, timeline: Timeline, outer: "KernelContext | None" = None) -> None:
        self.timeline = timeline
        self.dropped: Counter[str] = outer.dropped if outer else Counter()
        self.fair_queue: FairQueue = (
            outer.fair_queue if outer else FairQueue(timeline, self.dropped)
        )
        self.cleanup = StepRunner(timeline)
        self.time_code = TimeCodeInput()
        self.epochs = RouteEpochs()
        self.allows_early_sending = True  # not if an epoch may begin before an event's date
        self.route_stages: dict[Hashable, tuple[StageRank, RouteStageFactory]] = {}  # by owner
        self.on_route_ended: list[Callable[[Endpoint, Endpoint], None]] = []  # at a destination
        self.on_source_released: list[Callable[[int], None]] = []  # before it releases everything
