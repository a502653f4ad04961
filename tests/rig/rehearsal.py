"""A seeded rehearsal: whole nodes under random playing, patching, loss and restarts.

    python -m tests.rig.rehearsal FIRST_SEED COUNT

The judge knows only what the players and the technician did, and what the synths heard.
"""

import contextlib
import itertools
import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.components import StopComponentRequest
from msnet.control.requests.patching import ChangeClientFolderRequest, MoveToFolderRequest
from msnet.model.folders import hops
from tests.rig.nodes import VirtualStudio

STEPS = 70
SETTINGS_CHANNEL = 15  # all keyboards set programs and volumes there, and no value comes twice
OLD = 4 * SECOND  # more than the longest delay and outage
FILTERS = [
    {},
    {},
    {"kinds": ["notes", "cc", "pitchwheel", "aftertouch", "program_change", "sysex"]},
    {"kinds": ["notes", "sysex"]},
    {"kinds": ["cc", "program_change", "sysex"]},
    {"channels": [0, SETTINGS_CHANNEL]},
    {"channels": [1]},
]
COMPONENTS = {
    "transpose": lambda random: {"semitones": random.randint(-2, 2)},
    "channel-map": lambda random: {"to": random.randint(1, 3)},
    "split": lambda random: {"point": random.randint(60, 63), "upper": random.randint(2, 3)},
    "filter": lambda random: {"kinds": random.choice(["all", "notes", "cc"])},
    "echo": lambda random: {"delay_ms": random.choice([20, 90]), "repeats": random.randint(0, 1)},
    "arpeggiator": lambda random: {"steps": random.randint(2, 8)},
}
RESTS = ["b{:x} 40 00", "e{:x} 00 40", "b{:x} 01 00", "d{:x} 00"]
MOVES = ["b{:x} 40 7f", "e{:x} 00 70", "b{:x} 01 50", "d{:x} 30", "b{:x} 40 20"]


