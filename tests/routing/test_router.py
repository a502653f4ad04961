"""A change costs what it affects, and is made in slices."""

import pytest

from msnet import MS
from msnet.kernel import step_runner
from msnet.loops.cycles import points_on_cycles
from msnet.model.directory import PatchConnection
from msnet.model.steps import at_once
from tests.rig.virtual import Kernels


def chain(length):
    studio = Kernels()
    for number in range(length):
        studio.open(f"a:{number}", "component")
    studio.a.patch([PatchConnection(f"a:{n}", f"a:{n + 1}") for n in range(length - 1)])
    return studio


def steps_taken(studio, change, monkeypatch):
    studio.settle()
    steps, step = [], step_runner.IncrementalJobQueue._step
    with monkeypatch.context() as patched:
        patched.setattr(
            step_runner.IncrementalJobQueue, "_step", lambda self: steps.append(step(self))
        )
        change(studio)
    return len(steps)


@pytest.mark.parametrize(
    "change",
    [
        lambda studio: studio.open("a:newcomer"),
        lambda studio: studio.connect("a:3", "a:7"),
        lambda studio: studio.a.client_at("a:5").close(),
    ],
)
def test_a_change_takes_as_many_steps_in_a_chain_of_1000_as_in_one_of_10(change, monkeypatch):
    assert (
        0
        < steps_taken(chain(10), change, monkeypatch)
        == steps_taken(chain(1000), change, monkeypatch)
    )


def test_a_note_is_played_in_the_middle_of_a_large_change():
    studio = chain(1000)
    studio.settle()
    keys, _ = studio.open("a:keys"), studio.open("a:synth")
    studio.connect("a:keys", "a:synth")
    studio.a.patch([PatchConnection(f"a:{n + 1}", f"a:{n}") for n in range(999)])
    studio.play(keys, "f8", wait=0)
    assert (studio.hex("a:synth"), len(studio.a.steps)) == (["f8"], 1)
    studio.world.run(100 * MS)
    assert len(studio.a.client_at("a:500").routes.destinations) == 2


@pytest.mark.parametrize("seed", range(30))
def test_the_points_on_cycles_are_those_that_reach_themselves(seed):
    studio = Kernels()
    random, names = studio.world.random, [f"a:{n}" for n in range(9)]
    random.seed(seed)
    for name in names:
        studio.open(name)
    pairs = {(random.choice(names), random.choice(names)) for _ in range(random.randint(4, 14))}
    for ends in sorted(pairs):
        studio.connect(*ends)
    for middle in names:
        pairs |= {(x, y) for x in names for y in names if {(x, middle), (middle, y)} <= pairs}
    assert at_once(points_on_cycles(studio.a.graph)) == {x for x, y in pairs if x == y}
