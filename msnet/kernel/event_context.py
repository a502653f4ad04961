"""What led to an event. It passes from an event to all that is sent or scheduled in answer."""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

FREE_ANSWERS = 32  # that components may give to one event, before they must take turns


class LoopTrace(NamedTuple):
    """The clients on cycles that an event has been passed on by."""

    started_at: int
    lap: tuple[str, ...] = ()  # since it last came round
    laps: int = 0
    loop: tuple[str, ...] = ()  # the last whole lap

    def through(self, address: str) -> "LoopTrace":
        if address not in self.lap:
            return LoopTrace(self.started_at, (*self.lap, address), self.laps, self.loop)
        loop = self.lap[self.lap.index(address) :]
        return LoopTrace(self.started_at, (address,), self.laps + 1, loop)


class EventContext(NamedTuple):
    free_answers: Iterator[bool]  # shared by all that descends from one event
    trace: LoopTrace | None = None
    epoch: int = 0  # the number of the one in which the first of them was played; 0 is the current
    is_release: bool = False  # msnet made it up to end something, and nobody played it

    @classmethod
    def fresh(
        cls,
        free_answers: int = FREE_ANSWERS,
        trace: LoopTrace | None = None,
        epoch: int = 0,
        is_release: bool = False,
    ) -> "EventContext":
        return cls(repeat(True, free_answers), trace, epoch, is_release)

    def of_epoch(self, epoch: int) -> "EventContext":
        return (
            self
            if epoch == self.epoch
            else EventContext(self.free_answers, self.trace, epoch, self.is_release)
        )
