"""Tracking of the notes, pedals and wheels that a stream of events holds.

The wheels are bend, channel pressure and modulation. They are held while they are off their rest.
"""

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import EXTENDED
from msnet_protocol.midi.plain import instant_messages, plain_form, to_plain

HOLD_PEDALS = frozenset({64, 66, 69})  # sustain, sostenuto, hold 2
PEDALS = HOLD_PEDALS | {67}  # and the soft one
MODULATION = 1
ALL_SOUND_OFF, RESET_CONTROLLERS, ALL_NOTES_OFF = 120, 121, 123
MAX_STRIKES = 15
_ALL_OFF = frozenset({ALL_SOUND_OFF, *range(ALL_NOTES_OFF, 128)})  # a change of mode counts too
_HELD_CONTROLS = PEDALS | {MODULATION}
_PEDAL_DOWN = 64
_CENTRE = b"\x00\x40"

# What can be held: its port, the status of its release, and its note or controller, in one integer.
Key = int
# Those of notes on port 0, by status and note. Looking one up is quicker than working it out.
_CHANNEL_KEYS = [range(status << 8, status << 8 | 128) for status in range(0x80, 0x90)]
_NOTE_KEYS = [*[()] * 0x80, *[tuple(keys) for keys in _CHANNEL_KEYS] * 2]


def key_of(raw: bytes, port: int = 0) -> Key | None:
    """Return the key of what a message presses, moves or releases."""
    status = raw[0]
    if status < 0xA0:
        return port << 16 | (status & 0x8F) << 8 | raw[1]
    if status & 0xF0 == 0xB0 and raw[1] in _HELD_CONTROLS:
        return port << 16 | status << 8 | raw[1]
    if status == EXTENDED and (plain := plain_form(raw)) is not raw:
        return key_of(plain, port)
    return port << 16 | status << 8 if 0xD0 <= status < 0xF0 else None


def note_key(channel: int, note: int) -> Key:
    return (0x80 | channel) << 8 | note


def is_note(key: Key) -> bool:
    return key & 0xF000 == 0x8000


def is_wheel(key: Key) -> bool:
    return key & 0xF000 >= 0xD000 or key & 0xF0FF == 0xB000 | MODULATION


def release_of(key: Key, date: int = 0) -> Event:
    status, number = key >> 8 & 0xFF, key & 0xFF
    data = {0x80: [number, 64], 0xB0: [number, 0], 0xD0: [0], 0xE0: [0, 0x40]}[status & 0xF0]
    return Event(bytes([status, *data]), date, key >> 16)


def starts_note(raw: bytes) -> bool:
    if raw[0] == EXTENDED:
        return any(starts_note(message.raw) for message in to_plain(Event(raw)))
    return raw[0] & 0xF0 == 0x90 and raw[2] > 0


def is_release_message(raw: bytes) -> bool:
    """Return whether a message ends a note, lifts a pedal or brings a wheel to rest."""
    raw = plain_form(raw) if raw[0] == EXTENDED else raw
    kind = raw[0] & 0xF0
    if kind == 0xB0 and raw[1] in PEDALS:
        return raw[2] < _PEDAL_DOWN
    return kind == 0x80 or (key_of(raw) is not None and _is_at_rest(raw))


def ends_all_notes(raw: bytes) -> bool:
    return raw[0] & 0xF0 == 0xB0 and raw[1] in _ALL_OFF


def _is_at_rest(raw: bytes) -> bool:
    return raw[1:] == _CENTRE if raw[0] >= 0xE0 else raw[-1] == 0


