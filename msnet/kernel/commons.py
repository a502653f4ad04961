"""What all the clients of one kernel share."""

from collections import Counter
from collections.abc import Callable

from msnet.kernel.chores import Chores
from msnet.kernel.rota import Rota
from msnet.kernel.time_code import TimeCodeInput
from msnet.kernel.timeline import Timeline
from msnet_protocol.midi.event import Event


class Commons:
    """The kernel inside a bundle is made with the `outer` one's, and takes turns with it."""

    def __init__(self, timeline: Timeline, outer: "Commons | None" = None) -> None:
        self.timeline = timeline
        self.dropped: Counter[str] = outer.dropped if outer else Counter()
        self.rota: Rota = outer.rota if outer else Rota(timeline, self.dropped)
        self.clearing = Chores(timeline)
        self.time_code = TimeCodeInput()
        self.spies: dict[int, Callable[[Event], None]] = {}  # by client: they see all that passes
