"""The parser for the rules of `remap`."""

import functools
import re
from typing import NamedTuple

from msnet.model.numbers import NOTE, parse_note
from msnet_protocol.midi.event import in_range

MAX_RULES, MAX_RULES_LENGTH = 128, 4096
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
_SYNTAX_HINT = "Write it like `cc 1 to cc 11 0-100` or `drop bend`."


class RemapRuleSourceOrTarget(NamedTuple):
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


class RemapRule(NamedTuple):
    source: RemapRuleSourceOrTarget
    target: RemapRuleSourceOrTarget | None  # None drops it


@functools.lru_cache(256)
def parse_rules(text: str) -> tuple[RemapRule, ...]:
    rules = []
    for part in filter(str.strip, re.split("[,;]", text)):
        try:
            rules.append(_rule(" ".join(part.lower().replace("->", " to ").split())))
        except ValueError as error:
            raise ValueError(f"in `{part.strip()[:60]}`, {str(error).rstrip('.')}.") from None
    if len(rules) > MAX_RULES:
        raise ValueError(f"that is over the limit of {MAX_RULES} rules. Use a second remap.")
    return tuple(rules)


def _rule(text: str) -> RemapRule:
    if dropped := re.fullmatch("drop (.*)|(.*?)(?: to)? drop", text):
        return RemapRule(_source(dropped[1] or dropped[2]), None)
    left, _, right = text.partition(" to ")
    source, target = _source(left), _side(right)
    if target.status in (NOTE_ON, CONTROL) and target.number is None:
        raise ValueError("the note or controller to be sent lacks its number")
    if source.status in (NOTE_ON, CONTROL) and source.number is None:
        raise ValueError("the note or controller to be turned lacks its number")
    if target.status == NOTE_ON and source.status == PROGRAM and source.number is None:
        raise ValueError("the program that plays the note lacks its number")
    if target.span and target.status == PROGRAM and target.number is not None:
        raise ValueError("one program cannot have a range")
    for end in target.span or ():
        in_range("the value", end, *target.limits)
    if target.status == BEND and not target.span and source.status in (NOTE_ON, PRESSURE):
        target = target._replace(span=(0, 8191))  # these rest at 0, and so must the bend
    return RemapRule(source, target)


def _source(text: str) -> RemapRuleSourceOrTarget:
    if (side := _side(text)).span:
        raise ValueError("the range belongs to what is sent, after `to`")
    return side


def _side(text: str) -> RemapRuleSourceOrTarget:
    if not (found := _SIDE.fullmatch(text)):
        raise ValueError(f"each side is cc, note, program, bend or pressure. {_SYNTAX_HINT}")
    status, number = _STATUSES[found["kind"]], None
    if word := found["number"]:
        if status in (PRESSURE, BEND) or (status != NOTE_ON and not word.isdigit()):
            raise ValueError(f"{found['kind']} cannot have the number {word}")
        number = parse_note(word) if status == NOTE_ON else in_range("number", int(word), 0, 127)
    channel = in_range("channel", int(found["ch"]), 1, 16) - 1 if found["ch"] else None
    span = (int(found["low"]), int(found["high"])) if found["low"] else None
    return RemapRuleSourceOrTarget(status, number, channel, span)
