"""Parts and songs are stepped at random under random playing. The model knows only the scenes.

Each note has a velocity of its own, which its release has too. Each player has a channel, and
all three share the synths.
"""

import os
from random import Random

import pytest

from msnet import MS, SECOND
from msnet.control.requests.patching import EditStudioConnectionsRequest
from msnet.model.directory import PatchConnection
from tests.rig.nodes import VirtualStudio

PLAYERS = {"": ("c", "a"), "ann": ("a", "b"), "bob": ("b", "b")}  # the hosts of keys and zone
CHANNELS = {part: channel for channel, part in enumerate(PLAYERS)}
SYNTHS = ["a:piano", "b:organ", "c:brass"]
SCENES = 5
WORD_ARRIVES = 2 * MS  # at the other hosts
STEPS = {1: 80, -1: 81}


class Scene:
    def __init__(self, random, part, number):
        keys, zone = f"{PLAYERS[part][0]}:keys", f"{PLAYERS[part][1]}:zone {part}".strip()
        self.zone, self.transpose = zone, random.randrange(3)
        self.direct, self.zoned = (random.sample(SYNTHS, random.randrange(3)) for _ in range(2))
        pairs = [(keys, zone), *((keys, s) for s in self.direct), *((zone, s) for s in self.zoned)]
        self.connections = [
            PatchConnection(*pair, profile=random.choice(["", "live", "direct"])) for pair in pairs
        ]
        channel = CHANNELS[part]
        heads = [bytes([0xC0 | channel]), bytes([0xB0 | channel, 7]), bytes([0xB0 | channel, 91])]
        self.settings = {
            (synth, head): random.randrange(128)
            for synth in SYNTHS
            for head in heads
            if not number or random.random() < 0.25
        }
        others = [each for each in PLAYERS if each and not part and random.random() < 0.6]
        self.calls = {each: random.randrange(SCENES) for each in others}

    def sounds(self, note):
        return sorted(
            [(s, note) for s in self.direct] + [(s, note + self.transpose) for s in self.zoned]
        )


class Evening:
    def __init__(self, folder, seed):
        self.random, self.studio = Random(seed), VirtualStudio(folder, seed)
        self.a, *_ = self.studio.start("abc")
        self.keys = {part: self.studio.plug(f"{hosts[0]}:keys") for part, hosts in PLAYERS.items()}
        self.synths = {name: self.studio.plug(name) for name in SYNTHS}
        self.lists = {p: [Scene(self.random, p, n) for n in range(SCENES)] for p in PLAYERS}
        self.current = dict.fromkeys(PLAYERS, 0)
        self.notes, self.released_at, self.down, self.free_at = [], {}, {}, {}

    def prepare(self):
        a = self.a
        for part, scenes in reversed(self.lists.items()):
            a.component("zone", zone := scenes[0].zone)
            if part:
                a.add_part(part, self.keys[part].address, zone)
            patched = []
            for number, scene in enumerate(scenes):
                a.ask(EditStudioConnectionsRequest(scene.connections, patched))
                patched = [each.ends for each in scene.connections]
                a.settings(zone, transpose=scene.transpose)
                sends = [(to, f"{head.hex()} {v:02x}") for (to, head), v in scene.settings.items()]
                calls = {each: f"s{n}" for each, n in scene.calls.items()}
                assert not a.save(f"s{number}", *sends, part=part, calls=calls).problems
            switches = {"next": "control_change 80", "previous": "control_change 81"}
            a.trigger(self.keys[part].address, programs=15, part=part, **switches)
        for part in PLAYERS:
            a.go("1", part)

    def play(self):
        while len(self.notes) < 120:
            if (chance := self.random.random()) < 0.15:
                self._change()
            elif chance < 0.19:
                self._judge_states()
            else:
                self._touch(self.random.choice(list(PLAYERS)), 4 * self.random.randrange(8, 18))
            self.studio.run(self.random.choice([0, MS, 10 * MS, 40 * MS]))
        for part, key in list(self.down):
            self._touch(part, key)
        self._judge_states()

    def _touch(self, part, key):
        now, channel = self.studio.world.now, CHANNELS[part]
        if number := self.down.pop((part, key), None):
            self.released_at[number], self.free_at[part, key] = now, now + 500 * MS
            self.keys[part].play(bytes([0x80 | channel, key, number]))
        elif now > self.free_at.get((part, key), 0) and len(self.notes) < 127:
            self.notes.append(self.lists[part][self.current[part]].sounds(key))
            self.down[part, key] = len(self.notes)
            self.keys[part].play(bytes([0x90 | channel, key, len(self.notes)]))

    def _change(self):
        """A song, or one part, or both in the same instant, each with a note at once."""
        self.studio.run(120 * MS * (self.random.random() < 0.7) + WORD_ARRIVES)
        for part in self.random.choice([[""], ["ann"], ["bob"], ["ann", "bob"], ["bob", "ann"]]):
            step, now = self.random.choice([0, 1, 1, -1]), self.studio.world.now
            number = self.current[part] + step
            if step and 0 <= number < SCENES and now > self.free_at.get(part, 0):
                self.keys[part].play(bytes([0xBF, STEPS[step], 127, 0xBF, STEPS[step], 0]))
                self.free_at[part] = now + 40 * MS  # or it is a switch that bounces
            else:
                self.keys[part].play(bytes([0xCF, number := self.random.randrange(SCENES)]))
            self.current |= {part: number} | self.lists[part][number].calls
            self._touch(part, 4 * self.random.randrange(20, 30))
        self.studio.run(WORD_ARRIVES)

    def _judge_states(self):
        self.studio.run(SECOND)
        wanted = {}
        for part, number in self.current.items():
            for scene in self.lists[part][: number + 1]:
                wanted |= scene.settings
        found = {}
        for name, synth in self.synths.items():
            found |= {(name, bytes([0xC0 | ch])): value for ch, value in synth.programs.items()}
            found |= {(name, bytes([0xB0 | ch, c])): v for (ch, c), v in synth.controls.items()}
        assert found == wanted

    def judge_notes(self):
        starts, ends = ({n: [] for n in range(1, len(self.notes) + 1)} for _ in range(2))
        for name, synth in self.synths.items():
            assert synth.unsettled() == []
            for raw, date in zip(synth.heard, synth.dates, strict=True):
                if raw[0] < 0xA0:
                    (starts if raw[0] >= 0x90 else ends)[raw[2]].append((name, raw[1]))
                    assert raw[0] >= 0x90 or date >= self.released_at[raw[2]]
        for number, wanted in enumerate(self.notes, 1):
            assert sorted(starts[number]) == wanted, f"note {number}"
            assert set(ends[number]) >= set(wanted), f"the end of note {number}"
        return sum(map(len, starts.values()))


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", "8"))))
def test_each_note_and_each_instrument_follows_only_its_own_list(tmp_path, seed, caplog):
    evening = Evening(tmp_path, seed)
    evening.prepare()
    evening.play()
    assert evening.judge_notes() > 0
    assert evening.studio.failures() == []
    assert caplog.get_records("call") == []
