"""Steps: generators for work that grows with the studio, so that notes can play in between."""

from collections.abc import Generator, Iterable
from typing import TypeAlias, TypeVar

T = TypeVar("T")

Steps: TypeAlias = Generator[None, None, T]  # each `yield` ends a step of some microseconds

SLICE = 150  # microseconds of steps, before the notes have their turn
STEPS_IN_A_SLICE = 8  # where steps are counted, not timed
WHOLE_SLICE = (None,) * STEPS_IN_A_SLICE  # to yield from, after a long step


def collect(items: Iterable[T | None]) -> Steps[list[T]]:
    """Collect the items that are not None, with a step for each item."""
    collected = []
    for item in items:
        if item is not None:
            collected.append(item)
        yield
    return collected


def at_once(steps: Steps[T]) -> T:
    try:
        while True:
            next(steps)
    except StopIteration as end:
        result: T = end.value
        return result
