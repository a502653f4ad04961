"""A main and its spare that play nothing send few heartbeats, and take over as quickly."""

from random import Random

import pytest

from msnet import MS, SECOND
from msnet.control.requests.patching import ChangeClientFolderRequest
from msnet.show.scenes.requests import GoToSceneRequest
from tests.show.failover.test_spares import Stage, piece


def packets_from(studio, host, duration):
    sources = []
    studio.switch.passes = lambda datagram, source, destination: not sources.append(source)
    studio.run(duration)
    return sources.count(host)


def test_at_rest_a_host_sends_a_sixth_of_the_packets(studio):
    stage = Stage(studio)
    stage.main.play("90 3c 40", wait=10 * SECOND)
    holding = packets_from(studio, "a", 5 * SECOND), packets_from(studio, "b", 5 * SECOND)
    stage.main.play("80 3c 40", wait=3 * SECOND)
    resting = packets_from(studio, "a", 5 * SECOND), packets_from(studio, "b", 5 * SECOND)
    assert min(holding) >= 1000 and max(resting) <= 1000 / 6


@pytest.mark.parametrize("how", ["cable", "killed", "exits"])
@pytest.mark.parametrize("seed", range(6))
def test_a_main_that_fails_just_before_the_first_note_delays_nothing(studio, how, seed):
    random, stage, messages = Random(seed), Stage(studio), piece(10)
    studio.run(5 * SECOND + random.randrange(SECOND))
    stage.fail(how)
    studio.run(seed * 35 * MS)
    start = studio.world.now
    stage.play_in_step(messages, 7 * MS)
    studio.run(SECOND)
    assert stage.synth.heard == messages
    assert stage.synth.dates[0] - start == pytest.approx(80 * MS, abs=MS)


def test_a_main_that_dies_at_rest_is_replaced_within_200_ms(studio):
    stage = Stage(studio)
    studio.run(5 * SECOND)
    stage.fail("killed")
    studio.run(200 * MS)
    assert stage.c.playing() == ["b:spare"]


def test_a_dead_mains_chord_is_released_as_quickly_if_the_spare_is_silent(studio):
    stage = Stage(studio)
    studio.run(5 * SECOND)
    stage.main.play("90 3c 40", wait=3500 * MS)
    stage.fail("killed")
    studio.run(100 * MS)
    assert stage.synth.hex == "90 3c 40, 80 3c 40"


@pytest.mark.parametrize("profile", ["classic", "live"])
def test_a_spare_that_plays_alone_on_a_bad_link_does_not_take_over(studio, profile):
    stage, random = Stage(studio, profile), Random(0)
    studio.switch.loss = 0.05
    for _ in range(12):
        studio.run(random.randrange(3 * SECOND))
        stage.spare.play("90 3c 40", wait=random.randrange(2 * SECOND))
        stage.spare.play("80 3c 40")
    assert (stage.c.playing(), stage.synth.heard) == (["a:main"], [])


@pytest.mark.parametrize("outage", [100 * MS, 700 * MS, 2 * SECOND])
def test_a_loose_cable_at_the_synth_causes_no_takeover_from_a_resting_main(studio, outage):
    stage = Stage(studio)
    studio.run(5 * SECOND)
    studio.part("ac", "bc")
    stage.spare.play("90 3c 40", wait=outage)
    studio.part()
    studio.run(3 * SECOND)
    assert stage.c.playing() == ["a:main"]


def test_a_silent_main_is_watched_where_a_scene_that_its_host_missed_leads_it(studio):
    a, b = studio.start("ab")
    _, spare, _, synth = map(studio.plug, ["a:main", "b:spare", "a:first", "b:second"])
    b.ask(ChangeClientFolderRequest("add", "b:rack"))
    for ends in [("a:main", "b:rack"), ("b:rack/", "b:rack/"), ("b:rack", "b:second")]:
        b.connect(*ends)
    b.save("two")
    b.disconnect("b:rack", "b:second")
    b.connect("b:rack", "a:first")
    b.save("one")
    b.spare("b:spare", "a:main")
    studio.run(4 * SECOND)
    studio.part("ab")
    b.begin(GoToSceneRequest("two"))
    studio.run(100 * MS)
    studio.part()
    studio.run(5 * SECOND)
    a.kill()
    studio.run(300 * MS)
    spare.play("90 3c 40", wait=MS)
    assert synth.hex == "90 3c 40"
