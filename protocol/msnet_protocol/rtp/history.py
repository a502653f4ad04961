"""Writes the recovery journal: chapters P, C, W, N and T, of all that is not confirmed."""

from collections import defaultdict
from dataclasses import dataclass, field

from msnet_protocol.midi.channel import NOT_VALUES
from msnet_protocol.units import MS

MAX_JOURNAL_BYTES = 640
PROGRAM, CONTROLS, PARAMETERS, WHEEL, NOTES, EXTRAS, PRESSURE = (
    0x80,
    0x40,
    0x20,
    0x10,
    0x08,
    0x04,
    0x02,
)
HAS_SYSTEM, HAS_CHANNELS = 0x40, 0x20
_WORTH_PLAYING = 100 * MS  # a note-on that is recovered later than this is better left out
_ENDS_ALL_NOTES = (120, 123, 124, 125, 126, 127)


@dataclass
class _Channel:
    """Each entry holds the number of the packet that last changed it, then its value."""

    controls: dict[int, tuple[int, int]] = field(default_factory=dict)
    notes: dict[int, tuple[int, int, int]] = field(default_factory=dict)  # velocity, and date
    singles: dict[int, tuple[int, bytes]] = field(default_factory=dict)  # by chapter


class History:
    """The S bits, which can spare a receiver some work, are left at 0: that is always safe."""

    def __init__(self, first_sequence: int) -> None:
        self.checkpoint = first_sequence
        self._channels: defaultdict[int, _Channel] = defaultdict(_Channel)

    def follow(self, raw: bytes, sequence: int, now: int) -> None:
        if raw[0] >= 0xF0:
            return
        kind, channel = raw[0] & 0xF0, self._channels[raw[0] & 15]
        if kind <= 0x90:
            channel.notes[raw[1]] = sequence, raw[2] if kind == 0x90 else 0, now
        elif kind == 0xB0 and raw[1] in _ENDS_ALL_NOTES:
            channel.notes |= {
                n: (sequence, 0, now) for n, entry in channel.notes.items() if entry[1]
            }
        elif kind == 0xB0 and raw[1] not in NOT_VALUES:
            channel.controls.pop(raw[1], None)  # the logs go oldest first
            channel.controls[raw[1]] = sequence, raw[2]
        elif kind == 0xC0:
            msb, lsb = (channel.controls.get(number, (0, 0))[1] for number in (0, 32))
            bank = [0x80 | msb, lsb] if 0 in channel.controls else [0, 0]
            channel.singles[PROGRAM] = sequence, bytes([raw[1], *bank])
        elif kind >= 0xD0:
            channel.singles[WHEEL if kind == 0xE0 else PRESSURE] = sequence, raw[1:]

    def journal(self, sequence: int, now: int) -> bytes:
        """For packet `sequence`. If it would not fit, its oldest half is given up."""
        while True:
            parts = [self._channel_journal(number, now) for number in sorted(self._channels)]
            parts = [part for part in parts if part]
            if sum(map(len, parts)) <= MAX_JOURNAL_BYTES and sequence - self.checkpoint < 2**14:
                break
            self.checkpoint += (sequence - self.checkpoint + 1) // 2
        flags = HAS_CHANNELS | len(parts) - 1 if parts else 0
        return bytes([flags]) + (self.checkpoint & 0xFFFF).to_bytes(2) + b"".join(parts)

    def _channel_journal(self, number: int, now: int) -> bytes:
        channel, since = self._channels[number], self.checkpoint
        chapters = {
            key: body for key, (sequence, body) in channel.singles.items() if sequence >= since
        }
        controls = [
            bytes([n, value])
            for n, (sequence, value) in channel.controls.items()
            if sequence >= since
        ]
        if controls:
            chapters[CONTROLS] = bytes([len(controls) - 1]) + b"".join(controls)
        if notes := {note: entry[1:] for note, entry in channel.notes.items() if entry[0] >= since}:
            chapters[NOTES] = _note_chapter(notes, now)
        body = b"".join(chapters[key] for key in sorted(chapters, reverse=True))
        return (
            (number << 11 | 3 + len(body)).to_bytes(2) + bytes([sum(chapters)]) + body
            if body
            else b""
        )


def _note_chapter(notes: dict[int, tuple[int, int]], now: int) -> bytes:
    logs = [
        bytes([note, (now - date < _WORTH_PLAYING) << 7 | velocity])
        for note, (velocity, date) in notes.items()
        if velocity
    ]
    ended = [note for note, (velocity, _) in notes.items() if not velocity]
    if not ended:  # 15, 1 says "no off-bytes"; 15, 0 says so too, and makes a count of 127 mean 128
        return bytes([min(len(logs), 127), 0xF0 if len(logs) == 128 else 0xF1]) + b"".join(logs)
    low, high = min(ended) // 8, max(ended) // 8
    # Wireshark wants at least as many off-bytes as logs, and spare ones are harmless.
    high = min(15, max(high, low + len(logs) - 1))
    low = max(0, min(low, high - len(logs) + 1))
    off_bits = sum(1 << 127 - note for note in ended).to_bytes(16)[low : high + 1]
    return bytes([len(logs), low << 4 | high]) + b"".join(logs) + off_bits
