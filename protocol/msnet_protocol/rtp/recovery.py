"""The reader of the recovery journal, which plays what lost packets would have changed."""

from collections import Counter
from collections.abc import Iterator

from msnet_protocol.midi.channel import AFTER_RESET, NOT_VALUES
from msnet_protocol.midi.held import (
    ALL_SOUND_OFF,
    PEDALS,
    RESET_CONTROLLERS,
    HeldNotes,
    ends_all_notes,
    is_note,
    note_key,
)
from msnet_protocol.midi.state import InstrumentSetting, InstrumentState
from msnet_protocol.rtp import chapters
from msnet_protocol.rtp.chapters import RtpJournalByteReader
from msnet_protocol.rtp.parameters import RtpJournalParameterChapter
from msnet_protocol.rtp.system import RtpJournalSystemChapters

_MODES = {122: 122, 124: 124, 125: 124, 126: 126, 127: 126}  # and the setting that each changes
_AT_REST = {0xD0: b"\0", 0xE0: b"\0\x40"}

_Logs = list[tuple[int, int]]


def checkpoint_of(journal: bytes) -> int:
    return int.from_bytes(journal[1:3])


class RtpJournalReader:
    def __init__(self) -> None:
        self._channels = [_RtpChannelRecovery(number) for number in range(16)]
        self._system = RtpJournalSystemChapters()

    def follow(self, raw: bytes) -> None:
        (self._channels[raw[0] & 15] if raw[0] < 0xF0 else self._system).follow(raw)

    def mark_all_released(self) -> None:
        for channel in self._channels:
            for release in channel.held.release():
                channel.follow(release.raw)

    def recover(self, journal: bytes) -> Iterator[bytes]:
        for raw in self._read(RtpJournalByteReader(journal)):
            self.follow(raw)
            yield raw

    def _read(self, cursor: RtpJournalByteReader) -> Iterator[bytes]:
        flags = cursor.take(3)[0]
        if flags & chapters.HAS_SYSTEM:
            yield from self._system.recover(cursor)
        for _ in range((flags & 15) + 1 if flags & chapters.HAS_CHANNELS else 0):
            head, body = cursor.section()
            yield from self._channels[head >> 11 & 15].recover(body)


