"""The parser for the rules of `remap`."""

import functools
import re
from typing import NamedTuple

from msnet.model.rule_side import BEND, CONTROL, NOTE_ON, PRESSURE, PROGRAM, RuleSide, parse_side
from msnet_protocol.midi.event import in_range

MAX_RULES, MAX_RULES_LENGTH = 128, 4096
_SYNTAX_HINT = "Write it like `cc 1 to cc 11 0-100` or `drop bend`."


class RemapRule(NamedTuple):
    source: RuleSide
    target: RuleSide | None  # None drops it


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
    source, target = _source(left), parse_side(right, _SYNTAX_HINT)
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


def _source(text: str) -> RuleSide:
    if (side := parse_side(text, _SYNTAX_HINT)).span:
        raise ValueError("the range belongs to what is sent, after `to`")
    return side
