"""Random distributions and chaotic maps, as endless iterators for the parameters of a process."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import TypeVar

T = TypeVar("T")


class Chance:
    """Seeded random iterators. Each has its own generator, so adding one changes no other."""

    def __init__(self, seed: int | None = None) -> None:
        self._seeds = Random(seed)

    def _draws(self, draw: Callable[[Random], T]) -> Iterator[T]:
        random = Random(self._seeds.getrandbits(64))
        return (draw(random) for _ in itertools.count())

    def uniform(self, low: float, high: float) -> Iterator[float]:
        return self._draws(lambda random: random.uniform(low, high))

    def choice(self, values: Sequence[T]) -> Iterator[T]:
        return self._draws(lambda random: random.choice(values))

    def linear(self, likeliest: float, rarest: float) -> Iterator[float]:
        return self._draws(lambda random: random.triangular(likeliest, rarest, likeliest))

    def triangular(self, low: float, high: float) -> Iterator[float]:
        return self._draws(lambda random: random.triangular(low, high))

    def exponential(self, mean: float) -> Iterator[float]:
        return self._draws(lambda random: mean * random.expovariate(1))

    def laplace(self, centre: float, spread: float) -> Iterator[float]:
        return self._draws(
            lambda random: centre + spread * random.choice((-1, 1)) * random.expovariate(1)
        )

    def gauss(self, centre: float, deviation: float) -> Iterator[float]:
        return self._draws(lambda random: random.gauss(centre, deviation))

    def cauchy(self, centre: float, spread: float) -> Iterator[float]:
        return self._draws(
            lambda random: centre + spread * math.tan(math.pi * (random.random() - 0.5))
        )

    def beta(self, a: float, b: float, low: float = 0, high: float = 1) -> Iterator[float]:
        return self._draws(lambda random: low + (high - low) * random.betavariate(a, b))

    def weibull(self, scale: float, shape: float) -> Iterator[float]:
        return self._draws(lambda random: random.weibullvariate(scale, shape))

    def poisson(self, mean: float) -> Iterator[int]:
        def arrivals(random: Random) -> int:
            times = itertools.accumulate(random.expovariate(1) for _ in itertools.count())
            return next(count for count, time in enumerate(times) if time >= mean)

        return self._draws(arrivals)


def logistic(growth: float | Callable[[], float], x: float = 0.4) -> Iterator[float]:
    """Yield x = growth * x * (1 - x): periodic up to a growth of 3.57, then chaotic up to 4."""
    while True:
        x = (growth() if callable(growth) else growth) * x * (1 - x)
        yield x


def henon(a: float = 1.4, b: float = 0.3, x: float = 0, y: float = 0) -> Iterator[float]:
    """Yield the x of Hénon's attractor, within about ±1.3."""
    while True:
        x, y = 1 - a * x * x + y, b * x
        yield x
