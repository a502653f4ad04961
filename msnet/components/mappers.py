"""Transpose, channel map, keyboard split, velocity curve and filter. Channels count from 1."""

from collections.abc import Iterable

from msnet.components.mapper import Mapper
from msnet.components.mapping import Mapping
from msnet.components.settings import Number, Text
from msnet.model import filter as filters
from msnet.model.numbers import parse_numbers
from msnet_protocol.midi.kinds import KINDS


class Transpose(Mapper):
    """Moves every note up or down."""

    signature = "TRSP"
    semitones = Number(0, -48, 48, "How far. A note that leaves the keyboard is dropped.")

    def mapping(self) -> Mapping:
        return Mapping.of(key=lambda channel, note: (channel, note + self.semitones))


def _channels(text: str) -> list[int]:
    return list(range(16)) if text.lower() == "all" else [n - 1 for n in parse_numbers(text, 1, 16)]


class ChannelMap(Mapper):
    """Moves some channels to another."""

    signature = "CHAN"
    channels = Text("all", "Which to move, such as 1,3-5. The others pass unchanged.", _channels)
    to = Number(1, 1, 16, "Where they go.")

    def mapping(self) -> Mapping:
        moved = _channels(self.channels)
        new = [self.to - 1 if channel in moved else channel for channel in range(16)]
        return Mapping.of(
            key=lambda channel, note: (new[channel], note), channels=lambda c: [new[c]]
        )


class Split(Mapper):
    """Sends the two halves of a keyboard to two channels, and its controllers to both."""

    signature = "SPLT"
    point = Number(60, 0, 127, "The lowest note of the upper half.")
    lower = Number(1, 1, 16, "The channel of the lower half.")
    upper = Number(2, 1, 16, "The channel of the upper half.")

    def mapping(self) -> Mapping:
        lower, upper, point = self.lower - 1, self.upper - 1, self.point
        return Mapping.of(
            key=lambda channel, note: (lower if note < point else upper, note),
            channels=lambda channel: sorted({lower, upper}),
        )


class Velocity(Mapper):
    """Reshapes how hard notes are played."""

    signature = "VELO"
    curve = Number(1.0, 0.1, 10.0, "Below 1 makes soft playing louder; above 1, softer.")
    low = Number(1, 1, 127, "What the softest note becomes.")
    high = Number(127, 1, 127, "What the hardest note becomes.")

    def mapping(self) -> Mapping:
        span = self.high - self.low
        return Mapping.of(velocity=lambda v: round(self.low + span * ((v - 1) / 126) ** self.curve))


def _kinds(text: str) -> Iterable[str]:
    if text.lower() == "all":
        return KINDS
    kinds = set(filters.Filter.of(text.split(",")).kinds or ())
    return kinds | filters.NOTES if kinds & filters.NOTES else kinds  # never starts without ends


class Filter(Mapper):
    """Lets only some events through."""

    signature = "FILT"
    kinds = Text("all", "Which kinds pass, such as notes,pitchwheel.", _kinds)
    channels = Text("all", "Which channels pass, such as 1,3-5.", _channels)
    low = Number(0, 0, 127, "The lowest note that passes.")
    high = Number(127, 0, 127, "The highest note that passes.")

    def mapping(self) -> Mapping:
        passing, notes = set(_channels(self.channels)), range(self.low, self.high + 1)
        return Mapping.of(
            _kinds(self.kinds),
            key=lambda channel, note: (
                (channel, note) if channel in passing and note in notes else None
            ),
            channels=lambda channel: [channel] if channel in passing else [],
        )
