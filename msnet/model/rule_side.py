"""One side of a rule of `remap` or of an OSC bridge, such as `cc 7 ch 2 0-100`."""

import re
from typing import NamedTuple

from msnet.model.numbers import NOTE, parse_note
from msnet_protocol.midi.event import in_range

NOTE_ON, CONTROL, PROGRAM, PRESSURE, BEND = 0x90, 0xB0, 0xC0, 0xD0, 0xE0
_STATUSES = {
    "note": NOTE_ON,
    "cc": CONTROL,
    "control_change": CONTROL,
    "program": PROGRAM,
    "program_change": PROGRAM,
    "pressure": PRESSURE,
    "aftertouch": PRESSURE,
    "bend": BEND,
    "pitchwheel": BEND,
}
_SIDE = re.compile(
    rf"(?P<kind>{'|'.join(_STATUSES)})(?: ?(?P<number>{NOTE}))?(?: ch(?:annel)? ?(?P<ch>[0-9]+))?"
    r"(?: (?P<low>-?[0-9]+) ?(?:-|\.\.) ?(?P<high>-?[0-9]+))?"
)


class RuleSide(NamedTuple):
    """A rule's source or target. None matches any number or channel, or keeps the channel."""

    status: int
    number: int | None
    channel: int | None
    span: tuple[int, int] | None

    @property
    def limits(self) -> tuple[int, int]:
        return {BEND: (-8192, 8191), NOTE_ON: (1, 127)}.get(self.status, (0, 127))

    def matches(self, raw: bytes) -> bool:
        status = NOTE_ON if raw[0] < 0xA0 else raw[0] & 0xF0
        is_ours = status == self.status and self.channel in (None, raw[0] & 15)
        return is_ours and self.number in (None, raw[1])


def parse_side(text: str, hint: str) -> RuleSide:
    """Parse a side that is in lower case, with single spaces. Raises ValueError."""
    if not (found := _SIDE.fullmatch(text)):
        raise ValueError(f"each side is cc, note, program, bend or pressure. {hint}")
    status, number = _STATUSES[found["kind"]], None
    if word := found["number"]:
        if status in (PRESSURE, BEND) or (status != NOTE_ON and not word.isdigit()):
            raise ValueError(f"{found['kind']} cannot have the number {word}")
        number = parse_note(word) if status == NOTE_ON else in_range("number", int(word), 0, 127)
    channel = in_range("channel", int(found["ch"]), 1, 16) - 1 if found["ch"] else None
    span = (int(found["low"]), int(found["high"])) if found["low"] else None
    return RuleSide(status, number, channel, span)
