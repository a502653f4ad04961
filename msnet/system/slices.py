"""Runs steps on the loop a slice at a time, so that notes are played in between."""

import asyncio
from typing import TypeVar

from msnet.model.steps import STEPS_IN_A_SLICE, Steps
from msnet.system import priority

T = TypeVar("T")


async def in_slices(steps: Steps[T]) -> T:
    try:
        while True:
            for _ in range(STEPS_IN_A_SLICE):
                next(steps)
            priority.yield_cpu()
            await asyncio.sleep(0)
    except StopIteration as end:
        result: T = end.value
        return result
