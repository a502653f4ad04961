"""A model synthesizer, to judge what is left sounding. It shares no code with msnet."""

from collections import Counter

PEDALS = (64, 66, 69)
MODULATION = 1
ALL_SOUND_OFF, ALL_NOTES_OFF = 120, 123
CENTRE = 0x2000


class Synth:
    """As unforgiving as a real one can be: each note-on needs a note-off of its own.

    Channels count from 0.
    """

    def __init__(self, obeys_all_off=False):
        self.obeys_all_off = obeys_all_off
        self.heard = []
        self.voices = Counter()  # by (channel, note)
        self.pedals = set()  # (channel, control), while down
        self.bent = set()  # (channel, "bend" | "pressure" | "modulation"), while off rest
        self.programs = {}  # by channel
        self.controls = {}  # the last value of every controller, by (channel, control)

    @property
    def sounding(self):
        return {key for key, count in self.voices.items() if count}

    def hear(self, raw):
        """Takes one whole message."""
        self.heard.append(raw)
        channel = raw[0] & 0x0F
        match raw[0] & 0xF0, *raw[1:3]:
            case (0x80, note, _) | (0x90, note, 0):
                self.voices[channel, note] = max(0, self.voices[channel, note] - 1)
            case 0x90, note, _:
                self.voices[channel, note] += 1
            case 0xB0, control, value:
                self._control(channel, control, value)
            case 0xC0, program:
                self.programs[channel] = program
            case 0xD0, pressure:
                _mark(self.bent, (channel, "pressure"), pressure != 0)
            case 0xE0, low, high:
                _mark(self.bent, (channel, "bend"), high << 7 | low != CENTRE)

    def unsettled(self):
        """All that is not at rest, in words."""
        return [
            *(f"note {note} on channel {channel}" for channel, note in sorted(self.sounding)),
            *(f"pedal {pedal} on channel {channel}" for channel, pedal in sorted(self.pedals)),
            *(f"{what} on channel {channel}" for channel, what in sorted(self.bent)),
        ]

    def _control(self, channel, control, value):
        self.controls[channel, control] = value
        if control in PEDALS:
            _mark(self.pedals, (channel, control), value >= 64)
        elif control == MODULATION:
            _mark(self.bent, (channel, "modulation"), value != 0)
        elif control in (ALL_SOUND_OFF, ALL_NOTES_OFF) and self.obeys_all_off:
            for note in range(128):
                del self.voices[channel, note]


def _mark(members, key, is_member):
    if is_member:
        members.add(key)
    else:
        members.discard(key)
