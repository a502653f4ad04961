"""Whether a sequencer runs and where it is, and the messages that lead a follower there."""

from dataclasses import dataclass

POSITION, CLOCK, START, CONTINUE, STOP = 0xF2, 0xF8, 0xFA, 0xFB, 0xFC
TICKS_A_SIXTEENTH = 6
_MOST_TICKS_AT_ONCE = 24  # a follower that is further behind is stopped and located
_LAST_SIXTEENTH = 0x3FFF
_MMC_COMMAND, _MMC_LOCATE = 0x06, 0x44
_MMC_STILL = frozenset({0x01, 0x09})  # stop and pause
_MMC_MOVING = frozenset({0x02, 0x03, 0x04, 0x05})  # play, deferred play, forward and rewind
_MMC_RECORD, _MMC_PLAY = 0x06, 0x02


@dataclass(slots=True)
class Transport:
    """None and empty mean that it has not been told."""

    is_running: bool | None = None
    ticks: int | None = None  # from the start of the song
    mmc_command: bytes = b""
    mmc_locate: bytes = b""
    has_moved: bool = False  # since that locate

    def __bool__(self) -> bool:
        is_clocked = self.is_running is not None or self.ticks is not None
        return is_clocked or bool(self.mmc_command or self.mmc_locate)

    def follow(self, raw: bytes) -> None:
        status = raw[0]
        if status == CLOCK:
            if self.is_running and self.ticks is not None:
                self.ticks += 1
        elif status in (START, CONTINUE, STOP):
            self.is_running = status != STOP
            self.ticks = 0 if status == START else self.ticks
        elif status == POSITION:
            self.ticks = (raw[1] | raw[2] << 7) * TICKS_A_SIXTEENTH
        elif len(raw) > 5 and raw[:2] == b"\xf0\x7f" and raw[3] == _MMC_COMMAND:
            self._follow_mmc(raw)

    def leading(self, follower: "Transport") -> list[bytes]:
        return self._by_clock(follower) + self._by_mmc(follower)

    def _follow_mmc(self, raw: bytes) -> None:
        if raw[4] == _MMC_LOCATE:
            self.mmc_locate, self.mmc_command, self.has_moved = raw, b"", False
        elif raw[4] in _MMC_STILL | _MMC_MOVING | {_MMC_RECORD}:
            command = _MMC_PLAY if raw[4] == _MMC_RECORD else raw[4]  # never punch in late
            self.mmc_command = raw[:4] + bytes([command, 0xF7])
            self.has_moved = self.has_moved or command in _MMC_MOVING

    def _by_clock(self, follower: "Transport") -> list[bytes]:
        runs = bool(follower.is_running) if self.is_running is None else self.is_running
        is_placed = self.ticks in (None, follower.ticks)
        if is_placed or self.ticks is None or self.ticks // TICKS_A_SIXTEENTH > _LAST_SIXTEENTH:
            is_news = self.is_running not in (None, follower.is_running)
            return [bytes([CONTINUE if runs else STOP])] * is_news
        behind = -1 if follower.ticks is None else self.ticks - follower.ticks
        if runs and follower.is_running and 0 < behind <= _MOST_TICKS_AT_ONCE:
            return [bytes([CLOCK])] * behind
        if runs and self.ticks <= _MOST_TICKS_AT_ONCE:
            return [bytes([START]), *[bytes([CLOCK])] * self.ticks]
        sixteenths, rest = divmod(self.ticks, TICKS_A_SIXTEENTH)
        stop = [bytes([STOP])] * (follower.is_running is not False and self.is_running is not None)
        locate = bytes([POSITION, sixteenths & 127, sixteenths >> 7])
        return [*stop, locate, *[bytes([CONTINUE]), *[bytes([CLOCK])] * rest] * runs]

    def _by_mmc(self, follower: "Transport") -> list[bytes]:
        is_back = follower.has_moved and not self.has_moved
        locates = bool(self.mmc_locate) and (self.mmc_locate != follower.mmc_locate or is_back)
        commands = bool(self.mmc_command) and (locates or self.mmc_command != follower.mmc_command)
        return [self.mmc_locate] * locates + [self.mmc_command] * commands
