"""Through an outage, cues come once and in order, and state is made good."""

import pytest

from msnet import MS, SECOND
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    HostPanicRequest,
    MoveToFolderRequest,
    StudioPanicRequest,
)
from msnet.control.requests.status import ListStudioRequest, ReadStatsRequest, RunDiagnosticsRequest
from msnet.show.scenes.requests import GoToSceneRequest
from msnet.studio.doctor import findings
from tests.rig.gear_models import BARE_GO, ParameterSynth, modelled

GOS = [f"f0 7f 01 02 01 01 3{number} f7" for number in range(1, 4)]
PROFILES = ["classic", "live", "auto", "direct"]


@pytest.fixture
def logged(a):
    found = []
    a.node.missed_cues.on_missed = lambda what, **details: found.append((what, details["bytes"]))
    return found


def outage(studio, keys, length, *played):
    """The messages are spread evenly over it, from its very start."""
    studio.part("ab")
    for messages in played:
        keys.play(messages, wait=length // len(played))
    studio.part()
    studio.run(6 * SECOND)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("length", [50 * MS, SECOND, 3500 * MS, 4 * SECOND])
def test_cues_come_once_and_in_order(studio, a, logged, profile, length):
    keys, desk = studio.patched(profile=profile)
    studio.run(700 * MS)
    outage(studio, keys, length, *GOS, "f0 7f 7f 06 02 f7")
    assert desk.hex == ", ".join([*GOS, "f0 7f 7f 06 02 f7"])
    assert "cue_lost" not in dict(logged)
    assert (("cue_late", GOS[0]) in logged) == (length >= SECOND)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_cue_keeps_its_time_and_its_place_on_a_clean_link(studio, a, profile):
    keys, desk = studio.patched(profile=profile)
    keys.play(f"90 3c 40, {BARE_GO}, 80 3c 40", wait=SECOND)
    assert desk.hex == f"90 3c 40, {BARE_GO}, 80 3c 40"
    assert max(desk.dates) - min(desk.dates) < MS


def test_a_note_does_not_wait_for_a_cue(studio, a):
    keys, desk = studio.patched(profile="live")
    studio.part("ab")
    keys.play(BARE_GO, wait=5 * MS)
    studio.part()
    keys.play("90 3c 40", wait=SECOND)
    assert desk.hex == f"90 3c 40, {BARE_GO}"
    assert desk.dates[0] - (studio.world.now - SECOND) < 4 * MS


@pytest.mark.parametrize("length", [SECOND, 3900 * MS])
def test_all_on_a_reliable_connection_is_a_cue(studio, a, length):
    keys, desk = studio.patched(reliable=True)
    studio.run(700 * MS)
    played = ["90 01 7f, 80 01 00", "c0 05, c0 06", "90 02 7f, 80 02 00", "c0 07"]
    outage(studio, keys, length, *played)
    assert desk.hex.startswith(", ".join(played))
    assert (desk.unsettled(), desk.hex.count("c0")) == ([], 3)


@pytest.mark.parametrize("length", [SECOND, 3900 * MS])
def test_a_late_note_does_not_outlive_its_source(studio, a, length):
    keys, desk = studio.patched(reliable=True)
    studio.part("ab")
    keys.play("90 01 7f", wait=10 * MS)
    keys.unplug()
    studio.run(length)
    studio.part()
    studio.run(SECOND)
    assert desk.hex == "90 01 7f, 80 01 40"


def test_an_old_cue_never_fires_and_is_named_at_the_sender(studio, a, logged):
    keys, desk = studio.patched()
    outage(studio, keys, 15 * SECOND, GOS[0], "f0 7d 01 f7", GOS[1], "f8", GOS[2])
    assert desk.hex == GOS[2]
    assert sorted(logged) == [
        ("cue_late", GOS[2]),
        ("cue_lost", GOS[0]),
        ("cue_lost", GOS[1]),
        ("dump_lost", "f0 7d 01 f7"),
    ]
    asked = RunDiagnosticsRequest(), ReadStatsRequest(), ListStudioRequest()
    causes = [each.cause for each in findings(*map(a.ask, asked)) if each.fault == "cue_lost"]
    assert f"the cue {GOS[0]} from a:keys has not reached b:synth" in causes[0]


@pytest.mark.parametrize("when", [0, 1, 2])
@pytest.mark.parametrize("length", [9 * SECOND, 90 * SECOND])
def test_state_is_made_good_after_any_outage(studio, a, when, length):
    keys, synth = studio.patched()
    keys.play("c1 02, b0 0a 10, b0 01 30, fa", wait=2 * SECOND)
    synth.take()
    played = ["90 3c 40, 80 3c 40"] * 3
    played[when] = "fc, c0 04, c0 05, b0 07 20"
    outage(studio, keys, length, *played)
    assert synth.hex == "b0 01 00, b0 01 30, c0 05, b0 07 20, fc"


def test_state_goes_through_the_filters_of_an_absent_folder(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("b:synth")
    a.connect("keys", "b:synth", channels=[1])
    a.ask(ChangeClientFolderRequest("add", "b:rack"))
    a.ask(MoveToFolderRequest("b:synth", "b:rack/"))
    outage(studio, keys, 12 * SECOND, "f6", "c0 01, c1 02")
    assert synth.hex == "c1 02"


@pytest.mark.parametrize("fate", ["panic", "lifted elsewhere", "unplugged", "disconnected"])
def test_a_pedal_that_has_been_let_go_is_not_pressed_again(studio, a, fate):
    keys, synth = studio.patched()
    keys.play("b0 40 7f", wait=SECOND)
    studio.part("ab")
    studio.run(6 * SECOND)
    if fate == "panic":
        a.ask(StudioPanicRequest())
    elif fate == "unplugged":
        keys.unplug()
    else:
        a.disconnect("keys", "b:synth")
    if fate == "lifted elsewhere":
        keys.play("b0 40 00")
        a.connect("keys", "b:synth")
    studio.part()
    studio.run(5 * SECOND)
    assert synth.unsettled() == []


@pytest.mark.parametrize("how", ["kill", "stop"])
def test_a_host_that_restarts_gets_what_it_has_missed(studio, a, how):
    keys, synth = studio.patched()
    keys.play("c1 02", wait=2 * SECOND)
    getattr(synth.host, how)()
    keys.play("c0 05", wait=SECOND)
    synth.host.start()
    studio.meet()
    studio.run(SECOND)
    assert synth.hex == "c1 02, c0 05"


@pytest.mark.parametrize("releases", ["90 0b 00", "80 0b 11", "80 0b 11, 90 0c 00"])
def test_a_repaired_release_keeps_its_form(studio, a, releases):
    keys, desk = studio.patched()
    keys.play("90 0b 7f, 90 0c 7f", wait=SECOND)
    desk.take()
    outage(studio, keys, SECOND, releases)
    assert desk.hex == releases


@pytest.mark.parametrize("wait", range(0, 120, 10))
def test_repair_by_an_old_profile_does_not_overwrite_a_newer_value(studio, a, wait):
    keys, synth = studio.patched(profile="classic")
    a.save("slow")
    a.connect("keys", "b:synth", profile="direct")
    a.save("quick")
    a.go("slow")
    studio.part("ab")
    keys.play("b0 07 01", wait=100 * MS)
    a.begin(GoToSceneRequest("quick"))
    studio.run(20 * MS)
    studio.world.at(studio.world.now + wait * MS, studio.part)
    for value in range(2, 12):
        keys.play(bytes([0xB0, 7, value]), wait=15 * MS)
    studio.run(SECOND)
    assert [raw[2] for raw in synth.heard] == sorted(raw[2] for raw in synth.heard)
    assert synth.controls[0, 7] == 11


def test_two_sources_each_set_their_own_parameter_and_bank(studio, a):
    one, two = studio.plug("a:one"), studio.plug("a:two")
    synth = studio.plug("b:synth", modelled(ParameterSynth()))
    for source in ("one", "two"):
        a.connect(source, "b:synth")
    for message in ("b0 63 0{}", "b0 62 0{}", "b0 06 0{}", "b0 26 0{}", "b0 00 0{}"):
        one.play(message.format(1), wait=MS)
        two.play(message.format(2), wait=MS)
    one.play("c0 01", wait=SECOND)
    state = synth.model.state
    assert (state[0, 99, 1, 1], state[0, 99, 2, 2], state[0, "program"]) == (129, 258, (1, None, 1))


@pytest.mark.parametrize("length", [100 * MS, 6 * SECOND])
@pytest.mark.parametrize("ending", ["unplug", "cut"])
@pytest.mark.parametrize("moved", ["before", "meanwhile"])
def test_a_release_that_is_repaired_is_still_a_release(studio, a, length, ending, moved):
    keys, synth = studio.plug("a:keys"), studio.plug("b:synth")
    a.component("remap", "b:wheel", rules="cc 1 to cc 7")
    a.connect("keys", "b:wheel")
    a.connect("b:wheel", "b:synth")
    keys.play("b0 01 50" if moved == "before" else "b0 0a 40", wait=SECOND)
    studio.part("ab")
    keys.play("b0 01 60", wait=length - 20 * MS)
    keys.unplug() if ending == "unplug" else a.loop.enter(keys.slot.client.cut)
    outage(studio, keys, 20 * MS, b"") if ending == "cut" else studio.run(20 * MS)
    studio.part()
    studio.run(5 * SECOND)
    assert "b0 07 00" not in synth.hex


TURNS = ["keys scene", "keys other keys", "other keys other", "keys other"]
SPANS = [(0, 300 * MS), (0, 6 * SECOND), (5 * SECOND, 300 * MS)]


@pytest.mark.parametrize(
    ("turns", "lead", "length"),
    [*((t, *span) for t in TURNS for span in SPANS), *(("scene keys", *s) for s in SPANS[1:])],
)
def test_the_last_program_holds_whoever_sent_it(studio, a, lead, length, turns):
    keys, synth = studio.patched()
    other, pedal = studio.plug("a:other"), studio.plug("a:pedal")
    a.connect("other", "b:synth")
    a.save("one")
    a.save("two", ("b:synth", "c0 09"))
    a.trigger("pedal", next="program_change 0")
    a.go("one")
    keys.play("c0 7e", wait=100 * MS)
    other.play("c0 7f", wait=SECOND)
    studio.part("ab")
    studio.run(lead)
    for program, who in enumerate(turns.split()):
        {"keys": keys, "other": other, "scene": pedal}[who].play(
            bytes([0xC0, program * (who != "scene")]), wait=100 * MS
        )
    studio.run(length)
    studio.part()
    studio.run(6 * SECOND)
    assert synth.heard[-1][1] == (9 if who == "scene" else program)


def test_a_panic_ends_a_note_that_waits_for_its_host(studio, a):
    keys, desk = studio.patched(reliable=True)
    studio.part("ab")
    studio.run(5 * SECOND)
    keys.play("90 3c 40", wait=100 * MS)
    a.ask(HostPanicRequest("a:"))
    outage(studio, keys, 0, b"")
    assert desk.hex == "90 3c 40, 80 3c 40"


def test_an_old_program_on_a_reliable_connection_is_named_and_never_fires(studio, a, logged):
    keys, server = studio.patched(reliable=True)
    outage(studio, keys, 18 * SECOND, "c0 09", "b0 11 7f")
    assert (server.hex, logged) == ("", [("cue_lost", "c0 09"), ("cue_lost", "b0 11 7f")])


def test_what_waits_in_a_delay_outlasts_an_outage(studio, a):
    keys, desk = studio.patched(delay_ms=8000)
    keys.play(f"c0 05, {GOS[0]}", wait=100 * MS)
    outage(studio, keys, 5 * SECOND, b"")
    assert desk.hex == f"c0 05, {GOS[0]}"