class HeldNotes:
    """The held notes, pedals and wheels, each with its count of note-ons (`strikes`).

    Some instruments want one note-off for each note-on. After "all notes off" a note is no longer
    down, but is still held, since some ignore it. So is a half-raised pedal, which a piano hears.
    """

    __slots__ = ("_lifted", "strikes")

    def __init__(self) -> None:
        self.strikes: dict[Key, int] = {}
        self._lifted: set[Key] = set()  # still counted, but their last message was a release

    def __bool__(self) -> bool:
        return bool(self.strikes)

    def is_down(self, key: Key) -> bool:
        return key in self.strikes and key not in self._lifted

    def has_note_on(self, channel: int, port: int = 0) -> bool:
        base = port << 16 | note_key(channel, 0)
        return any(key & ~0xFF == base and key not in self._lifted for key in self.strikes)

    def follow(self, raw: bytes, port: int = 0) -> Key | None:
        """Track a message, and return its key."""
        status = raw[0]
        if status >= 0xA0:
            return self._follow_other(raw, port)
        key, held = _NOTE_KEYS[status][raw[1]], self.strikes
        if port:
            key |= port << 16
        if self._lifted:
            self._lifted.discard(key)
        if status >= 0x90 and raw[2]:
            held[key] = min(held[key] + 1, MAX_STRIKES) if key in held else 1
        elif (strikes := held.pop(key, 0)) > 1:
            held[key] = strikes - 1
            self._lifted.add(key)
        return key

    def follow_notes(self, notes: bytes | bytearray, step: int = 3) -> None:
        """Track, as `follow` does, note-ons and note-offs on port 0, one every `step` bytes."""
        held, lifted = self.strikes, self._lifted
        for status, number, velocity in zip(
            notes[::step], notes[1::step], notes[2::step], strict=True
        ):
            key = _NOTE_KEYS[status][number]
            if status >= 0x90 and velocity:
                if key not in held:
                    held[key] = 1
                    continue
            elif not lifted and held.get(key) == 1:
                del held[key]
                continue
            self.follow(bytes([status, number, velocity]))

    def add(self, key: Key, strikes: int) -> None:
        strikes += self.strikes.get(key, 0)
        self.strikes[key] = min(strikes, MAX_STRIKES if is_note(key) else 1)

    def forget(self, key: Key) -> int:
        """Stop tracking a key, and return its count of strikes."""
        self._lifted.discard(key)
        return self.strikes.pop(key, 0)

    def released_by(self, event: Event) -> list[Event]:
        """Return the releases of held keys that an event stands for. Nothing is changed."""
        raw = event.raw
        if is_release_message(raw):
            return [event] if key_of(raw, event.port) in self.strikes else []
        if raw[0] == EXTENDED:
            messages = (Event(each, event.date, event.port) for each in instant_messages(raw))
            return [release for message in messages for release in self.released_by(message)]
        is_reset = raw[0] & 0xF0 == 0xB0 and raw[1] == RESET_CONTROLLERS
        if not is_reset and not ends_all_notes(raw):
            return []
        base = event.port << 16 | (raw[0] & 15) << 8
        keys = [key for key in self.strikes if key & 0xFF0F00 == base and is_note(key) != is_reset]
        return self._releases(keys, event.date)

    def release(self, date: int = 0, *, centres: bool = True) -> list[Event]:
        """Forget the notes and pedals, and the wheels too if `centres`. Returns their releases."""
        keys = [key for key in self.strikes if centres or not is_wheel(key)]
        releases = self._releases(keys, date)
        for key in keys:
            self.forget(key)
        return releases

    def end_notes(self, all_off: bytes) -> None:
        """Apply "all notes off", to model a receiver that obeys it."""
        for release in self.released_by(Event(all_off)):
            self.follow(release.raw)

    def _releases(self, keys: list[Key], date: int) -> list[Event]:
        return [release_of(key, date) for key in sorted(keys) for _ in range(self.strikes[key])]

    def _follow_other(self, raw: bytes, port: int) -> Key | None:
        if raw[0] == EXTENDED:
            keys = [self.follow(message, port) for message in instant_messages(raw)]
            return next(filter(None, keys), None)
        if key := key_of(raw, port):
            self.forget(key)
            if not _is_at_rest(raw):
                self.strikes[key] = 1
                if is_release_message(raw):
                    self._lifted.add(key)
        elif self.strikes and ends_all_notes(raw):
            base = port << 16 | note_key(raw[0] & 15, 0)
            self._lifted.update(each for each in self.strikes if each & ~0xFF == base)
        return key
