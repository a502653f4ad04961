"""The components that can be fused. Channels count from 1."""

from collections.abc import Iterable

from msnet.components.mapper import MappingComponent
from msnet.components.mapping import LazyEventMapping
from msnet.components.rules import MAX_RULES_LENGTH, parse_rules
from msnet.components.settings import Flag, NoteSetting, Number, Text
from msnet.model import filter as filters
from msnet.model.numbers import parse_note_range, parse_numbers
from msnet_protocol.midi.channel import BANK
from msnet_protocol.midi.held import PEDALS
from msnet_protocol.midi.kinds import KINDS


class Transpose(MappingComponent):
    """Moves every note up or down."""

    signature = "TRSP"
    semitones = Number(0, -48, 48, "How far. A note that leaves the keyboard is dropped.")

    def mapping(self) -> LazyEventMapping:
        return LazyEventMapping(key=lambda channel, note: (channel, note + self.semitones))


def _channels(text: str) -> list[int]:
    return list(range(16)) if text.lower() == "all" else [n - 1 for n in parse_numbers(text, 1, 16)]


class ChannelMap(MappingComponent):
    """Moves some channels to another."""

    signature = "CHAN"
    channels = Text("all", "Which to move, such as 1,3-5. The others pass unchanged.", _channels)
    to = Number(1, 1, 16, "Where they go.")

    def mapping(self) -> LazyEventMapping:
        moved = _channels(self.channels)
        new = [self.to - 1 if channel in moved else channel for channel in range(16)]
        return LazyEventMapping(
            key=lambda channel, note: (new[channel], note), channels=lambda c: [new[c]]
        )


class Split(MappingComponent):
    """Sends the two halves of a keyboard to two channels, and its controllers to both."""

    signature = "SPLT"
    point = NoteSetting(60, "The lowest note of the upper half.")
    lower = Number(1, 1, 16, "The channel of the lower half.")
    upper = Number(2, 1, 16, "The channel of the upper half.")

    def mapping(self) -> LazyEventMapping:
        lower, upper, point = self.lower - 1, self.upper - 1, self.point
        return LazyEventMapping(
            key=lambda channel, note: (lower if note < point else upper, note),
            channels=lambda channel: sorted({lower, upper}),
        )


class Velocity(MappingComponent):
    """Reshapes how hard notes are played."""

    signature = "VELO"
    curve = Number(1.0, 0.1, 10.0, "Below 1 makes soft playing louder; above 1, softer.")
    low = Number(1, 1, 127, "What the softest note becomes.")
    high = Number(127, 1, 127, "What the hardest note becomes.")

    def mapping(self) -> LazyEventMapping:
        span = self.high - self.low
        return LazyEventMapping(
            velocity=lambda v: round(self.low + span * ((v - 1) / 126) ** self.curve)
        )


def _kinds(text: str) -> Iterable[str]:
    if text.lower() == "all":
        return KINDS
    kinds = set(filters.EventFilter.of(text.split(",")).kinds or ())
    return kinds | filters.NOTES if kinds & filters.NOTES else kinds  # never note-ons alone


class Filter(MappingComponent):
    """Lets only some events through."""

    signature = "FILT"
    kinds = Text("all", "Which kinds pass, such as notes,pitchwheel.", _kinds)
    channels = Text("all", "Which channels pass, such as 1,3-5.", _channels)
    low = NoteSetting(0, "The lowest note that passes.")
    high = NoteSetting(127, "The highest note that passes.")

    def mapping(self) -> LazyEventMapping:
        passing, notes = set(_channels(self.channels)), range(self.low, self.high + 1)
        return LazyEventMapping(
            _kinds(self.kinds),
            key=lambda channel, note: (
                (channel, note) if channel in passing and note in notes else None
            ),
            channels=lambda channel: [channel] if channel in passing else [],
        )


def _velocities(text: str) -> list[int]:
    return parse_numbers(text, 0, 127)


class Zone(MappingComponent):
    """One part of a keyboard, for a split or a layer."""

    signature = "ZONE"
    notes = Text("C-1-G9", "The keys that play, such as C2-B3.", parse_note_range)
    velocities = Text("1-127", "How hard they must be struck.", _velocities)
    transpose = Number(0, -48, 48, "Semitones, added afterwards.")
    channel = Number(0, 0, 16, "Where it all goes. 0 keeps the channel.")
    pedals = Flag(True, "Whether sustain and sostenuto pass.")
    bend = Flag(True, "Whether pitch bend passes.")
    programs = Flag(True, "Whether program changes and bank selects pass.")

    def mapping(self) -> LazyEventMapping:
        notes, velocities = parse_note_range(self.notes), set(_velocities(self.velocities))
        new = [self.channel - 1 if self.channel else channel for channel in range(16)]
        passes = {"pitchwheel": self.bend, "program_change": self.programs}
        controls = [*(() if self.pedals else PEDALS), *(() if self.programs else BANK)]
        return LazyEventMapping(
            [kind for kind in KINDS if passes.get(kind, True)],
            key=lambda c, note: (new[c], note + self.transpose) if note in notes else None,
            velocity=lambda velocity: velocity if velocity in velocities else None,
            channels=lambda channel: [new[channel]],
            rules=", ".join(f"drop cc {control}" for control in sorted(controls)),
        )


class _RemapRulesSetting(Text):
    max_length = MAX_RULES_LENGTH


class Remap(MappingComponent):
    """Turns controllers, programs, notes, bend and pressure into each other."""

    signature = "RMAP"
    rules = _RemapRulesSetting(
        "", "Such as: cc 1 to cc 11 127-0, note C1 to program 5, drop bend", parse_rules
    )

    def mapping(self) -> LazyEventMapping:
        return LazyEventMapping(rules=self.rules)
