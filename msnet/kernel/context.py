"""The objects that all clients of one kernel share."""

from collections import Counter
from collections.abc import Callable, Hashable

from msnet.kernel.epochs import RouteEpochHistory
from msnet.kernel.fair_queue import RoundRobinEventQueue
from msnet.kernel.stages import RouteStageFactory, StageRank
from msnet.kernel.step_runner import IncrementalJobQueue
from msnet.kernel.time_code import TimeCodeInput
from msnet.kernel.timeline import TimedCallScheduler
from msnet.model.directory import Endpoint


class KernelSharedState:
    """The shared objects of one kernel. A bundle's kernel shares a queue with the `outer` one."""

    def __init__(
        self, timeline: TimedCallScheduler, outer: "KernelSharedState | None" = None
    ) -> None:
        self.timeline = timeline
        self.dropped: Counter[str] = outer.dropped if outer else Counter()
        self.fair_queue: RoundRobinEventQueue = (
            outer.fair_queue if outer else RoundRobinEventQueue(timeline, self.dropped)
        )
        self.cleanup = IncrementalJobQueue(timeline)
        self.time_code = TimeCodeInput()
        self.epochs = RouteEpochHistory()
        self.allows_early_sending = True  # not if an epoch may begin before an event's date
        self.route_stages: dict[Hashable, tuple[StageRank, RouteStageFactory]] = {}  # by owner
        self.on_route_ended: list[Callable[[Endpoint, Endpoint], None]] = []  # at a destination
        self.on_source_released: list[Callable[[int], None]] = []  # before it releases everything
