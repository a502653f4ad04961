"""The rules of an OSC bridge, which turn an address into a MIDI message and back."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from msnet.drivers.bridges.osc.codec import MAX_ADDRESS_BYTES, encode
from msnet.errors import MsnetError, printable
from msnet.model.rule_side import BEND, CONTROL, NOTE_ON, PROGRAM, RuleSide, parse_side

MAX_RULES = 1024
_HINT = "Write it like `/fader1 = cc 7` or `/cue/12/start = note 60`."
_ADDRESS = re.compile(r"(/[^\s/#*,?\[\]{}]+)+")
# A cue player may act on any message to such an address, and so again on a key's release.
_COMMAND = re.compile(r"/(start|go|fire|stop|pause|resume|panic)$", re.IGNORECASE)


class OscRule(NamedTuple):
    address: str
    side: RuleSide

    @property
    def span(self) -> tuple[int, int]:
        """The MIDI values that 0.0 and 1.0 stand for."""
        return self.side.span or ((0, 127) if self.side.status != BEND else self.side.limits)

    def to_midi(self, value: int | float | None) -> list[bytes]:
        """Return the messages for an OSC value. None is a button's press and release in one."""
        side, (low, high) = self.side, self.span
        status = side.status | (side.channel or 0)
        if side.status == PROGRAM and side.number is not None:
            return [bytes([status, side.number])] if value != 0 else []
        if value is not None and (isinstance(value, int) or (abs(value) > 1 and value % 1 == 0)):
            number = min(max(int(value), min(low, high)), max(low, high))  # Pd sends only floats
        else:
            share = 1 if value is None else min(max(value, 0), 1)
            number = math.floor(low + share * (high - low) + 0.5)
        if side.status == NOTE_ON and side.number is not None:
            press = bytes([status, side.number, max(number, 1)])
            release = bytes([status - 0x10, side.number, 64])
            return [press, release] if value is None else [press if value > 0 else release]
        if side.status == BEND:
            return [bytes([status, (number + 8192) & 127, (number + 8192) >> 7])]
        return [bytes([status, number] if side.number is None else [status, side.number, number])]

    def to_osc(self, raw: bytes) -> list[bytes]:
        """Return the packet, if any, for a message that its side matches."""
        status, (low, high) = self.side.status, self.span
        if status == PROGRAM:
            return [encode(self.address, raw[1] if self.side.number is None else 1.0)]
        if status == NOTE_ON and (raw[0] < NOTE_ON or not raw[2]):
            return [] if _COMMAND.search(self.address) else [encode(self.address, 0.0)]
        value = (raw[2] << 7 | raw[1]) - 8192 if status == BEND else raw[-1]
        share = min(max((value - low) / (high - low), 0.0), 1.0) if high != low else 1.0
        share = max(share, 1 / 127) if status == NOTE_ON else share
        return [] if not share and _COMMAND.search(self.address) else [encode(self.address, share)]


class OscRules:
    def __init__(self, texts: list[str]) -> None:
        self.by_address = defaultdict[str, list[OscRule]](list)
        self._by_message = defaultdict[tuple[int, int | None], list[OscRule]](list)
        for rule in dict.fromkeys(map(_parse, texts)):
            self.by_address[rule.address].append(rule)
            self._by_message[rule.side.status, rule.side.number].append(rule)

    def matching(self, raw: bytes) -> Iterator[OscRule]:
        status = NOTE_ON if raw[0] < 0xA0 else raw[0] & 0xF0
        for number in (None, raw[1]) if raw[0] < 0xF0 else ():
            yield from (
                r for r in self._by_message.get((status, number), ()) if r.side.matches(raw)
            )


def _parse(text: str) -> OscRule:
    address, _, words = (each.strip() for each in text.partition("="))
    try:
        if "=" not in text:
            raise ValueError(f"the = is missing. {_HINT}")
        if not _ADDRESS.fullmatch(address) or len(address.encode()) > MAX_ADDRESS_BYTES:
            raise ValueError(f"an address begins with /, and has no space or wildcard. {_HINT}")
        if address == "/midi" or address.startswith("/msnet/"):
            raise ValueError("that address is msnet's own. Choose another")
        side = parse_side(" ".join(words.lower().split()), _HINT)
        if side.status in (NOTE_ON, CONTROL) and side.number is None:
            raise ValueError("the note or controller lacks its number")
        low, high = side.limits if side.status == BEND else (0, 127)
        if not all(low <= end <= high for end in side.span or ()):
            raise ValueError(f"the range is from {low} to {high}")
    except ValueError as error:
        raise MsnetError(
            f"in the rule `{printable(text[:80])}`, {str(error).rstrip('.')}."
        ) from None
    return OscRule(address, side)
