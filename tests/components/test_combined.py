from functools import reduce
from random import Random

import msgspec
import pytest

from msnet import MS, SECOND, Event
from msnet.components.bundle import EDGE, INSIDE, BundleContents, BundledComponentSpec
from msnet.components.mapping import EventMappingTables
from msnet.model.directory import PatchConnection
from tests.components.test_components import random_settings
from tests.rig.chain import Chain

MAPPERS = ["transpose", "channel-map", "split", "velocity", "filter", "zone", "remap"]


def performance(chain, seed):
    random, heard = Random(seed), []
    chain.output.input.receive = heard.append
    for _ in range(150):
        channel, note, value = (
            random.randrange(3),
            random.randrange(58, 64),
            random.choice([0, 1, 64, 127]),
        )
        event = random.choice([
            Event(bytes([random.choice([0x80, 0x90, 0x90, 0xA0]) | channel, note, value])),
            Event(bytes([0xB0 | channel, random.choice([7, 64]), value])),
            Event.make("note", note=note, velocity=value, duration=50 * MS, channel=channel),
            Event.make("nrpn", value=value, channel=channel),
            Event(b"\xf8"),
        ])  # fmt: skip
        chain.play(chain.input, event, wait=7001)
    chain.world.run(SECOND)
    return sorted((event.date, event.raw) for event in heard)


def random_chain(seed, names):
    random, chain = Random(seed), Chain()
    for name in random.choices(names, k=random.randint(1, 4)):
        chain.add(name, **random_settings(name, random))
    return chain


@pytest.mark.parametrize("seed", range(60))
def test_a_fused_chain_gives_the_same_output(seed):
    original, fused = random_chain(seed, MAPPERS), Chain()
    mappings = [
        msgspec.json.decode(part.component._description(), type=EventMappingTables)
        for part in original.parts
    ]
    fused.add("fused", **msgspec.structs.asdict(reduce(EventMappingTables.then, mappings)))
    assert performance(fused, seed) == performance(original, seed)


@pytest.mark.parametrize("seed", range(20))
def test_a_bundled_chain_gives_the_same_output(seed):
    original, bundled = random_chain(seed, [*MAPPERS, "echo", "arpeggiator"]), Chain()
    parts = [
        BundledComponentSpec(part.client.member.path, part.name, part.component._state())
        for part in original.parts
    ]
    ends = [EDGE, *(f"{INSIDE}:{part.path}" for part in parts), EDGE]
    contents = BundleContents(parts, [], list(map(PatchConnection, ends, ends[1:])))
    bundled.add("bundle", **msgspec.to_builtins(contents))
    assert performance(bundled, seed) == performance(original, seed)
