"""The context that passes from an event to all that is sent or scheduled in response."""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

REPLY_BUDGET = 32  # events that components may send for one event, before the fair queue


class EventContext(NamedTuple):
    reply_budget: Iterator[bool]  # shared by all that descends from one event
    trace: object = None  # whatever a stage has attached, to follow the event from client to client
    epoch: int = 0  # the epoch in which the original event was played; 0 is the current one
    is_release: bool = False  # msnet generated it to release something; nobody played it

    @classmethod
    def fresh(
        cls,
        reply_budget: int = REPLY_BUDGET,
        trace: object = None,
        epoch: int = 0,
        is_release: bool = False,
    ) -> "EventContext":
        return cls(repeat(True, reply_budget), trace, epoch, is_release)

    def with_epoch(self, epoch: int) -> "EventContext":
        if epoch == self.epoch:
            return self
        return EventContext(self.reply_budget, self.trace, epoch, self.is_release)
