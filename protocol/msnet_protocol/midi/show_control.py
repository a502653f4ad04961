"""MIDI Show Control: the commands that name a cue, or nothing."""

import re
from typing import NamedTuple

ALL = 0x7F  # as a device, and as a format
COMMANDS = {
    1: "go",
    2: "stop",
    3: "resume",
    5: "load",
    8: "all_off",
    9: "restore",
    10: "reset",
    11: "go_off",
}
FORMATS = {
    0x01: "lighting",
    0x10: "sound",
    0x20: "machinery",
    0x30: "video",
    0x40: "projection",
    0x50: "process",
    0x60: "pyro",
    ALL: "all",
}
NUMBER = r"[0-9][0-9.]*"
_MESSAGE = re.compile(rb"\xf0\x7f(.)\x02(.)(.)([0-9.\x00]{0,120})\xf7", re.DOTALL)


class ShowControlCommand(NamedTuple):
    command: int
    numbers: tuple[str, ...] = ()  # of the cue, its list and its path
    format: int = ALL
    device: int = ALL

    @classmethod
    def read(cls, raw: bytes) -> "ShowControlCommand | None":
        if not (found := _MESSAGE.fullmatch(raw)) or raw[5] not in COMMANDS:
            return None
        numbers = found[4].rstrip(b"\0").decode().split("\0")
        return cls(raw[5], tuple(numbers) if any(numbers) else (), raw[4], raw[2])

    def message(self) -> bytes:
        head = bytes([0xF0, 0x7F, self.device, 0x02, self.format, self.command])
        return head + "\0".join(self.numbers).encode() + b"\xf7"
