"""The one table of event kinds, and how each lays out its fields.

A MIDI 1.0 message is stored as its own bytes. Any other kind starts with F4, a status that MIDI
leaves undefined, followed by a code.
"""

from typing import Literal, NamedTuple

from msnet_protocol.units import SECOND

EXTENDED = 0xF4
MAX_EVENT_BYTES = 16 * 2**20 + 2

KindName = Literal[
    "note_off",
    "note_on",
    "polytouch",
    "control_change",
    "program_change",
    "aftertouch",
    "pitchwheel",
    "sysex",
    "quarter_frame",
    "songpos",
    "song_select",
    "tune_request",
    "clock",
    "start",
    "continue",
    "stop",
    "active_sensing",
    "reset",
    "note",
    "control14",
    "rpn",
    "nrpn",
    "stream",
    "meta",
    "private",
    "ump",
    "unknown",
]


class EventFieldLayout(NamedTuple):
    """An integer stored from `offset` on, 7 bits a byte, low bits first, as MIDI does."""

    offset: int
    high: int = 127
    low: int = 0
    size: int = 1
    shift: int = 0

    def read(self, raw: bytes) -> int:
        stored = 0
        for index in range(self.size):
            stored |= (raw[self.offset + index] & 0x7F) << 7 * index
        mask = (1 << (self.high - self.low).bit_length()) - 1
        return (stored >> self.shift & mask) + self.low

    def write(self, raw: bytearray, value: int) -> None:
        stored = value - self.low << self.shift
        for index in range(self.size):
            raw[self.offset + index] |= stored >> 7 * index & 0x7F


class EventKind(NamedTuple):
    name: KindName
    head: bytes
    size: int  # without the data of the kinds that have some
    fields: dict[str, EventFieldLayout]
    has_data: bool = False


def _voice(name: KindName, status: int, size: int, **fields: EventFieldLayout) -> EventKind:
    return EventKind(name, bytes([status]), size, {**fields, "channel": EventFieldLayout(0, 15)})


def _system(name: KindName, status: int, size: int = 1, **fields: EventFieldLayout) -> EventKind:
    return EventKind(name, bytes([status]), size, fields)


def _extended_voice(name: KindName, code: int, size: int, **fields: EventFieldLayout) -> EventKind:
    return EventKind(
        name, bytes([EXTENDED, code]), size, {**fields, "channel": EventFieldLayout(2, 15)}
    )


def _extended_data(name: KindName, code: int, **fields: EventFieldLayout) -> EventKind:
    return EventKind(name, bytes([EXTENDED, code]), 2 + len(fields), fields, has_data=True)


def _wide(offset: int) -> EventFieldLayout:
    return EventFieldLayout(offset, 16383, size=2)


KINDS: dict[str, EventKind] = {
    kind.name: kind
    for kind in (
        _voice("note_off", 0x80, 3, note=EventFieldLayout(1), velocity=EventFieldLayout(2)),
        _voice("note_on", 0x90, 3, note=EventFieldLayout(1), velocity=EventFieldLayout(2)),
        _voice("polytouch", 0xA0, 3, note=EventFieldLayout(1), value=EventFieldLayout(2)),
        _voice("control_change", 0xB0, 3, control=EventFieldLayout(1), value=EventFieldLayout(2)),
        _voice("program_change", 0xC0, 2, program=EventFieldLayout(1)),
        _voice("aftertouch", 0xD0, 2, value=EventFieldLayout(1)),
        _voice("pitchwheel", 0xE0, 3, pitch=EventFieldLayout(1, 8191, -8192, size=2)),
        EventKind("sysex", b"\xf0", 2, {}, has_data=True),
        _system(
            "quarter_frame",
            0xF1,
            2,
            frame_type=EventFieldLayout(1, 7, shift=4),
            frame_value=EventFieldLayout(1, 15),
        ),
        _system("songpos", 0xF2, 3, pos=_wide(1)),
        _system("song_select", 0xF3, 2, song=EventFieldLayout(1)),
        _system("tune_request", 0xF6),
        _system("clock", 0xF8),
        _system("start", 0xFA),
        _system("continue", 0xFB),
        _system("stop", 0xFC),
        _system("active_sensing", 0xFE),
        _system("reset", 0xFF),
        _extended_voice(
            "note",
            1,
            10,
            note=EventFieldLayout(3),
            velocity=EventFieldLayout(4),
            duration=EventFieldLayout(5, 3600 * SECOND, size=5),
        ),
        _extended_voice("control14", 2, 6, control=EventFieldLayout(3, 31), value=_wide(4)),
        _extended_voice("rpn", 3, 7, parameter=_wide(3), value=_wide(5)),
        _extended_voice("nrpn", 4, 7, parameter=_wide(3), value=_wide(5)),
        _extended_data("stream", 5),
        _extended_data("meta", 6, tag=EventFieldLayout(2)),
        _extended_data("private", 7, tag=EventFieldLayout(2)),
        _extended_data("ump", 8),
    )
}
UNKNOWN = EventKind("unknown", b"", 2, {}, has_data=True)

_BY_HEAD = {kind.head: kind for kind in KINDS.values()}
_BY_STATUS = [
    _BY_HEAD.get(bytes([status & 0xF0 if status < 0xF0 else status]), UNKNOWN)
    for status in range(256)
]

# The size of each message of at most three bytes, by status; 0 for any other byte.
SHORT_SIZE = bytes(0 if kind.has_data else kind.size for kind in _BY_STATUS)

# The size in bytes of a MIDI 2.0 packet, by its top four bits.
UMP_SIZE = bytes(4 * words for words in (1, 1, 1, 2, 2, 4, 1, 1, 2, 2, 2, 3, 3, 4, 4, 4))


def kind_of(raw: bytes) -> EventKind:
    return _BY_HEAD.get(raw[:2], UNKNOWN) if raw[0] == EXTENDED else _BY_STATUS[raw[0]]


def is_well_formed(raw: bytes) -> bool:
    """Return whether `raw` is one whole event of a kind that this release knows."""
    if len(raw) == 3 and SHORT_SIZE[raw[0]] == 3:  # as most are
        return raw[1] < 0x80 and raw[2] < 0x80
    if not 0 < len(raw) <= MAX_EVENT_BYTES:
        return False
    if SHORT_SIZE[raw[0]]:
        return len(raw) == SHORT_SIZE[raw[0]] and raw[1:].isascii()
    kind = kind_of(raw)
    if kind is UNKNOWN or len(raw) < kind.size:
        return False
    if kind.name == "sysex":
        return raw[-1] == 0xF7 and raw[1:-1].isascii()
    if kind.name == "ump":
        return len(raw) > 2 and len(raw) - 2 == UMP_SIZE[raw[2] >> 4]
    return (
        (kind.has_data or len(raw) == kind.size)
        and raw[1 : kind.size].isascii()
        and all(
            field.read(raw) <= field.high and (field.size > 1 or raw[field.offset] <= field.high)
            for field in kind.fields.values()
        )
    )
