"""Percentiles by nearest rank, of a list or of a histogram."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

N = TypeVar("N", int, float)


def percentile(values: Iterable[N], rank: float) -> N:
    ordered = sorted(values)
    return ordered[max(math.ceil(len(ordered) * rank / 100), 1) - 1]


def summary(counts: Mapping[int, int]) -> dict[str, int | None]:
    """The median, 99th percentile and maximum of values that are given with their counts."""
    found: dict[str, int | None] = {"p50": None, "p99": None, "max": max(counts, default=None)}
    total, seen = sum(counts.values()), 0
    for value, count in sorted(counts.items()):
        seen += count
        for key, rank in (("p50", 0.5), ("p99", 0.99)):
            if found[key] is None and seen >= total * rank:
                found[key] = value
    return found
