"""SMPTE positions, and the MIDI Time Code messages that carry them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction

from msnet_protocol.midi.event import in_range
from msnet_protocol.units import SECOND

RATES = (24, 25, 29.97, 30)  # in the order of their two-bit codes; 29.97 is drop-frame
_DROP_FRAMES_IN_TEN_MINUTES = 17_982
_DROP_FRAMES_IN_A_SHORT_MINUTE = 1_798


def frame_length(fps: float) -> Fraction:
    """Return the length of one frame in microseconds."""
    return Fraction(1001 * SECOND, 30_000) if fps == 29.97 else Fraction(SECOND, int(fps))


@dataclass(frozen=True)
class Timecode:
    """A position on the tape. Its `date` counts microseconds from 00:00:00:00."""

    hours: int
    minutes: int
    seconds: int
    frames: int
    fps: float = 25

    def __post_init__(self) -> None:
        if self.fps not in RATES:
            raise ValueError(f"fps {self.fps} is not one of 24, 25, 29.97 and 30")
        in_range("hours", self.hours, 0, 23)
        in_range("minutes", self.minutes, 0, 59)
        in_range("seconds", self.seconds, 0, 59)
        in_range("frames", self.frames, 0, round(self.fps) - 1)
        if self.fps == 29.97 and self.minutes % 10 and self.seconds == 0 and self.frames < 2:
            raise ValueError(f"{self} does not exist: drop-frame starts this minute at frame 2")

    @classmethod
    def parse(cls, text: str, fps: float = 25) -> Timecode:
        found = re.fullmatch(r"(\d\d?):(\d\d):(\d\d)[:;.](\d\d)", text.strip())
        if not found:
            raise ValueError(f"{text!r} is not a position: write it as HH:MM:SS:FF")
        hours, minutes, seconds, frames = map(int, found.groups())
        return cls(hours, minutes, seconds, frames, fps)

    @classmethod
    def from_frame_count(cls, count: int, fps: float = 25) -> Timecode:
        if fps == 29.97:
            tens, rest = divmod(count, _DROP_FRAMES_IN_TEN_MINUTES)
            count += 18 * tens + 2 * (max(rest - 2, 0) // _DROP_FRAMES_IN_A_SHORT_MINUTE)
        seconds, frames = divmod(count, round(fps))
        return cls(seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, frames, fps)

    @classmethod
    def from_date(cls, date: int, fps: float = 25) -> Timecode:
        """Return the frame that holds a date of the SMPTE timeline."""
        return cls.from_frame_count(date // frame_length(fps), fps)

    @property
    def frame_count(self) -> int:
        minutes = 60 * self.hours + self.minutes
        dropped = 2 * (minutes - minutes // 10) if self.fps == 29.97 else 0
        return (60 * minutes + self.seconds) * round(self.fps) + self.frames - dropped

    @property
    def date(self) -> int:
        return -(-self.frame_count * frame_length(self.fps) // 1)

    def __str__(self) -> str:
        separator = ";" if self.fps == 29.97 else ":"
        return f"{self.hours:02}:{self.minutes:02}:{self.seconds:02}{separator}{self.frames:02}"


def pack(position: Timecode) -> bytes:
    """Return the four bytes of a position, as full-frame and MMC locate messages hold them."""
    rate_and_hours = RATES.index(position.fps) << 5 | position.hours
    return bytes([rate_and_hours, position.minutes, position.seconds, position.frames])


def unpack(packed: bytes) -> Timecode | None:
    """Return the position in four bytes, or None if no such position exists."""
    hours, minutes, seconds, frames = packed
    try:
        return Timecode(hours & 31, minutes & 63, seconds & 63, frames & 31, RATES[hours >> 5 & 3])
    except ValueError:
        return None


def full_frame(position: Timecode) -> bytes:
    return b"\xf0\x7f\x7f\x01\x01" + pack(position) + b"\xf7"


def read_full_frame(raw: bytes) -> Timecode | None:
    is_full_frame = len(raw) == 10 and raw[:2] == b"\xf0\x7f" and raw[3:5] == b"\x01\x01"
    return unpack(raw[5:9]) if is_full_frame else None


def quarter_frames(position: Timecode) -> list[bytes]:
    """Return the eight quarter-frame messages of a position. They span two frames."""
    nibbles = [nibble for byte in reversed(pack(position)) for nibble in (byte & 15, byte >> 4)]
    return [bytes([0xF1, piece << 4 | nibble]) for piece, nibble in enumerate(nibbles)]


def read_quarter_frames(nibbles: list[int]) -> Timecode | None:
    return unpack(bytes(nibbles[low] | nibbles[low + 1] << 4 for low in (6, 4, 2, 0)))
