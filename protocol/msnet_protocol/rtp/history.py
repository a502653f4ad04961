"""The writer of the recovery journal: what has changed since the peer's last confirmed packet."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from msnet_protocol.midi.channel import AFTER_RESET, BANK, NOT_VALUES
from msnet_protocol.midi.held import ALL_SOUND_OFF, RESET_CONTROLLERS, ends_all_notes
from msnet_protocol.rtp import chapters
from msnet_protocol.rtp.parameters import RtpJournalParameterChapter
from msnet_protocol.rtp.system import RtpJournalSystemChapters
from msnet_protocol.units import MS

MAX_JOURNAL_BYTES = 640
_MAX_PACKETS = 2**14  # that a journal covers
_MAX_NOTE_AGE = 100 * MS  # a note-on that is recovered later than this is better left out


class _RtpChannelJournal:
    """One channel's history. Each entry is the packet that last changed it, then its value."""

    def __init__(self) -> None:
        self.changed_in = -1
        self.notes: dict[int, tuple[int, int, int]] = {}  # velocity, and date
        self._controls: dict[int, tuple[int, int]] = {}  # the oldest first
        self._key_pressures: dict[int, tuple[int, int]] = {}
        self._singles: dict[int, tuple[int, bytes]] = {}  # by chapter
        self._counts = Counter[int]()
        self._parameters = RtpJournalParameterChapter()

    def follow(self, raw: bytes, sequence: int, now: int) -> None:
        kind, self.changed_in = raw[0] & 0xF0, sequence
        if kind <= 0x90:
            self.notes[raw[1]] = sequence, raw[2] if kind == 0x90 else 0, now
        elif kind == 0xA0:
            self._key_pressures[raw[1]] = sequence, raw[2]
        elif kind == 0xB0:
            self._follow_control(raw[1], raw[2], sequence)
            if ends_all_notes(raw):  # also as note-offs, which more peers recover
                self.notes |= {n: (sequence, 0, now) for n, each in self.notes.items() if each[1]}
        elif kind == 0xC0:
            msb, lsb = (self._controls.get(number, (0, 0))[1] for number in BANK)
            bank = [0x80 | msb, lsb] if BANK[0] in self._controls else [0, 0]
            self._singles[chapters.PROGRAM] = sequence, bytes([raw[1], *bank])
        else:
            self._singles[chapters.WHEEL if kind == 0xE0 else chapters.PRESSURE] = sequence, raw[1:]

    def journal(self, number: int, since: int, now: int) -> bytes:
        def logs(entries: dict[int, tuple[int, int]]) -> bytes:
            return chapters.logs([(n, each[1]) for n, each in entries.items() if each[0] >= since])

        notes = {note: entry[1:] for note, entry in self.notes.items() if entry[0] >= since}
        found = {
            **{key: body for key, (sequence, body) in self._singles.items() if sequence >= since},
            chapters.CONTROLS: logs(self._controls),
            chapters.PARAMETERS: self._parameters.chapter(since),
            chapters.NOTES: _note_chapter(notes, now) if notes else b"",
            chapters.KEY_PRESSURE: logs(self._key_pressures),
        }
        present = sorted(filter(found.get, found), reverse=True)
        body = bytes([sum(present)]) + b"".join(found[key] for key in present)
        return chapters.section(number << 11, body) if present else b""

    def _follow_control(self, control: int, value: int, sequence: int) -> None:
        self._parameters.follow(control, value, sequence)
        if control in NOT_VALUES and control < ALL_SOUND_OFF:
            return
        if control in chapters.COUNTED:
            self._counts[control] += 1
            value = chapters.COUNT | self._counts[control] & chapters.COUNT_MASK
        outdated = [control]
        if control == RESET_CONTROLLERS:
            outdated += AFTER_RESET
            self._key_pressures.clear()
            for chapter in (chapters.WHEEL, chapters.PRESSURE):
                self._singles.pop(chapter, None)
        elif 0 < control < 32:
            outdated.append(control + 32)  # a new MSB resets its LSB
        for number in outdated:
            self._controls.pop(number, None)
        self._controls[control] = sequence, value


class RtpJournalWriter:
    """The journal of one stream. Its S bits, a shortcut for receivers, stay 0, which is safe."""

    def __init__(self, first_sequence: int) -> None:
        self.checkpoint = first_sequence
        self._channels: defaultdict[int, _RtpChannelJournal] = defaultdict(_RtpChannelJournal)
        self._system = RtpJournalSystemChapters()

    def follow(self, raw: bytes, sequence: int, now: int) -> None:
        if raw[0] < 0xF0:
            self._channels[raw[0] & 15].follow(raw, sequence, now)
        else:
            self._system.follow(raw, sequence)

    def journal(self, sequence: int, now: int) -> bytes:
        """Return the journal for packet `sequence`, dropping its older half until it fits."""
        while True:
            journal = self.since(self.checkpoint, now)
            if len(journal) <= MAX_JOURNAL_BYTES and sequence - self.checkpoint < _MAX_PACKETS:
                return journal
            self.checkpoint += (sequence - self.checkpoint + 1) // 2

    def since(self, sequence: int, now: int) -> bytes:
        changed = (
            each for each in sorted(self._channels.items()) if each[1].changed_in >= sequence
        )
        parts = list(
            filter(None, (each.journal(number, sequence, now) for number, each in changed))
        )
        system = self._system.journal(sequence)
        flags = chapters.HAS_CHANNELS | len(parts) - 1 if parts else 0
        flags |= chapters.HAS_SYSTEM if system else 0
        return bytes([flags]) + (sequence & 0xFFFF).to_bytes(2) + system + b"".join(parts)

    def note_offs_since(self, sequence: int) -> Iterator[bytes]:
        for number, channel in sorted(self._channels.items()):
            for note, (changed_in, velocity, _) in channel.notes.items():
                if changed_in >= sequence and not velocity:
                    yield bytes([0x80 | number, note, 64])


def _note_chapter(notes: dict[int, tuple[int, int]], now: int) -> bytes:
    logs = [
        bytes([note, (now - date < _MAX_NOTE_AGE) << 7 | velocity])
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
