"""Percentiles by nearest rank, of a list or of a histogram."""

import bisect
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

from msgspec import Struct

N = TypeVar("N", int, float)


class PercentileSummary(Struct):
    """The median, 99th percentile and maximum. Each is None if there were no values."""

    p50: int | None
    p99: int | None
    max: int | None


def percentile(values: Iterable[N], rank: float) -> N:
    ordered = sorted(values)
    return ordered[max(math.ceil(len(ordered) * rank / 100), 1) - 1]


def summary(counts: Mapping[int, int]) -> PercentileSummary:
    """Summarize a histogram, which maps each value to its count."""
    values = sorted(counts)
    totals = list(itertools.accumulate(counts[value] for value in values))
    if not values:
        return PercentileSummary(None, None, None)
    return PercentileSummary(
        *(values[bisect.bisect_left(totals, totals[-1] * r)] for r in (0.5, 0.99, 1))
    )
