"""A sequencer's transport state, and the messages that bring a follower to it."""

from dataclasses import dataclass

POSITION, SONG, CLOCK, START, CONTINUE, STOP = 0xF2, 0xF3, 0xF8, 0xFA, 0xFB, 0xFC
TICKS_PER_SIXTEENTH = 6
_MAX_CATCH_UP_TICKS = 24  # a follower that is further behind is stopped and located
_LAST_SIXTEENTH = 0x3FFF


@dataclass(slots=True)
class SequencerTransportState:
    """Whether a sequencer runs, its position and its song. None means unknown."""

    is_running: bool | None = None
    ticks: int | None = None  # from the start of the song
    song: int | None = None

    def __bool__(self) -> bool:
        return self != SequencerTransportState()

    def follow(self, raw: bytes) -> None:
        status = raw[0]
        if status == CLOCK:
            if self.is_running and self.ticks is not None:
                self.ticks += 1
        elif status in (START, CONTINUE, STOP):
            self.is_running = status != STOP
            self.ticks = 0 if status == START else self.ticks
        elif status == POSITION:
            self.ticks = (raw[1] | raw[2] << 7) * TICKS_PER_SIXTEENTH
        elif status == SONG:
            self.song = raw[1]

    def mark_unknown(self, raw: bytes) -> None:
        """Forget whatever a message would have set, since it may not have arrived."""
        if raw[0] in (CLOCK, POSITION, START):
            self.ticks = None
        if raw[0] in (START, CONTINUE, STOP):
            self.is_running = None
        if raw[0] == SONG:
            self.song = None

    def catch_up_messages(self, follower: "SequencerTransportState") -> list[bytes]:
        song = [] if self.song in (None, follower.song) else [bytes([SONG, self.song or 0])]
        return song + self._position_messages(follower)

    def _position_messages(self, follower: "SequencerTransportState") -> list[bytes]:
        runs = bool(follower.is_running) if self.is_running is None else self.is_running
        is_synced = self.ticks in (None, follower.ticks)
        if is_synced or self.ticks is None or self.ticks // TICKS_PER_SIXTEENTH > _LAST_SIXTEENTH:
            has_changed = self.is_running not in (None, follower.is_running)
            return [bytes([CONTINUE if runs else STOP])] * has_changed
        behind = -1 if follower.ticks is None else self.ticks - follower.ticks
        if runs and follower.is_running and 0 < behind <= _MAX_CATCH_UP_TICKS:
            return [bytes([CLOCK])] * behind
        if follower.is_running and 0 < behind <= self.ticks % TICKS_PER_SIXTEENTH and not runs:
            return [*[bytes([CLOCK])] * behind, bytes([STOP])]  # a position is too coarse for that
        if runs and self.ticks <= _MAX_CATCH_UP_TICKS:
            return [bytes([START]), *[bytes([CLOCK])] * self.ticks]
        sixteenths, rest = divmod(self.ticks, TICKS_PER_SIXTEENTH)
        stop = [bytes([STOP])] * (follower.is_running is not False and self.is_running is not None)
        locate = bytes([POSITION, sixteenths & 127, sixteenths >> 7])
        return [*stop, locate, *[bytes([CONTINUE]), *[bytes([CLOCK])] * rest] * runs]
