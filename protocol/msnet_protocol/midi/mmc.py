"""MIDI Machine Control: one message holds one or more commands for one device."""

from typing import NamedTuple

from msnet_protocol.midi import timecode
from msnet_protocol.midi.timecode import Timecode

ALL_DEVICES = 0x7F
STOP, PLAY, DEFERRED_PLAY, FORWARD, REWIND, RECORD, RECORD_EXIT = range(1, 8)
PAUSE, LOCATE = 0x09, 0x44
NAMES = {
    STOP: "stop",
    PLAY: "play",
    DEFERRED_PLAY: "deferred_play",
    FORWARD: "fast_forward",
    REWIND: "rewind",
    RECORD: "record",
    RECORD_EXIT: "record_exit",
    0x08: "record_pause",
    PAUSE: "pause",
    0x0A: "eject",
    0x0B: "chase",
    0x0D: "reset",
    LOCATE: "locate",
}
_COMMANDS = 0x06
_WITH_DATA = range(0x40, 0x78)  # these are followed by a count, and that many bytes
_TARGET = b"\x01"


class MmcCommand(NamedTuple):
    code: int
    data: bytes = b""

    @classmethod
    def locate(cls, position: Timecode) -> "MmcCommand":
        return cls(LOCATE, _TARGET + timecode.pack(position) + b"\0")

    @property
    def position(self) -> Timecode | None:
        has_target = self.code == LOCATE and len(self.data) >= 5 and self.data[:1] == _TARGET
        return timecode.unpack(self.data[1:5]) if has_target else None

    def message(self, device: int = ALL_DEVICES) -> bytes:
        data = bytes([len(self.data)]) + self.data if self.code in _WITH_DATA else b""
        return bytes([0xF0, 0x7F, device, _COMMANDS, self.code]) + data + b"\xf7"


def commands_in(raw: bytes, device: int = ALL_DEVICES) -> list[MmcCommand]:
    """Return the commands that are addressed to `device`. ALL_DEVICES matches any."""
    if len(raw) < 6 or raw[:2] != b"\xf0\x7f" or raw[3] != _COMMANDS:
        return []
    if device != raw[2] and ALL_DEVICES not in (device, raw[2]):
        return []
    commands, rest = [], raw[4:-1][:255]
    while rest and rest[0]:  # 0 leads to an extension, of unknown length
        size = 2 + rest[1] if rest[0] in _WITH_DATA and len(rest) > 1 else 1
        commands.append(MmcCommand(rest[0], rest[2:size]))
        rest = rest[size:]
    return commands
