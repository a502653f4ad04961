"""Models of real gear, to judge what it is left with. They share no code with msnet."""

from collections import Counter

from tests.rig.nodes import Instrument

MACKIE_HELLO = "f0 00 00 66 14 12 00 41 f7"
HUI_PING = "90 00 00"
BARE_GO = "f0 7f 01 02 01 01 f7"


class Model:
    def __init__(self):
        self.state = {}


class MackieDesk(Model):
    """Like many, it ignores a note-off."""

    def hear(self, raw):
        match tuple(raw):
            case 0x90, light, value:
                self.state["light", light] = value
            case 0xB0, control, value if 48 <= control <= 55 or 64 <= control <= 75:
                self.state["ring or digit", control] = value
            case status, low, high if 0xE0 <= status <= 0xE8:
                self.state["fader", status & 15] = high << 7 | low


class HuiDesk(Model):
    """A fader moves when its low byte comes. A light's message is for the zone before it."""

    def __init__(self):
        super().__init__()
        self._zone, self._high = None, {}

    def hear(self, raw):
        match tuple(raw):
            case 0xB0, 0x0C, zone:
                self._zone = zone
            case 0xB0, 0x2C, port:
                self.state["light", self._zone, port & 15] = port >= 0x40
            case 0xB0, fader, high if fader < 8:
                self._high[fader] = high
            case 0xB0, control, low if 32 <= control < 40:
                self.state["fader", control - 32] = self._high.get(control - 32), low
            case 0xB0, control, value:
                self.state["other", control] = value


class ParameterSynth(Model):
    """It keeps the numbers of RPN and NRPN apart, and follows MPE's set-up."""

    def __init__(self, high_byte_resets=True):
        super().__init__()
        self.voices = Counter()
        self._resets = high_byte_resets

    def hear(self, raw):
        channel = raw[0] & 15
        match raw[0] & 0xF0, *raw[1:]:
            case (0x80, note, _) | (0x90, note, 0):
                self.voices -= Counter([(channel, note)])
            case 0x90, note, _:
                self.voices[channel, note] += 1
            case 0xB0, control, value:
                self._control(channel, control, value)
            case 0xC0, program:
                bank = [self.state.get((channel, "bank", each)) for each in (0, 32)]
                self.state[channel, "program"] = (*bank, program)

    def _control(self, channel, control, value):
        state = self.state
        if control in (0, 32):
            state[channel, "bank", control] = value
        elif 98 <= control <= 101:
            state[channel, "number", control], state[channel, "family"] = value, control | 1
        elif control in (6, 38, 96, 97):
            family = state.get((channel, "family"), 101)
            number = [state.get((channel, "number", each), 127) for each in (family, family - 1)]
            if number != [127, 127]:
                self._enter((channel, family, *number), control, value)
        elif 0 < control < 64:
            self._enter((channel, "pair", control & 31), 6 if control < 32 else 38, value)
        elif control in (64, 66, 69) and not value:  # as it was at first
            state.pop((channel, "control", control), None)
        elif control < 120:
            state[channel, "control", control] = value

    def _enter(self, key, control, value):
        default = (2 if key[0] in (0, 15) else 48) << 7 if key[1:] == (101, 0, 0) else None
        old = self.state.get(key, default or 0)
        high = value << 7 | (0 if self._resets else old & 127)
        self.state[key] = {6: high, 38: old & ~127 | value, 96: old + 1, 97: old - 1}[control]
        if self.state[key] == default:  # the bend range that an MPE zone begins with
            del self.state[key]
        if key in ((0, 101, 0, 6), (15, 101, 0, 6)) and control == 6:
            members = range(1, 1 + value) if key[0] == 0 else range(15 - value, 15)
            for channel in (key[0], *members):
                self.state.pop((channel, 101, 0, 0), None)


class DrumModule(Model):
    def __init__(self):
        super().__init__()
        self.hits = []

    def hear(self, raw):
        match tuple(raw):
            case 0x99, pad, velocity if velocity:
                self.hits.append((pad, velocity))
            case 0xB9, 4, openness:
                self.state["hi-hat"] = openness
            case 0xC9, kit:
                self.state["kit"] = kit


class LightingDesk(Model):
    def __init__(self):
        super().__init__()
        self.gos = []  # the number of each, or nothing

    def hear(self, raw):
        if raw[:2] == b"\xf0\x7f" and raw[3:6] == b"\x02\x01\x01":
            self.gos.append(raw[6:-1].decode())


def modelled(model):
    """A kind of instrument for `VirtualStudio.plug`, with that behind it."""

    def make(host, name):
        instrument = Instrument(host, name)
        instrument.model, instrument.on_hear = model, model.hear
        return instrument

    return make
