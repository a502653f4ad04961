"""Work that grows with the studio is written in steps, so that notes can be played in between."""

from collections.abc import Generator, Iterable
from typing import TypeAlias, TypeVar

T = TypeVar("T")

Steps: TypeAlias = Generator[None, None, T]  # each `yield` ends a step of some microseconds

SLICE = 150  # microseconds of steps, before the notes have their turn


def collect(items: Iterable[T | None]) -> Steps[list[T]]:
    """Those that are not None, a step for each."""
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
