"""Five hosts, with wall clocks years apart, split and rejoin at random while all sides edit."""

import itertools
import os

import pytest

from msnet import MS, SECOND
from msnet.show.scenes.requests import (
    ListScenesRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
)
from tests.rig.nodes import VirtualHost, VirtualStudio

YEAR = 365 * 86_400 * SECOND
HOSTS = "abcde"
ROUNDS = 6


class Evening:
    """Each edit carries a value of its own. It stays until someone who saw it replaces it."""

    def __init__(self, studio):
        self.studio, self.random = studio, studio.world.random
        self.numbers = itertools.count(1)
        self.owed, self.removed_by_all = set(), set()
        self.called_at = {}  # by host
        for name in HOSTS:
            error = self.random.randrange(-20, 20) * YEAR
            studio.hosts[name] = VirtualHost(studio, name, error).start()
            studio.run(self.random.randrange(SECOND))
        self.synths = {name: studio.plug(f"{name}:synth") for name in HOSTS}
        self.sides = [HOSTS]
        studio.meet()

    def values_of(self, scene):
        return {scene.name, scene.entry[0].message}

    def found_on(self, host):
        listed = host.ask(ListScenesRequest())
        values = {each.next for each in listed.triggers}
        values |= {text.split("--next ")[1][:8] for text in listed.overruled if "--next" in text}
        return values.union(*map(self.values_of, host.node.show.replica.show.scenes))

    def edit(self, host):
        number, scenes = next(self.numbers), host.node.show.replica.show.scenes
        scene = self.random.choice(scenes) if scenes else None
        what = self.random.choice(["new", "save", "save", "rename", "remove", "move", "go", "foot"])
        if what in ("new", "save") or not scene:
            name = scene.name if what == "save" and scene else f"song {number}"
            self.owed -= {scene.entry[0].message} if scene and name == scene.name else set()
            host.connect("keys", f"synth {number}")
            message = bytes([0xB0 | number // 128, 20, number % 128])
            host.save(name, *((f"{each}:synth", message.hex()) for each in HOSTS))
            self.owed |= {message} if scene and name == scene.name else {message, name}
        elif what == "rename":
            host.ask(RenameSceneRequest(scene.name, f"song {number}"))
            self.owed = self.owed - {scene.name} | {f"song {number}"}
        elif what == "remove":
            host.ask(RemoveSceneRequest(scene.name))
            self.owed -= self.values_of(scene)
            if len(self.sides) == 1:
                self.removed_by_all.add(scene.id)
        elif what == "move":
            host.ask(ReorderSceneRequest(scene.name, self.random.randint(1, len(scenes))))
        elif what == "go":
            host.go(scene.name)
            self.called_at[host.name] = self.studio.world.now
        else:
            self.owed -= {each for each in self.found_on(host) if str(each).startswith("bf")}
            host.trigger("a:pedal", next=(message := f"bf {number // 128:02x} {number % 128:02x}"))
            self.owed.add(message)

    def edit_on_every_side(self):
        for _ in range(self.random.randint(2, 10)):
            self.edit(self.studio.hosts[self.random.choice(HOSTS)])
        if self.random.random() < 0.3:
            host = self.studio.hosts[self.random.choice(HOSTS)]
            host.kill()
            host.start()
        self.studio.run(self.random.choice([3, 3, 61]) * SECOND)

    def become(self, sides, is_hasty=False):
        self.sides = sides
        pairs = (itertools.product(*two) for two in itertools.combinations(sides, 2))
        self.studio.part(*itertools.chain(*pairs))
        if is_hasty:  # before they have noticed
            self.studio.run(self.random.randrange(2 * SECOND))
            self.edit(self.studio.hosts[self.random.choice(HOSTS)])
        self.studio.run(6 * SECOND)

    def split(self):
        """Each side may fall in two."""
        halves = []
        for side in self.sides:
            shuffled = self.random.sample(side, len(side))
            cut = self.random.randrange(len(self.sides) == 1, len(side))
            halves += filter(None, ("".join(shuffled[:cut]), "".join(shuffled[cut:])))
        self.become(halves, is_hasty=True)

    def playing(self, side):
        """What each host has current and patched, and what its instrument has been sent."""
        found = {}
        for host in (self.studio.hosts[name] for name in side):
            cursor = host.node.show.switcher.cursor()
            patch = [each for each in host.patch() if each.startswith(host.name)]
            found[host.name] = cursor.change, patch, self.synths[host.name].hex, cursor.index
        return found

    def rejoin(self, count):
        """Returns whether the larger side was bound to play on."""
        sides = self.random.sample(self.sides, len(self.sides))
        second, larger = sorted(sides[:count], key=len)[-2:]
        before, now = self.playing(larger), self.studio.world.now
        cue = before[larger[0]][0]
        smaller = [self.studio.hosts[name] for name in "".join(sides[:count]) if name not in larger]
        may_follow_a_call = any(
            host.node.show.switcher.cursor().change.follows(cue)
            and any(now - date < 60 * SECOND for date in self.called_at.values())
            for host in smaller
        )
        self.become(["".join(sides[:count]), *sides[count:]])
        if is_bound := len(larger) > len(second) and not may_follow_a_call:
            for name, (*played, place) in self.playing(larger).items():
                assert played == list(before[name][:3])
                assert place is not None or before[name][3] is None
        for side in self.sides:
            views = [self.studio.hosts[name].ask(ListScenesRequest()) for name in side]
            shows = [self.studio.hosts[name].node.show.replica.show.scenes for name in side]
            assert (views, shows) == (views[:1] * len(side), shows[:1] * len(side))
        return is_bound


@pytest.mark.parametrize("seed", range(int(os.environ.get("MEETING_SEEDS", 6))))
def test_all_end_alike_with_every_edit_and_the_larger_side_plays_on(tmp_path, seed):
    evening, judged = Evening(VirtualStudio(tmp_path, seed)), 0
    for round in reversed(range(ROUNDS)):
        evening.edit_on_every_side()
        evening.split()
        evening.edit_on_every_side()
        count = len(evening.sides)
        judged += evening.rejoin(evening.random.randint(2, count) if round else count)
    evening.studio.run(100 * MS)
    for host in evening.studio.hosts.values():
        assert evening.owed - evening.found_on(host) == set()
        assert evening.removed_by_all.isdisjoint(host.node.show.replica.show.places)
    assert evening.owed and judged
    assert evening.studio.failures() == []
