"""Route epochs: periods in which one set of connections and settings holds.

An event belongs to the epoch in which it was played, however long it travels. So each client enters
a new epoch by itself: a source at the date of the change, and a component with each event.
"""

from dataclasses import dataclass

from msnet.kernel.event_context import EventContext
from msnet.model.directory import PatchConnection
from msnet.model.tables import Table
from msnet_protocol.units import NEVER

MAX_REMEMBERED = 32  # epochs; an event of an older one is treated as current


@dataclass(frozen=True, eq=False)
class RouteEpoch:
    """The default epoch, which changes nothing. A feature that switches routes subclasses it."""

    number: int = 0  # events carry it, also across the network
    since: int = -NEVER
    rank: int = 0  # orders the epochs of this host

    def connections(
        self, point: str, listed: list[PatchConnection], mark: object
    ) -> list[PatchConnection]:
        """Return the connections that leave a point in this epoch."""
        # `listed` are those in the directory, and `mark` names the epoch that it has reached.
        return listed

    def settings(self, address: str, component: str, other: "RouteEpoch") -> Table | None:
        """Return the settings that a component takes when it comes here from another epoch."""
        return None

    def announcements(self, now: int) -> list[bytes]:
        """Return what another host must still receive before this epoch's first event."""
        return []


class RouteEpochHistory:
    """The current epoch, and the earlier ones whose events may still be on their way."""

    def __init__(self) -> None:
        self.current = RouteEpoch()
        self.have_begun = False
        self._by_number: dict[int, RouteEpoch] = {}  # in the order of adding

    def add(self, epoch: RouteEpoch) -> None:
        """Remember an epoch. It becomes the current one if it has the highest rank."""
        if epoch.rank < self.current.rank and epoch.number == self.current.number:
            return
        self._by_number.pop(epoch.number, None)
        self._by_number[epoch.number] = epoch
        if len(self._by_number) > MAX_REMEMBERED:
            del self._by_number[next(iter(self._by_number))]
        if epoch.rank > self.current.rank:
            self.current, self.have_begun = epoch, True

    def forget_before(self, epoch: RouteEpoch) -> None:
        """Forget earlier epochs, so that their events are treated as current."""
        self._by_number = {n: e for n, e in self._by_number.items() if e.rank >= epoch.rank}

    def forget_earlier(self) -> None:
        self.forget_before(self.current)

    def numbered(self, number: int) -> RouteEpoch | None:
        return self._by_number.get(number)

    def of(self, context: EventContext | None) -> RouteEpoch:
        return self._by_number.get(context.epoch, self.current) if context else self.current

    def at(self, date: int, earliest: RouteEpoch) -> RouteEpoch:
        begun = (epoch for epoch in self._by_number.values() if epoch.since <= date)
        return max([earliest, *begun], key=lambda epoch: epoch.rank)
