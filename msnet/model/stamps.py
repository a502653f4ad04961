"""Stamps: the unique ids of edits, scenes and scene changes. They use no clock.

A stamp is a counter, raised above every one seen, and the 32 random bits of the run that drew it.
"""

import hashlib
from collections.abc import Iterable
from random import Random
from typing import Annotated

from msgspec import Meta

Stamp = Annotated[int, Meta(ge=0, le=2**63 - 1)]

_WRITER_BITS = 32
_HIGHEST_FOLLOWED = 2**30  # so that a damaged stamp cannot make the counter overflow


def counter_of(stamp: int) -> int:
    return stamp >> _WRITER_BITS


def writer_of(stamp: int) -> int:
    return stamp & (1 << _WRITER_BITS) - 1


def latest_by_writer(stamps: Iterable[int]) -> list[int]:
    """Return the latest stamp of each writer, in rising order: a version vector."""
    return sorted({writer_of(stamp): stamp for stamp in sorted(stamps)}.values())


def stamp_for(content: bytes) -> int:
    """Derive a stamp from content, alike on every host, for data stored before stamps counted."""
    return writer_of(int.from_bytes(hashlib.sha256(content).digest())) or 1


class LogicalTimestampGenerator:
    def __init__(self, random: Random) -> None:
        self._writer = random.getrandbits(_WRITER_BITS)
        self._counter = 0

    def observe(self, stamp: int) -> None:
        self._counter = max(self._counter, min(counter_of(stamp), _HIGHEST_FOLLOWED))

    def draw(self) -> int:
        self._counter += 1
        return self._counter << _WRITER_BITS | self._writer
