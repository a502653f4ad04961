"""A follower of incoming MIDI Time Code: where the tape is, and how fast it runs."""

from collections import deque

import msgspec

from msnet_protocol.midi import timecode
from msnet_protocol.units import MS, NEVER

FREEWHEEL = 250 * MS  # how long the tape is taken to run on when time code drops out
_SPEED_WINDOW = 64  # quarter frames


class TimeCodePosition(msgspec.Struct, frozen=True):
    """The tape's `position` and `speed` (0: stopped) at the steady date `seen`."""

    seen: int = 0
    position: int = 0
    speed: float = 0.0
    fps: float = 25

    def position_at(self, date: int) -> int:
        return self.position + int(min(date - self.seen, FREEWHEEL) * self.speed)

    def date_of(self, position: int) -> int:
        """Return the steady date at which the tape reaches a position; NEVER if it stops first."""
        if not self.speed:
            return NEVER
        wait = int((position - self.position) / self.speed) + 1
        return self.seen + wait if wait <= FREEWHEEL else NEVER


class TimeCodeFollower:
    def __init__(self) -> None:
        self.tape = TimeCodePosition()
        self._nibbles: list[int] = []
        self._last_piece = -1
        self._last_date = -NEVER
        self._quarters: int | None = None  # the position, in quarter frames, once it is known
        self._is_located = False
        self._recent: deque[tuple[int, int]] = deque(maxlen=_SPEED_WINDOW)

    def follow(self, raw: bytes, date: int) -> bool:
        """Track a message, and return whether `tape` changed."""
        if raw[0] == 0xF1:
            return self._follow_quarter_frame(raw[1] >> 4, raw[1] & 15, date)
        position = timecode.read_full_frame(raw)
        if position is None:
            return False
        self.tape = TimeCodePosition(date, position.date, 0.0, position.fps)
        self._quarters, self._is_located = 4 * position.frame_count, True
        self._nibbles.clear()
        self._recent.clear()
        return True

    def _follow_quarter_frame(self, piece: int, nibble: int, date: int) -> bool:
        self._advance(piece, date)
        self._last_piece, self._last_date, self._is_located = piece, date, False
        fps = self._assemble(piece, nibble) or self.tape.fps
        if self._quarters is None:
            return False
        position = int(self._quarters * timecode.frame_length(fps) / 4)
        self._recent.append((date, position))
        first_date, first_position = self._recent[0]
        is_measured = len(self._recent) >= 8 and date > first_date
        speed = (position - first_position) / (date - first_date) if is_measured else 1.0
        self.tape = TimeCodePosition(date, position, speed, fps)
        return True

    def _advance(self, piece: int, date: int) -> None:
        """Advance by one quarter frame; after a gap, wait for a whole position."""
        if self._is_located:
            return
        is_next = piece == (self._last_piece + 1) % 8 and date - self._last_date < FREEWHEEL
        if not is_next:
            self._quarters = None
            self._nibbles.clear()
            self._recent.clear()
        elif self._quarters is not None:
            self._quarters += 1

    def _assemble(self, piece: int, nibble: int) -> float | None:
        """Collect a position over eight pieces, and return its rate once it is whole."""
        if piece == 0:
            self._nibbles.clear()
        if piece == len(self._nibbles):
            self._nibbles.append(nibble)
        position = timecode.read_quarter_frames(self._nibbles) if len(self._nibbles) == 8 else None
        if position is None:
            return None
        quarters = 4 * position.frame_count + 7
        if quarters != self._quarters:
            self._recent.clear()
        self._quarters = quarters
        return position.fps
