"""Scenes change at random under random playing, on three hosts. The model knows only the scenes.

Each note has a velocity of its own, which its release has too. So each can be followed.
"""

import os
from random import Random

import pytest

from msnet import MS, SECOND
from msnet.control.requests.patching import EditStudioConnectionsRequest
from msnet.model.directory import PatchConnection
from tests.rig.nodes import VirtualStudio

KEYBOARDS = {"a:keys": 0, "b:pads": 1}  # with their channels
ZONES = ["b:first", "c:second", "a:third"]  # each may play to a later one
SYNTHS = ["a:piano", "b:organ", "c:brass"]
SCENES = 4
WORD_ARRIVES = 2 * MS  # at the other hosts


class Scene:
    def __init__(self, random):
        self.zones = {
            zone: {
                "notes": random.choice(["0-127", "0-63", "48-127"]),
                "transpose": random.randrange(2),
            }
            for zone in ZONES
        }
        pairs = [(keyboard, to) for keyboard in KEYBOARDS for to in ZONES + SYNTHS]
        pairs += [(zone, to) for n, zone in enumerate(ZONES) for to in ZONES[n + 1 :] + SYNTHS]
        self.connections = [
            PatchConnection(
                *pair,
                delay_us=random.choice([0, 0, 0, 40 * MS]),
                profile=random.choice(["", "", "live", "direct"]),
            )
            for pair in pairs
            if random.random() < 0.35
        ]

    def sounds(self, source, note):
        """Each synth and pitch, as often as it gets there."""
        for to in [each.destination for each in self.connections if each.source == source]:
            if to in SYNTHS:
                yield to, note
                continue
            low, high = map(int, self.zones[to]["notes"].split("-"))
            if low <= note <= high:
                yield from self.sounds(to, note + self.zones[to]["transpose"])


class Evening:
    def __init__(self, folder, seed):
        self.random, self.studio = Random(seed), VirtualStudio(folder, seed)
        self.a, *_ = self.studio.start("abc")
        self.instruments = {each: self.studio.plug(each) for each in [*KEYBOARDS, *SYNTHS]}
        self.scenes = [Scene(self.random) for _ in range(SCENES)]
        self.changes = [SCENES - 1]
        self.notes = []  # the keyboard, the key, and how many changes there had been
        self.released_at = {}

    def prepare(self):
        a, patched = self.a, []
        for zone in ZONES:
            a.component("zone", zone)
        for number, scene in enumerate(self.scenes):
            a.ask(EditStudioConnectionsRequest(scene.connections, patched))
            patched = [each.ends for each in scene.connections]
            for zone, settings in scene.zones.items():
                self.studio.hosts[zone[0]].loop.enter(self._set, zone, settings)
            assert not a.save(f"song {number}", *[(s, f"cf {number:02x}") for s in SYNTHS]).problems
        for keyboard in KEYBOARDS:
            a.trigger(keyboard, programs=14)

    def _set(self, zone, settings):
        self.studio.hosts[zone[0]].node.components.at(zone).set(settings, announce=False)

    def play(self):
        random, down, free_at = self.random, {}, {}
        while len(self.notes) < 120:
            keyboard, key = random.choice(list(KEYBOARDS)), 4 * random.randrange(8, 24)
            if random.random() < 0.08:
                self._change(keyboard)
            elif (keyboard, key) in down:
                self._release(keyboard, key, down.pop((keyboard, key)))
                free_at[keyboard, key] = self.studio.world.now + 500 * MS
            elif self.studio.world.now > free_at.get((keyboard, key), 0):
                self.notes.append((keyboard, key, len(self.changes)))
                down[keyboard, key] = len(self.notes)
                self._send(keyboard, 0x90, key, len(self.notes))
            self.studio.run(random.choice([0, MS, 10 * MS, 40 * MS]))
        for (keyboard, key), number in down.items():
            self._release(keyboard, key, number)
        self.studio.run(SECOND)

    def _change(self, keyboard):
        self.studio.run(WORD_ARRIVES)
        self.changes.append(self.random.randrange(SCENES))
        self.instruments[keyboard].play(bytes([0xCE, self.changes[-1]]))
        key = 100 + 4 * (len(self.changes) % 6)  # struck on the same host, at once
        self.notes.append((keyboard, key, len(self.changes)))
        self._send(keyboard, 0x90, key, len(self.notes))
        self.studio.run(WORD_ARRIVES)
        self._release(keyboard, key, len(self.notes))

    def _release(self, keyboard, key, number):
        self.released_at[number] = self.studio.world.now
        self._send(keyboard, 0x80, key, number)

    def _send(self, keyboard, status, key, number):
        self.instruments[keyboard].play(bytes([status | KEYBOARDS[keyboard], key, number]))

    def judge(self):
        starts, ends = ({n: [] for n in range(1, len(self.notes) + 1)} for _ in range(2))
        for name in SYNTHS:
            synth, programs = self.instruments[name], []
            for raw, date in zip(synth.heard, synth.dates, strict=True):
                if raw[0] == 0xCF:
                    programs.append(raw[1])
                elif raw[0] >= 0x90:
                    starts[raw[2]].append((name, raw[1]))
                    assert len(programs) >= self.notes[raw[2] - 1][2] - 1, "a note came first"
                else:
                    ends[raw[2]].append((name, raw[1]))
                    assert date >= self.released_at[raw[2]]
            assert programs == self.changes[1:]
            assert synth.unsettled() == []
        for number, (keyboard, key, changes) in enumerate(self.notes, 1):
            wanted = sorted(self.scenes[self.changes[changes - 1]].sounds(keyboard, key))
            assert sorted(starts[number]) == wanted, f"note {number}"
            assert set(ends[number]) >= set(wanted), f"the end of note {number}"
        return sum(map(len, starts.values()))


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", "8"))))
def test_each_note_sounds_and_ends_as_its_scene_says(tmp_path, seed, caplog):
    evening = Evening(tmp_path, seed)
    evening.prepare()
    evening.play()
    assert evening.judge() > 0
    assert evening.studio.failures() == []
    assert caplog.get_records("call") == []