class Rehearsal:
    def __init__(self, folder, seed):
        self.studio = studio = VirtualStudio(folder, seed)
        self.world, self.random = studio.world, studio.world.random
        random = self.random
        self.hosts = studio.start(
            random.choice(["ab", "ab", "abc"]), profile=random.choice(["classic", "live"])
        )
        self.is_lossy = random.random() < 0.6
        self.keyboards = [self._plug(f"keys {number}") for number in range(2)]
        self.synths = [self._plug(f"synth {number}") for number in range(2)]
        self.effects_synth = self._plug("effects synth")  # the only one that components reach
        self.components = {}  # by name: the kind
        self.numbers = itertools.count(1)
        self.down = {}  # by channel and note: the velocity, and when it was pressed
        self.sent_at = {}  # of each note-on and setting
        self.broken_at = Counter()  # by keyboard and synth: when their route may last have ended
        self.killed_at = Counter()  # by host
        self.faults, self.protected_keys = [], 0
        for synth in self.synths:
            synth.on_hear = lambda raw, synth=synth: self._judge(synth, raw)
        for keyboard in self.keyboards:
            self._join(keyboard.address, random.choice(self.synths).address)

    def run(self):
        actions = {
            self.press_or_lift: 30,
            self.move_a_wheel: 12,
            self.change_a_setting: 8,
            self.connect: 6,
            self.change_a_connection: 8,
            self.strike_again_across_a_change: 3,
            self.disconnect: 4,
            self.start_or_stop_a_component: 4,
            self.set_a_component: 3,
            self.move: 4,
            self.change_the_link: 5 * self.is_lossy,
            self.restart: 1,
        }
        for action in self.random.choices(list(actions), list(actions.values()), k=STEPS):
            with contextlib.suppress(MsnetError):  # a refusal is allowed; harm is not
                action()
            self.studio.run(self.random.choice([0, MS, 10 * MS, 40 * MS, 150 * MS]))
        self._finish()
        return self.faults

    # The players

    def press_or_lift(self):
        self._toggle(self.random.randrange(2), self.random.randint(60, 62))

    def strike_again_across_a_change(self):
        """Chance alone seldom puts a new route's note just behind the old route's release."""
        if self.down:
            self._toggle(*(key := self.random.choice(list(self.down))))
            for connection in self._desk().connections():
                if connection.source == self.keyboards[key[0]].address:
                    self._desk().connect(connection.source, connection.destination)
            self._toggle(*key)

    def _toggle(self, channel, note):
        if self.down.pop(key := (channel, note), None):
            self.keyboards[channel].play(bytes([0x80 | channel, note, 64]))
        else:
            self.down[key] = next(self.numbers), self.world.now
            self._play_once(channel, bytes([0x90 | channel, note, self.down[key][0]]))

    def move_a_wheel(self):
        channel = self.random.randrange(2)
        self.keyboards[channel].play(self.random.choice(MOVES + RESTS).format(channel))

    def change_a_setting(self):
        head = self.random.choice([[0xC0 | SETTINGS_CHANNEL], [0xB0 | SETTINGS_CHANNEL, 7]])
        self._play_once(self.random.randrange(2), bytes([*head, next(self.numbers)]))

    # The technician

    def connect(self):
        keyboard, synth = self.random.choice(self.keyboards), self.random.choice(self.synths)
        self._join(keyboard.address, synth.address, **self._options())

    def change_a_connection(self):
        if connection := self._any_connection():
            self._desk().connect(connection.source, connection.destination, **self._options())

    def disconnect(self):
        if connection := self._any_connection():
            keyboards = [each for each in self.keyboards if each.address == connection.source]
            synths = [each for each in self.synths if each.address == connection.destination]
            with self._breaking(keyboards or self.keyboards, synths or self.synths):
                self._desk().disconnect(connection.source, connection.destination)

    def start_or_stop_a_component(self):
        address = f"{self.random.choice(self.hosts).name}:effect"
        if self.components.pop(address, None):
            self._desk().ask(StopComponentRequest(address))
            return
        kind = self.random.choice(list(COMPONENTS))
        self._desk().component(kind, address, **COMPONENTS[kind](self.random))
        earlier = [other for other in self.components if other < address]  # so there is no ring
        self.components[address] = kind
        source = self.random.choice([keyboard.address for keyboard in self.keyboards] + earlier)
        if "/" not in source:  # through a folder, its way could be shared with a plain synth
            self._desk().connect(source, address, **self._options())
        self._desk().connect(address, self.effects_synth.address, **self._options())

    def set_a_component(self):
        if self.components:
            address, kind = self.random.choice(list(self.components.items()))
            self._desk().settings(address, **COMPONENTS[kind](self.random))

    def move(self):
        device = self.random.choice(self.keyboards + self.synths)
        box, rack = (f"{device.host.name}:{name}" for name in (f"{device.name} box", "rack"))
        room = device.address.rpartition("/")[0]
        if room and self.random.random() < 0.5:
            moved, folder = room, rack if room == box else "/"
        else:
            moved, folder = device.address, "/" if room else box
        if folder != "/":
            self._desk().ask(ChangeClientFolderRequest("add", folder))
        self._desk().ask(MoveToFolderRequest(moved, folder))

    # Fate

    def change_the_link(self):
        switch = self.studio.switch
        switch.delay = self.random.choice([100, 2 * MS])
        switch.jitter, switch.loss = switch.delay // 2, self.random.choice([0, 0.05, 0.3, 1])
        if switch.loss == 1:
            self.world.at(
                self.world.now + self.random.randrange(700 * MS), setattr, switch, "loss", 0
            )

    def restart(self):
        host = self.random.choice(self.hosts)
        with self._breaking(self.keyboards, self.synths):
            host.kill() if self.random.random() < 0.5 else host.stop()
            self.killed_at[host] = self.world.now
            self.studio.run(self.random.choice([0, 300 * MS]))
            host.start()
            self.studio.meet()

    # The judge

    def _judge(self, synth, raw):
        key, now = (raw[0] & 15, raw[1]), self.world.now
        is_repeated = synth.heard.count(raw) > 1 and not self._may_be_restated(synth, raw)
        if raw in self.sent_at and (is_repeated or now - self.sent_at[raw] > OLD):
            self.faults.append(f"{synth.name} heard {raw.hex(' ')}, which is old")
        if raw[0] & 0xF0 == 0x80 and key in self.down:
            velocity, pressed_at = self.down[key]
            is_open = self.broken_at[self.keyboards[key[0]], synth] <= pressed_at
            was_heard = bytes([0x90 | key[0], key[1], velocity]) in synth.heard
            # After a loss, an earlier strike of the same key may rightly be ended late.
            is_ended = key not in synth.sounding or not self.is_lossy
            if is_open and was_heard and is_ended:
                self.faults.append(f"{synth.name} released {key}, which is still held")

    def _may_be_restated(self, synth, raw):
        """A setting whose host died before it could say that it had come is sent to it again."""
        earlier = [each for each in synth.heard[:-1] if each[0] == raw[0]]
        unanswered_for = self.killed_at[synth.host] - self.sent_at.get(raw, 0)
        return raw[0] >= 0xB0 and earlier[-1] == raw and 0 <= unanswered_for < OLD

    def _finish(self):
        self.studio.run(SECOND)
        self.protected_keys = sum(len(synth.sounding) for synth in self.synths)
        for channel, note in list(self.down):
            del self.down[channel, note]
            self.keyboards[channel].play(bytes([0x80 | channel, note, 64]))
        for channel, keyboard in enumerate(self.keyboards):
            keyboard.play(" ".join(RESTS).replace("{:x}", str(channel)))
        self.studio.run(200 * MS)
        self.studio.switch.loss = 0
        self.studio.run(OLD)
        for synth in (*self.synths, self.effects_synth):
            self.faults += [f"{synth.name} is left with {what}" for what in synth.unsettled()]
        self.faults += map(repr, self.studio.failures())

    # Means

    def _plug(self, name):
        return self.studio.plug(f"{self.random.choice(self.hosts).name}:{name}")

    def _play_once(self, keyboard, raw):
        self.sent_at[raw] = self.world.now
        self.keyboards[keyboard].play(raw)

    def _desk(self):
        """Any host will do for any command."""
        return self.random.choice(self.hosts)

    def _options(self):
        return {
            "delay_ms": self.random.choice([0, 0, 1, 50, 300]),
            "profile": self.random.choice(["", "", "", "direct", "classic"]),
            **self.random.choice(FILTERS),
        }

    def _join(self, source, destination, **options):
        for ends in hops(source, destination):
            self._desk().connect(*ends, **options)

    def _any_connection(self):
        connections = self._desk().connections()
        return self.random.choice(connections) if connections else None

    @contextlib.contextmanager
    def _breaking(self, keyboards, synths):
        pairs = list(itertools.product(keyboards, synths))
        for pair in pairs:
            self.broken_at[pair] = 2**60
        try:
            yield
        finally:
            for pair in pairs:
                self.broken_at[pair] = self.world.now


class _Errors(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.lines = []

    def emit(self, record):
        self.lines.append(self.format(record))


def main(first_seed, count, kind=Rehearsal):
    logging.getLogger().addHandler(errors := _Errors())
    failed = 0
    for seed in range(first_seed, first_seed + count):
        with tempfile.TemporaryDirectory() as folder:
            faults = kind(Path(folder), seed).run() + errors.lines
        errors.lines.clear()
        failed += bool(faults)
        if faults:
            print(f"seed {seed}: {'; '.join(faults)}", flush=True)
    print(f"{count - failed} seeds passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
