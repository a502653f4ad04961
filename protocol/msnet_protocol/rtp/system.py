"""The system chapters: D for song select, Q for the sequencer, and F for time code."""

from collections.abc import Iterator

from msnet_protocol.midi import timecode
from msnet_protocol.midi.timecode import Timecode
from msnet_protocol.midi.transport import (
    CLOCK,
    CONTINUE,
    POSITION,
    SONG,
    START,
    STOP,
    SequencerTransportState,
)
from msnet_protocol.rtp import chapters
from msnet_protocol.rtp.chapters import RtpJournalByteReader
from msnet_protocol.units import SECOND

_SIMPLE, _SENSING, _SEQUENCER, _TIME_CODE = 0x4000, 0x2000, 0x1000, 0x0800
_RESETS, _TUNINGS, _SONG, _UNDEFINED_COMMON, _UNDEFINED_REAL_TIME = 0x40, 0x20, 0x10, (8, 4), (2, 1)
_RUNS, _WAS_PLAYED, _HAS_POSITION, _HAS_TIME_TOOLS = 0x40, 0x20, 0x10, 0x08
_COMPLETE, _PARTIAL, _IN_QUARTERS = 0x40, 0x20, 0x10
_POSITIONS = 2**19
_QUARTER_FRAME = 0xF1
_FRAMES_PER_CYCLE = 2  # that eight quarter frames take
_MIN_LOCATE_DISTANCE = 1 * SECOND  # nearer, running time code soon finds its own place


class RtpJournalSystemChapters:
    """The system state of a stream, which its sender and its receiver track alike."""

    def __init__(self) -> None:
        self._transport = SequencerTransportState()
        self._frame: Timecode | None = None  # the last whole one
        self._is_from_quarters = False
        self._nibbles: list[int] = []
        self._changed_in: dict[int, int] = {}  # by chapter

    def follow(self, raw: bytes, sequence: int = 0) -> None:
        status, transport = raw[0], self._transport
        if status == _QUARTER_FRAME:
            self._add_quarter_frame(*divmod(raw[1], 16))
            chapter = _TIME_CODE
        elif frame := timecode.read_full_frame(raw):
            self._frame, self._is_from_quarters, self._nibbles = frame, False, []
            chapter = _TIME_CODE
        elif status in (START, CONTINUE, STOP, POSITION, SONG) or (
            status == CLOCK and transport.is_running and transport.ticks is not None
        ):
            transport.follow(raw)
            chapter = _SIMPLE if status == SONG else _SEQUENCER
        else:
            return
        self._changed_in[chapter] = sequence

    def journal(self, since: int) -> bytes:
        writers = {_SIMPLE: self._song, _SEQUENCER: self._sequencer, _TIME_CODE: self._time_code}
        present = [chapter for chapter in writers if self._changed_in.get(chapter, -1) >= since]
        body = b"".join(writers[chapter]() for chapter in present)
        return chapters.section(sum(present), body) if present else b""

    def recover(self, cursor: RtpJournalByteReader) -> Iterator[bytes]:
        present, body = cursor.section()
        wanted = SequencerTransportState(song=_read_song(body) if present & _SIMPLE else None)
        body.take(bool(present & _SENSING))
        if present & _SEQUENCER:
            wanted.is_running, wanted.ticks = _read_sequencer(body)
        is_stopped_at_position = not wanted.is_running and wanted.ticks is not None
        if is_stopped_at_position and self._transport.is_running is None:
            wanted.is_running = None  # it may only have been located
        yield from wanted.catch_up_messages(self._transport)
        if present & _TIME_CODE:
            yield from self._recover_time_code(body)

    def _add_quarter_frame(self, piece: int, nibble: int) -> None:
        self._nibbles = [*self._nibbles[:piece], nibble] if piece in (0, len(self._nibbles)) else []
        if len(self._nibbles) == 8:
            if frame := timecode.read_quarter_frames(self._nibbles):
                self._frame = Timecode.from_frame_count(
                    frame.frame_count + _FRAMES_PER_CYCLE, frame.fps
                )
                self._is_from_quarters = True
            self._nibbles = []

    def _song(self) -> bytes:
        return bytes([_SONG, self._transport.song or 0])

    def _sequencer(self) -> bytes:
        """Encode the last tick that was played. A position of 0, not played, means unknown."""
        ticks, flags = self._transport.ticks, _RUNS if self._transport.is_running else 0
        if ticks == 0:
            return bytes([flags])
        was_played = ticks is not None and bool(self._transport.is_running or ticks % 6)
        flags |= _HAS_POSITION | (_WAS_PLAYED if was_played else 0)
        return (flags << 16 | ((ticks or 0) - was_played) % _POSITIONS).to_bytes(3)

    def _time_code(self) -> bytes:
        flags, body = (len(self._nibbles) - 1) % 8, b""
        if self._frame and self._is_from_quarters:
            flags |= _COMPLETE | _IN_QUARTERS
            body = _packed([raw[1] & 15 for raw in timecode.quarter_frames(self._frame)])
        elif self._frame:
            flags, body = flags | _COMPLETE, timecode.pack(self._frame)
        if self._nibbles:
            flags, body = flags | _PARTIAL, body + _packed(self._nibbles)
        return bytes([flags]) + body

    def _recover_time_code(self, body: RtpJournalByteReader) -> Iterator[bytes]:
        flags, ours = body.byte(), self._frame
        if not flags & _COMPLETE:
            return
        if flags & _IN_QUARTERS:
            frame = timecode.read_quarter_frames([int(digit, 16) for digit in body.take(4).hex()])
            is_known = frame and ours and abs(frame.date - ours.date) < _MIN_LOCATE_DISTANCE
        else:
            frame = timecode.unpack(body.take(4))
            is_known = frame == ours
        if frame and not is_known:
            yield timecode.full_frame(frame)


def _packed(nibbles: list[int]) -> bytes:
    return bytes.fromhex("".join(f"{nibble:x}" for nibble in nibbles).ljust(8, "0"))


def _read_song(body: RtpJournalByteReader) -> int | None:
    """Read chapter D's song. A lost reset or tune request is skipped: late, it would do harm."""
    present = body.byte()
    body.take(bool(present & _RESETS) + bool(present & _TUNINGS))
    song = body.byte() & 127 if present & _SONG else None
    for _ in filter(present.__and__, _UNDEFINED_COMMON):
        body.section()
    for _ in filter(present.__and__, _UNDEFINED_REAL_TIME):
        body.take((body.byte() & 31) - 1)
    return song


def _read_sequencer(body: RtpJournalByteReader) -> tuple[bool, int | None]:
    flags, ticks = body.byte(), 0
    if flags & _HAS_POSITION:
        ticks = (flags & 7) << 16 | int.from_bytes(body.take(2))
    body.take(3 if flags & _HAS_TIME_TOOLS else 0)
    ticks += bool(flags & _WAS_PLAYED)
    return bool(flags & _RUNS), None if flags & _HAS_POSITION and not ticks else ticks
