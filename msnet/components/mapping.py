"""Components that map each event on its own. Their function is a table, so they can be fused."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Annotated, Generic, TypeVar

import msgspec
from msgspec import Meta

from msnet.components.component import Component
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import MAX_STRIKES, PEDALS
from msnet_protocol.midi.kinds import EXTENDED, KINDS, kind_of
from msnet_protocol.midi.plain import to_plain

T = TypeVar("T")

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


class Strikes(Generic[T]):
    """What was done with each key that is down, so that its release can be treated alike."""

    def __init__(self) -> None:
        self._down: dict[tuple[int, int, int], list[T]] = {}

    def press(self, event: Event, treatment: T) -> None:
        strikes = self._down.setdefault((event.port, event.raw[0] & 15, event.raw[1]), [])
        if strikes.count(treatment) < MAX_STRIKES and len(strikes) < 256:
            strikes.append(treatment)

    def release(self, event: Event) -> list[T]:
        """One strike. But if a setting changed between strikes, all of them, to be safe."""
        strikes = self._down.pop(key := (event.port, event.raw[0] & 15, event.raw[1]), [])
        if len(strikes) > 1 and strikes.count(strikes[0]) == len(strikes):
            self._down[key] = strikes[1:]
            return strikes[:1]
        return strikes


class Mapper(Component):
    def mapping(self) -> Mapping:
        raise NotImplementedError

    def start(self) -> None:
        self._strikes = Strikes[int]()
        self._pedals: dict[tuple[int, int, int], set[int]] = {}
        self.changed("")

    def changed(self, key: str) -> None:
        self._mapping = self.mapping()
        self._kinds = frozenset(self._mapping.kinds)

    def receive(self, event: Event) -> None:
        raw, kind = event.raw, kind_of(event.raw)
        passes = kind.name in self._kinds
        if raw[0] < 0xB0:
            self._receive_key(event, passes)
        elif raw[0] < 0xF0:
            self._receive_channel(event, self._mapping.channels[raw[0] & 15] if passes else [])
        elif kind.name in ("ump", "stream"):
            for message in to_plain(event):
                self.receive(message)
        elif passes and kind.name == "note":
            if (key := self._mapping.keys[128 * event.channel + event.note]) != DROPPED:
                velocity = event.velocity and self._mapping.velocities[event.velocity - 1]
                self.send(event.copy(channel=key >> 7, note=key & 127, velocity=velocity))
        elif passes and raw[0] == EXTENDED and "channel" in kind.fields:
            for channel in self._mapping.channels[event.channel]:
                self.send(event.copy(channel=channel))
        elif passes:
            self.send(event)

    def _receive_key(self, event: Event, passes: bool) -> None:
        status, note, value = event.raw
        key = self._mapping.keys[128 * (status & 15) + note] if passes else DROPPED
        keys = [] if key == DROPPED else [key]
        if status & 0xF0 == 0x90 and value:
            value = self._mapping.velocities[value - 1]
            if keys:
                self._strikes.press(event, key)
        elif status < 0xA0:
            keys = self._strikes.release(event) or keys
        for key in keys:
            self.send(
                Event(bytes([status & 0xF0 | key >> 7, key & 127, value]), event.date, event.port)
            )

    def _receive_channel(self, event: Event, channels: list[int]) -> None:
        raw = event.raw
        if raw[0] < 0xC0 and raw[1] in PEDALS:
            pedal = event.port, raw[0], raw[1]
            if raw[2] >= 64:
                self._pedals.setdefault(pedal, set()).update(channels)
            else:  # lift it wherever it went down
                channels = channels + sorted(self._pedals.pop(pedal, set()).difference(channels))
        for channel in channels:
            self.send(Event(bytes([raw[0] & 0xF0 | channel]) + raw[1:], event.date, event.port))

    def _description(self) -> bytes:
        return msgspec.json.encode(self._mapping)
