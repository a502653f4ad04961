"""Which notes and pedals a stream of events has left down."""

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import to_plain

PEDALS = frozenset({64, 66, 69})  # sustain, sostenuto, hold 2
MAX_STRIKES = 15

# A key is (port, note-off or controller status, note or pedal number), packed into one integer.
Key = int


def release_of(key: Key, date: int = 0) -> Event:
    status, number = key >> 8 & 0xFF, key & 0xFF
    return Event(bytes([status, number, 64 if status < 0x90 else 0]), date, key >> 16)


def starts_note(raw: bytes) -> bool:
    if raw[0] == EXTENDED:
        return any(starts_note(message.raw) for message in to_plain(Event(raw)))
    return raw[0] & 0xF0 == 0x90 and raw[2] > 0


def lets_go(raw: bytes) -> bool:
    """Whether a message ends a note or lifts a pedal."""
    kind = raw[0] & 0xF0
    return kind == 0x80 or ((kind == 0x90 or (kind == 0xB0 and raw[1] in PEDALS)) and raw[2] == 0)


class Held:
    """Counts strikes, since some instruments want one note-off for each note-on.

    "All notes off" clears nothing here: some instruments ignore it.
    """

    __slots__ = ("_lifted", "strikes")

    def __init__(self) -> None:
        self.strikes: dict[Key, int] = {}
        self._lifted: set[Key] = set()  # still counted, but their last message was a note-off

    def is_down(self, key: Key) -> bool:
        return key in self.strikes and key not in self._lifted

    def follow(self, event: Event) -> Key | None:
        """Take note of an event, and return the key that it let go of, if any."""
        raw = event.raw
        status = raw[0]
        if status < 0xA0:
            key = event.port << 16 | (status & 0x8F) << 8 | raw[1]
            strikes = self.strikes.get(key, 0)
            if self._lifted:
                self._lifted.discard(key)
            if status >= 0x90 and raw[2]:
                if strikes < MAX_STRIKES:
                    self.strikes[key] = strikes + 1
            elif strikes > 1:
                self.strikes[key] = strikes - 1
                self._lifted.add(key)
                return key
            elif strikes:
                del self.strikes[key]
                return key
        elif status & 0xF0 == 0xB0 and raw[1] in PEDALS:
            key = event.port << 16 | status << 8 | raw[1]
            if raw[2]:
                self.strikes[key] = 1
            elif self.strikes.pop(key, 0):
                return key
        elif status == EXTENDED and event.type in ("ump", "stream"):
            let_go = [self.follow(message) for message in to_plain(event)]
            return let_go[-1] if let_go else None
        return None

    def release(self, date: int = 0) -> list[Event]:
        """Forget everything, and return the events that silence it: notes, then pedals."""
        events = [
            release_of(key, date)
            for key, count in sorted(self.strikes.items())
            for _ in range(count)
        ]
        self.strikes.clear()
        self._lifted.clear()
        return events
