"""An era lasts from one change of scene to the next.

An event belongs to the era in which it was played, however long it travels. So each client enters
a new era by itself: a source at the date of the change, and a component with each event.
"""

from dataclasses import dataclass

from msnet.kernel.event_context import EventContext
from msnet.model.scene_change import SceneChange
from msnet.show.model.parts import EntryMessage, Scene
from msnet_protocol.units import MS, NEVER, SECOND

SPREADING_TIME = 250 * MS  # for which a cue goes ahead of events, and is taken as a call
MAX_REMEMBERED = 32  # an event of an earlier one counts as of the current
EARLIER_EPOCH_LIFETIME = (
    10 * SECOND
)  # after which it does so too, or a ring of an old scene would never end


@dataclass(frozen=True, eq=False)
class RouteEpoch:
    cue: SceneChange | None = None  # the first has none
    scene: Scene | None = None  # None leaves all as it is
    since: int = -NEVER
    rank: int = 0  # orders the eras of this host
    is_call: bool = False  # it began when it was called, and was not caught up with
    entry: tuple[EntryMessage, ...] = ()  # those of the scene that are to be sent this time
    is_ours: bool = False  # this host called it

    @property
    def number(self) -> int:
        return self.cue.number if self.cue else 0

    def is_just_called(self, now: int) -> bool:
        return self.is_call and now - self.since < SPREADING_TIME


class RouteEpochs:
    def __init__(self) -> None:
        self.current = RouteEpoch()
        self.have_begun = False
        self._by_number: dict[int, RouteEpoch] = {}  # in the order of learning

    def add(self, epoch: RouteEpoch) -> None:
        """One that is learnt too late to be current may still have events on their way."""
        if epoch.rank < self.current.rank and epoch.number == self.current.number:
            return
        self._by_number.pop(epoch.number, None)
        self._by_number[epoch.number] = epoch
        if len(self._by_number) > MAX_REMEMBERED:
            del self._by_number[next(iter(self._by_number))]
        if epoch.rank > self.current.rank:
            self.current, self.have_begun = epoch, True

    def forget_before(self, epoch: RouteEpoch) -> None:
        """Their events count as of the current one from now on."""
        self._by_number = {n: e for n, e in self._by_number.items() if e.rank >= epoch.rank}

    def forget_earlier(self) -> None:
        self.forget_before(self.current)

    def knows(self, cue: SceneChange) -> bool:
        return cue.number in self._by_number and self._by_number[cue.number].cue == cue

    def of(self, cause: EventContext | None) -> RouteEpoch:
        return self._by_number.get(cause.epoch, self.current) if cause else self.current

    def at(self, date: int, earliest: RouteEpoch) -> RouteEpoch:
        begun = (epoch for epoch in self._by_number.values() if epoch.since <= date)
        return max([earliest, *begun], key=lambda epoch: epoch.rank)
