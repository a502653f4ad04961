"""A seeded rehearsal with real gear: each instrument has a twin, which is on a cable.

python -m tests.rig.gear_rehearsal FIRST_SEED COUNT
"""

import contextlib
import itertools
import sys
from typing import NamedTuple

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.patching import StudioPanicRequest
from msnet.show.scenes.requests import GoToSceneRequest
from tests.rig import gear_models as gear
from tests.rig.nodes import Instrument, VirtualStudio
from tests.rig.rehearsal import main

STEPS = 45


class Pair(NamedTuple):
    source: Instrument
    instrument: Instrument
    twin: gear.Model


class GearRehearsal:
    def __init__(self, folder, seed):
        self.studio = studio = VirtualStudio(folder, seed)
        self.world, self.random = studio.world, studio.world.random
        self.hosts = studio.start("ab", profile=self.random.choice(["classic", "live"]))
        self.numbers, self.notes, self.may_lose_cues = itertools.count(1), {}, False
        kinds = gear.MackieDesk, gear.HuiDesk, gear.ParameterSynth, gear.DrumModule
        self.pairs = [self._pair(kind) for kind in (*kinds, gear.LightingDesk)]
        self.mackie, self.hui, self.mpe, self.drums, self.lights = self.pairs
        self.lost, self.outage_ends_at = [], 0
        self._listen_for_lost_cues(self.lights.source.host)
        for scene in "12":
            for pair in self.pairs:
                self._connect(pair)
            self.hosts[0].save(f"scene {scene}")
        self._play(self.mackie, gear.MACKIE_HELLO)
        self._play(self.hui, gear.HUI_PING)
        self.set_mpe_up()
        studio.run(200 * MS)

    def run(self):
        actions = {
            self.mix_on_mackie: 8,
            self.mix_on_hui: 8,
            self.play_mpe: 8,
            self.set_mpe_up: 2,
            self.drum: 5,
            self.go: 8,
            self.change_a_connection: 3,
            self.unpatch_for_a_moment: 2,
            self.call_a_scene: 3,
            self.panic: 1,
            self.change_the_loss: 3,
            self.cut_the_cable: 3,
            self.restart: 0.5,
        }
        for action in self.random.choices(list(actions), list(actions.values()), k=STEPS):
            with contextlib.suppress(MsnetError):
                action()
            self.studio.run(self.random.choice([0, MS, 10 * MS, 40 * MS, 150 * MS, 400 * MS]))
        for channel in list(self.notes):
            self._play(self.mpe, f"8{channel:x} {self.notes.pop(channel):02x} 40")
        self._settle()
        return [*self._faults(), *map(repr, self.studio.failures())]

    # The players

    def mix_on_mackie(self):
        pick, value = self.random.randrange, self.random.randrange(128)
        fader, digit = f"e{pick(3)} {pick(128):02x} {value:02x}", f"b0 4{pick(6)} {value:02x}"
        light = f"90 0{pick(4)} {self.random.choice(['00', '01', '7f'])}"
        self._play(self.mackie, self.random.choice([fader, digit, light, f"d0 {value:02x}"]))

    def mix_on_hui(self):
        pick, number = self.random.randrange, self.random.choice([0, 1, 6])
        fader = f"b0 0{number} {pick(128):02x}, b0 2{number} {pick(4) * 32:02x}"
        light = f"b0 0c 0{pick(3)}, b0 2c {pick(2) * 4}{pick(2)}"
        self._play(self.hui, self.random.choice([fader, light, gear.HUI_PING]))

    def play_mpe(self):
        channel, value = self.random.randrange(1, 4), self.random.randrange(128)
        if channel not in self.notes:
            self.notes[channel] = 60 + channel
            self._play(self.mpe, f"e{channel} 00 40, 9{channel} {60 + channel:02x} 50")
        elif self.random.random() < 0.5:
            self._play(self.mpe, f"e{channel} 00 {value:02x}, b{channel} 4a {value:02x}")
        else:
            self._play(self.mpe, f"8{channel} {self.notes.pop(channel):02x} 40")

    def set_mpe_up(self):
        self._play(self.mpe, f"b0 65 00, b0 64 06, b0 06 {3 + next(self.numbers) % 12:02x}")
        for channel in self.random.sample(range(1, 4), 2):
            bend_range = f"b{channel} 06 {self.random.choice([12, 24]):02x}"
            self._play(self.mpe, f"b{channel} 65 00, b{channel} 64 00, {bend_range}")

    def drum(self):
        value = f"{next(self.numbers):02x}"
        self._play(self.drums, self.random.choice(["99 26", "b9 04", "c9", "a9 31"]) + value)

    def go(self):
        number = str(next(self.numbers)).encode().hex()
        self._play(self.lights, f"f0 7f 01 02 01 01 {number} f7")

    # The technician

    def change_a_connection(self):
        self._connect(self.random.choice(self.pairs))

    def unpatch_for_a_moment(self):
        pair = self.random.choice(self.pairs)
        try:
            pair.source.host.disconnect(pair.source.address, pair.instrument.address)
            self.studio.run(self.random.choice([0, 200 * MS]))
        finally:
            self._connect(pair)

    def call_a_scene(self):
        self.random.choice(self.hosts).begin(GoToSceneRequest(self.random.choice("12")))

    def panic(self):
        self.random.choice(self.hosts).begin(StudioPanicRequest())

    # Fate

    def change_the_loss(self):
        self.studio.switch.loss = self.random.choice([0, 0.05, 0.3])

    def cut_the_cable(self):
        if self.world.now > self.outage_ends_at + SECOND:
            length = self.random.choice([50 * MS, SECOND, 3 * SECOND, 6 * SECOND])
            self.may_lose_cues |= length > 4 * SECOND
            self.outage_ends_at = self.world.now + length
            self.studio.part("ab")
            self.world.at(self.outage_ends_at, self.studio.part)

    def restart(self):
        """Its own sources rest meanwhile, since nothing could carry what they play."""
        self._settle()
        host, self.may_lose_cues = self.random.choice(self.hosts), True
        players = [self.mix_on_mackie, self.mix_on_hui, self.set_mpe_up, self.drum, self.go]
        others = [
            f for f, pair in zip(players, self.pairs, strict=True) if pair.source.host != host
        ]
        for step in (host.kill if self.random.random() < 0.5 else host.stop, host.start):
            for play in others:
                play()
            self.studio.run(self.random.choice([0, 20 * MS, 300 * MS]))
            step()
        self._listen_for_lost_cues(self.lights.source.host)
        self.studio.meet()
        self._settle()

    # The judge

    def _faults(self):
        for source, instrument, twin in self.pairs:
            if instrument.model.state != twin.state:
                unlike = instrument.model.state.items() ^ twin.state.items()
                yield f"{instrument.address}, played from {source.host.name}, differs: {unlike}"
        if self.mpe.instrument.model.voices:
            yield f"notes hang: {self.mpe.instrument.model.voices}"
        hits = self.drums.instrument.model.hits
        if len(set(hits)) < len(hits):
            yield f"a drum was hit twice: {hits}"
        sent, heard = self.lights.twin.gos, self.lights.instrument.model.gos
        named = {bytes.fromhex(each)[6:-1].decode() for each in self.lost}
        missing = set(sent) - set(heard)
        if heard != [each for each in sent if each in heard] or not missing <= named:
            yield f"of the cues {sent}, the desk has {heard}, and {named} are named as lost"
        elif missing and not self.may_lose_cues:
            yield f"the cues {missing} were lost in a short outage"

    # Means

    def _pair(self, kind):
        hosts, name = [self.random.choice("ab") for _ in range(2)], kind.__name__
        source = self.studio.plug(f"{hosts[0]}:for {name}")
        return Pair(source, self.studio.plug(f"{hosts[1]}:{name}", gear.modelled(kind())), kind())

    def _connect(self, pair):
        profile = self.random.choice(["", "", "direct", "classic", "auto"])
        pair.source.host.connect(pair.source.address, pair.instrument.address, profile=profile)

    def _play(self, pair, messages):
        for raw in map(bytes.fromhex, messages.split(",")):
            pair.source.play(raw)
            pair.twin.hear(raw)

    def _listen_for_lost_cues(self, host):
        def note(what, **details):
            self.lost += [details["bytes"]] * (what == "cue_lost")

        host.node.missed_cues.on_missed = note

    def _settle(self):
        self.studio.switch.loss = 0
        self.studio.run(max(self.outage_ends_at - self.world.now, 0) + 5 * SECOND)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:]), GearRehearsal))
