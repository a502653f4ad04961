"""Reads a recovery journal after a loss, and plays what the lost packets would have changed."""

from collections import defaultdict
from collections.abc import Iterator

from msnet_protocol.codec import Refused
from msnet_protocol.midi.channel import NOT_VALUES, Channel
from msnet_protocol.midi.held import PEDALS, Held, ends_all_notes, note_key
from msnet_protocol.rtp import history

_LENGTH = 0x3FF


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data = data

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._data):
            raise Refused("malformed_journal")
        taken, self._data = self._data[:count], self._data[count:]
        return taken

    def pairs(self, count: int) -> list[tuple[int, int]]:
        taken = self.take(2 * count)
        return list(zip(taken[::2], taken[1::2], strict=True))

    def section(self) -> tuple[int, "_Cursor"]:
        """A part whose first two bytes end in its length."""
        head = int.from_bytes(self.take(2))
        return head, _Cursor(self.take((head & _LENGTH) - 2))


def checkpoint_of(journal: bytes) -> int:
    return int.from_bytes(journal[1:3])


class Recovery:
    def __init__(self) -> None:
        self._channels: defaultdict[int, Channel] = defaultdict(Channel)
        self._held = Held()

    def follow(self, raw: bytes) -> None:
        if raw[0] < 0xF0:
            self._channels[raw[0] & 15].follow(raw)
            self._held.follow(raw)
            if ends_all_notes(raw):
                self._held.end_notes(raw)

    def forget(self) -> None:
        self._channels.clear()
        self._held.release()

    def recover(self, journal: bytes) -> Iterator[bytes]:
        """The caller has each message followed before it asks for the next."""
        cursor = _Cursor(journal)
        flags = cursor.take(3)[0]
        if flags & history.HAS_SYSTEM:
            cursor.section()
        for _ in range((flags & 15) + 1 if flags & history.HAS_CHANNELS else 0):
            head, chapters = cursor.section()
            yield from self._recover_channel(head >> 11 & 15, chapters)

    def _recover_channel(self, number: int, cursor: _Cursor) -> Iterator[bytes]:
        channel, present = self._channels[number], cursor.take(1)[0]
        if present & history.PROGRAM:
            yield from _program(channel, number, *cursor.take(3))
        if present & history.CONTROLS:
            yield from _controls(channel, number, cursor.pairs((cursor.take(1)[0] & 127) + 1))
        if present & history.PARAMETERS:
            cursor.section()
        if present & history.WHEEL:
            yield from _wheel(channel, 0xE0 | number, cursor.take(2))
        if present & history.NOTES:
            yield from _notes(self._held, number, cursor)
        if present & history.EXTRAS:
            cursor.pairs((cursor.take(1)[0] & 127) + 1)
        if present & history.PRESSURE:
            yield from _wheel(channel, 0xD0 | number, cursor.take(1))


def _program(channel: Channel, number: int, program: int, msb: int, lsb: int) -> Iterator[bytes]:
    bank = {0: msb & 127, 32: lsb & 127} if msb & 0x80 else {}
    if bank.get(32) == 0 and 32 not in channel.controls:  # 0 also stands for "never sent"
        del bank[32]
    known_bank, known_program = channel.program or ((), None)
    if known_program != program & 127 or any(
        dict(known_bank).get(n, 0) != v for n, v in bank.items()
    ):
        yield from (bytes([0xB0 | number, *pair]) for pair in bank.items())
        yield bytes([0xC0 | number, program & 127])


def _controls(channel: Channel, number: int, logs: list[tuple[int, int]]) -> Iterator[bytes]:
    for marked, value in logs:
        control = marked & 127
        if value & 0xC0 == 0x80 and control in PEDALS:  # a count of toggles: odd means down
            if value & 1 != (channel.controls.get(control, 0) >= 64):
                yield bytes([0xB0 | number, control, 127 * (value & 1)])
        elif value < 0x80 and control not in NOT_VALUES and channel.controls.get(control) != value:
            yield bytes([0xB0 | number, control, value])


def _wheel(channel: Channel, status: int, marked: bytes) -> Iterator[bytes]:
    data = bytes(byte & 127 for byte in marked)
    if channel.wheels.get(status & 0xF0) != data:
        yield bytes([status]) + data


def _notes(held: Held, number: int, cursor: _Cursor) -> Iterator[bytes]:
    marked_count, span = cursor.take(2)
    count, (low, high) = marked_count & 127, divmod(span, 16)
    logs = cursor.pairs(128 if (count, low, high) == (127, 15, 0) else count)
    for index, bits in enumerate(cursor.take(max(high - low + 1, 0)), low):
        for note in (8 * index + bit for bit in range(8) if bits & 0x80 >> bit):
            while note_key(number, note) in held.strikes:
                yield bytes([0x80 | number, note, 64])
    for note, velocity in logs:
        is_sounding = note_key(number, note & 127) in held.strikes
        if velocity > 0x80 and not is_sounding:  # its top bit says "play it"
            yield bytes([0x90 | number, note & 127, velocity & 127])
