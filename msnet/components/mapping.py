"""The function of a component that maps each event on its own, as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Annotated

import msgspec
from msgspec import Meta

from msnet_protocol.midi.kinds import KINDS

DROPPED = -1
MAX_COPIES = 64  # of one controller message
_KEYS = 16 * 128
_Channels = Annotated[list[Annotated[int, Meta(ge=0, le=15)]], Meta(max_length=MAX_COPIES)]


class Mapping(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The common formalism. A key is 128 * channel + note."""

    kinds: list[str]
    keys: Annotated[
        list[Annotated[int, Meta(ge=DROPPED, lt=_KEYS)]], Meta(min_length=_KEYS, max_length=_KEYS)
    ]
    velocities: Annotated[
        list[Annotated[int, Meta(ge=1, le=127)]], Meta(min_length=127, max_length=127)
    ]
    channels: Annotated[list[_Channels], Meta(min_length=16, max_length=16)]  # for all but notes

    @classmethod
    def of(
        cls,
        kinds: Iterable[str] = KINDS,
        key: Callable[[int, int], tuple[int, int] | None] = lambda channel, note: (channel, note),
        velocity: Callable[[int], int] = lambda velocity: velocity,
        channels: Callable[[int], list[int]] = lambda channel: [channel],
    ) -> Mapping:
        moved = [key(channel, note) for channel in range(16) for note in range(128)]
        return cls(
            sorted(kinds),
            [128 * to[0] + to[1] if to and 0 <= to[1] < 128 else DROPPED for to in moved],
            [max(1, min(127, velocity(each))) for each in range(1, 128)],
            [channels(channel) for channel in range(16)],
        )

    def then(self, other: Mapping) -> Mapping:
        return Mapping(
            [kind for kind in self.kinds if kind in other.kinds],
            [DROPPED if key == DROPPED else other.keys[key] for key in self.keys],
            [other.velocities[velocity - 1] for velocity in self.velocities],
            [
                [last for middle in first for last in other.channels[middle]]
                for first in self.channels
            ],
        )
