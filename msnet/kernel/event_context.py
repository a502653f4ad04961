"""What led to an event. It passes from an event to all that is sent or scheduled in answer."""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

FREE_ANSWERS = 32  # that components may give to one event, before they must take turns


class EventContext(NamedTuple):
    free_answers: Iterator[bool]  # shared by all that descends from one event
    trace: object = None  # whatever a stage has attached, to follow the event from client to client
    epoch: int = 0  # the number of the one in which the first of them was played; 0 is the current
    is_release: bool = False  # msnet made it up to end something, and nobody played it

    @classmethod
    def fresh(
        cls,
        free_answers: int = FREE_ANSWERS,
        trace: object = None,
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
