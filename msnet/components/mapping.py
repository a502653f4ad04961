"""The function of a component that maps each event on its own, as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from msnet.components.rules import MAX_RULES_LENGTH, parse_rules
from msnet.errors import MsnetError
from msnet.model.filter import with_banks
from msnet_protocol.midi.kinds import KINDS

T = TypeVar("T")

DROPPED = -1
MAX_COPIES = 64  # of one controller message
MAX_STAGES = 8
_KEYS = 16 * 128
_Channels = Annotated[list[Annotated[int, Meta(ge=0, le=15)]], Meta(max_length=MAX_COPIES)]


class EventMappingTables(
    msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True
):
    """A mapping as lookup tables. A key is 128 * channel + note; velocity 0 drops the note.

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
    next: EventMappingTables | None = None

    def __post_init__(self) -> None:
        parse_rules(self.rules)
        if self._depth > MAX_STAGES:
            raise MsnetError(f"a fusion holds at most {MAX_STAGES - 1} remaps. Fuse fewer.")

    @property
    def _depth(self) -> int:
        return 1 + self.next._depth if self.next else 1

    def tabulated(self) -> EventMappingTables:
        return self

    def then(self, other: EventMappingTables) -> EventMappingTables:
        if self.rules or self.next:
            return replace(self, next=self.next.then(other) if self.next else other)
        return EventMappingTables(
            sorted(with_banks(self.kinds) & with_banks(other.kinds) & {*self.kinds, *other.kinds}),
            [DROPPED if key == DROPPED else other.keys[key] for key in self.keys],
            [velocity and other.velocities[velocity - 1] for velocity in self.velocities],
            [
                [last for middle in first for last in other.channels[middle]]
                for first in self.channels
            ],
            other.rules,
            other.next,
        )


class LazyEventMapping:
    """A mapping whose table entries are computed on first use, so scene changes are quick."""

    next = None

    def __init__(
        self,
        kinds: Iterable[str] = KINDS,
        key: Callable[[int, int], tuple[int, int] | None] = lambda channel, note: (channel, note),
        velocity: Callable[[int], int | None] = lambda velocity: velocity,
        channels: Callable[[int], list[int]] = lambda channel: [channel],
        rules: str = "",
    ) -> None:
        self.kinds = sorted(kinds)
        self.keys = _LazyLookupTable(lambda index: _as_key(key(*divmod(index, 128))))
        self.velocities = _LazyLookupTable(lambda index: _as_velocity(velocity(index + 1)))
        self.channels = _LazyLookupTable(channels)
        self.rules = rules

    def tabulated(self) -> EventMappingTables:
        keys, velocities = self.keys.first(_KEYS), self.velocities.first(127)
        return EventMappingTables(self.kinds, keys, velocities, self.channels.first(16), self.rules)


class _LazyLookupTable(dict[int, T]):
    def __init__(self, compute: Callable[[int], T]) -> None:
        self._compute = compute

    def __missing__(self, index: int) -> T:
        return self.setdefault(index, self._compute(index))

    def first(self, count: int) -> list[T]:
        return [*map(self._compute, range(count))]


def _as_key(moved: tuple[int, int] | None) -> int:
    return 128 * moved[0] + moved[1] if moved and 0 <= moved[1] < 128 else DROPPED


def _as_velocity(value: int | None) -> int:
    return 0 if value is None else max(1, min(127, value))