class _RtpChannelRecovery:
    """The recovery of one channel. Each message must be followed before the next is made."""

    def __init__(self, number: int) -> None:
        self.held = HeldNotes()
        self._number = number
        self._state = InstrumentState()
        self._parameters = RtpJournalParameterChapter()
        self._key_pressures: dict[int, int] = {}
        self._counts = Counter[int]()
        self._modes: dict[int, tuple[int, int]] = {}

    def follow(self, raw: bytes) -> None:
        if raw[0] & 0xF0 != 0xB0 or raw[1] not in NOT_VALUES or raw[1] == RESET_CONTROLLERS:
            self._state.follow(raw)
        self.held.follow(raw)
        if raw[0] & 0xF0 == 0xA0:
            self._key_pressures[raw[1]] = raw[2]
        elif raw[0] & 0xF0 == 0xB0:
            _, control, value = raw
            self._parameters.follow(control, value)
            self._counts[control] += 1
            if control in _MODES:
                self._modes[_MODES[control]] = control, value
            if control == RESET_CONTROLLERS:
                self._key_pressures.clear()
            if ends_all_notes(raw):
                self.held.end_notes(raw)

    def recover(self, cursor: RtpJournalByteReader) -> Iterator[bytes]:
        present = cursor.byte()
        if present & chapters.PROGRAM:
            yield from self._program(*cursor.take(3))
        controls = cursor.logs() if present & chapters.CONTROLS else []
        yield from self._controls(controls, present)
        if present & chapters.PARAMETERS:
            yield from (self._control(*pair) for pair in self._parameters.recover(cursor))
        if present & chapters.WHEEL:
            yield from self._wheel(0xE0, cursor.take(2))
        struck, ended = _read_notes(cursor) if present & chapters.NOTES else ([], [])
        if any(ends_all_notes(self._control(control, 0)) for control, _ in controls):
            ended += self._held_except(struck)  # all that was struck since is in the journal
        yield from self._notes(struck, ended)
        if present & chapters.EXTRAS:
            cursor.logs()
        if present & chapters.PRESSURE:
            yield from self._wheel(0xD0, cursor.take(1))
        for note, marked in cursor.logs() if present & chapters.KEY_PRESSURE else ():
            if self._key_pressures.get(note, 0) != marked & 127:
                yield bytes([0xA0 | self._number, note, marked & 127])

    def _control(self, control: int, value: int) -> bytes:
        return bytes([0xB0 | self._number, control, value])

    def _value_of(self, control: int) -> int | None:
        last = self._state.last_of(0xB0 | self._number, control)
        return last[2] if last else None

    def _program(self, program: int, msb: int, lsb: int) -> Iterator[bytes]:
        bank = {0: msb & 127, 32: lsb & 127} if msb & 0x80 else {}
        if bank.get(32) == 0 and self._value_of(32) is None:  # 0 also means "never sent"
            del bank[32]
        change = bytes([0xC0 | self._number, program & 127])
        known = self._state.settings.get(change[:1], InstrumentSetting(()))
        is_other_bank = any(dict(known.selected).get(n, 0) != value for n, value in bank.items())
        if known.values != (change,) or is_other_bank:
            yield from (self._control(*pair) for pair in bank.items())
            yield change

    def _controls(self, logs: _Logs, present: int) -> Iterator[bytes]:
        for index, (control, value) in enumerate(logs):
            later = {number for number, _ in logs[index + 1 :]}
            known = self._value_of(control)
            if control >= ALL_SOUND_OFF:
                yield from self._mode(control, value, later, present)
            elif control in NOT_VALUES or (control in AFTER_RESET and RESET_CONTROLLERS in later):
                continue
            elif value & chapters.COUNT == chapters.TOGGLES and control in PEDALS:
                if value & 1 != ((known or 0) >= 64):  # an odd count means down
                    yield self._control(control, 127 * (value & 1))
            elif value < 0x80 and known != value:
                yield self._control(control, value)

    def _mode(self, control: int, value: int, later: set[int], present: int) -> Iterator[bytes]:
        if control in _MODES:
            setting, is_value = _MODES[control], value < 0x80
            known = self._modes.get(setting, (None, 0))
            is_outdated = any(_MODES.get(number) == setting for number in later)
            if not is_outdated and (known[0] != control or (is_value and known[1] != value)):
                yield from self._notes([], self._held_except([]) if control != 122 else [])
                yield self._control(control, value if is_value else 0)
        elif value & chapters.COUNT == chapters.COUNT:
            if (self._counts[control] - value) & chapters.COUNT_MASK:
                if control != RESET_CONTROLLERS:  # not every instrument obeys it
                    yield from self._notes([], self._held_except([]))
                yield self._control(control, 0)
                self._counts[control] = value
        elif control == RESET_CONTROLLERS:  # with no count, it may or may not be a lost one
            for number, rest in AFTER_RESET.items():
                if number not in later and self._value_of(number) not in (None, rest):
                    yield self._control(number, rest)
            for kind, chapter in ((0xE0, chapters.WHEEL), (0xD0, chapters.PRESSURE)):
                if not present & chapter and self._state.last_of(kind | self._number):
                    yield from self._wheel(kind, _AT_REST[kind])

    def _wheel(self, kind: int, marked: bytes) -> Iterator[bytes]:
        raw = bytes([kind | self._number, *(byte & 127 for byte in marked)])
        if self._state.last_of(raw[0]) != raw:
            yield raw

    def _held_except(self, struck: _Logs) -> list[int]:
        notes = {key & 127 for key in self.held.strikes if is_note(key)}
        return sorted(notes.difference(note for note, _ in struck))

    def _notes(self, struck: _Logs, ended: list[int]) -> Iterator[bytes]:
        for note in ended:
            while note_key(self._number, note) in self.held.strikes:
                yield bytes([0x80 | self._number, note, 64])
        for note, velocity in struck:
            is_sounding = note_key(self._number, note) in self.held.strikes
            if velocity > 0x80 and not is_sounding:  # its top bit says "play it"
                yield bytes([0x90 | self._number, note, velocity & 127])


def _read_notes(cursor: RtpJournalByteReader) -> tuple[_Logs, list[int]]:
    marked_count, span = cursor.take(2)
    count, (low, high) = marked_count & 127, divmod(span, 16)
    struck = cursor.pairs(128 if (count, low, high) == (127, 15, 0) else count)
    off_bytes = enumerate(cursor.take(max(high - low + 1, 0)), low)
    return struck, [8 * n + bit for n, bits in off_bytes for bit in range(8) if bits & 0x80 >> bit]
