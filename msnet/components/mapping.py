"""The function of a component that maps each event on its own, as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Annotated

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from msnet.components.rules import MAX_RULES_LENGTH, parse_rules
from msnet.errors import MsnetError
from msnet_protocol.midi.kinds import KINDS

DROPPED = -1
MAX_COPIES = 64  # of one controller message
MAX_STAGES = 8
_KEYS = 16 * 128
_Channels = Annotated[list[Annotated[int, Meta(ge=0, le=15)]], Meta(max_length=MAX_COPIES)]


class Mapping(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The common formalism. A key is 128 * channel + note, and a velocity of 0 drops the note.

    What comes out of the tables goes through the `rules`, and then through the `next` mapping.
    """

    kinds: list[str]
    keys: Annotated[
        list[Annotated[int, Meta(ge=DROPPED, lt=_KEYS)]], Meta(min_length=_KEYS, max_length=_KEYS)
    ]
    velocities: Annotated[
        list[Annotated[int, Meta(ge=0, le=127)]], Meta(min_length=127, max_length=127)
    ]
    channels: Annotated[list[_Channels], Meta(min_length=16, max_length=16)]  # for all but notes
    rules: Annotated[str, Meta(max_length=MAX_RULES_LENGTH)] = ""
    next: Mapping | None = None

    def __post_init__(self) -> None:
        parse_rules(self.rules)
        if self._depth > MAX_STAGES:
            raise MsnetError(f"a fusion holds at most {MAX_STAGES - 1} remaps. Fuse fewer.")

    @property
    def _depth(self) -> int:
        return 1 + self.next._depth if self.next else 1

    @classmethod
    def of(
        cls,
        kinds: Iterable[str] = KINDS,
        key: Callable[[int, int], tuple[int, int] | None] = lambda channel, note: (channel, note),
        velocity: Callable[[int], int | None] = lambda velocity: velocity,
        channels: Callable[[int], list[int]] = lambda channel: [channel],
        rules: str = "",
    ) -> Mapping:
        moved = [key(channel, note) for channel in range(16) for note in range(128)]
        return cls(
            sorted(kinds),
            [128 * to[0] + to[1] if to and 0 <= to[1] < 128 else DROPPED for to in moved],
            [0 if v is None else max(1, min(127, v)) for v in map(velocity, range(1, 128))],
            [channels(channel) for channel in range(16)],
            rules,
        )

    def then(self, other: Mapping) -> Mapping:
        if self.rules or self.next:
            return replace(self, next=self.next.then(other) if self.next else other)
        return Mapping(
            [kind for kind in self.kinds if kind in other.kinds],
            [DROPPED if key == DROPPED else other.keys[key] for key in self.keys],
            [velocity and other.velocities[velocity - 1] for velocity in self.velocities],
            [
                [last for middle in first for last in other.channels[middle]]
                for first in self.channels
            ],
            other.rules,
            other.next,
        )
