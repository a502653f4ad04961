"""Nothing starts, repeats or is dropped by itself."""

from typing import ClassVar

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.components import Component, Number, registry
from msnet.control.requests.drivers import ChangePortMapRequest
from msnet.show.scenes.requests import GoToSceneRequest, RemoveSceneRequest
from tests.rig.midi_files import smf

GO = "f0 7f 01 02 01 01 f7"


@pytest.fixture
def lights(studio, a):
    """Scene `two` sends them a program and a GO. Scene `one` is current."""
    lights = studio.plug("b:lights")
    a.save("one")
    a.save("two", ("b:lights", "c0 02"), ("b:lights", GO))
    a.save("three")
    a.go("one")
    return lights


@pytest.mark.parametrize(
    ("message", "press", "release"),
    [("control_change 80", "b0 50 7f", "b0 50 00"), ("note_on A0", "90 15 40", "80 15 40")],
)
def test_a_switch_that_bounces_steps_once(studio, a, lights, message, press, release):
    pedal = studio.plug("a:pedal")
    a.trigger("pedal", next=message)
    for contact, wait in zip([press, release] * 3, [5, 5, 300, 5, 5, 300], strict=True):
        pedal.play(contact, wait=wait * MS)
    assert a.scenes() == ["one", "two*", "three"]


def test_a_trigger_does_not_sound_through_the_logical_ports(studio, a, lights):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth")
    a.ask(ChangePortMapRequest(1, "keys", [True], is_added=True))
    a.connect("ports", "synth", always=True)
    a.trigger("keys", next="note_on A0")
    keys.play("90 15 40, 80 15 40, 90 3c 40", wait=100 * MS)
    assert (synth.hex, a.scenes()[1]) == ("90 3c 40", "two*")


def test_send_replaces_only_the_messages_of_its_address(studio, a, lights):
    synth = studio.plug("a:synth")
    a.save("two", ("synth", "c0 01"))
    a.save("two", ("synth", "c0 05"))
    a.go("two")
    studio.run(SECOND)
    assert (lights.hex, synth.hex) == (f"c0 02, {GO}", "c0 05")


def test_previous_sets_the_state_and_fires_no_cue(studio, a, lights):
    a.go("three")
    assert lights.take() == "c0 02"
    a.go("previous")
    studio.run(SECOND)
    assert lights.hex == "c0 02"


@pytest.mark.parametrize("after", [10 * MS, 300 * MS, 2 * SECOND])
def test_a_crash_does_not_fire_a_cue_again(studio, a, lights, after):
    studio.hosts["b"].disk.seconds_to_write = 0.5  # a memory card
    a.begin(GoToSceneRequest("two"))
    studio.run(after)
    (b := studio.hosts["b"]).kill()
    b.start()
    studio.meet()
    studio.run(5 * SECOND)
    assert lights.hex.count(GO) == 1


@pytest.mark.parametrize(("away", "heard"), [(15, "c0 02"), (1, f"c0 02, {GO}")])
def test_a_host_that_returns_gets_the_state_and_only_a_fresh_cue(studio, a, lights, away, heard):
    studio.part("ab")
    a.begin(GoToSceneRequest("two"))
    studio.run(away * SECOND)
    studio.part()
    studio.run(5 * SECOND)
    assert lights.hex == heard


@pytest.fixture
def lost(studio, a):
    return lambda: [
        str(c) for h in studio.hosts.values() for c in h.node.missed_cues.recently_lost()
    ]


@pytest.mark.parametrize("presses", [2, 3])
@pytest.mark.parametrize("mishap", ["outage", "unplugged"])
def test_the_cues_of_scenes_that_were_passed_meanwhile_fire_in_order(
    studio, a, lights, lost, presses, mishap
):
    pedal, second_go = studio.plug("a:pedal"), "f0 7f 01 02 01 01 32 f7"
    a.save("three", ("b:lights", second_go))
    a.save("four")
    a.trigger("pedal", next="program_change 0")
    a.go("one")
    studio.run(5 * SECOND)
    studio.part("ab") if mishap == "outage" else lights.unplug()
    for _ in range(presses):
        pedal.play("c0 00", wait=400 * MS)
    studio.part() if mishap == "outage" else lights.plug()
    studio.run(6 * SECOND)
    assert (lights.hex, lost()) == (f"c0 02, {GO}, {second_go}", [])


@pytest.mark.parametrize("mishap", ["outage", "unplugged"])
def test_a_scenes_cue_that_is_too_late_is_named(studio, a, lights, lost, mishap):
    studio.part("ab") if mishap == "outage" else lights.unplug()
    a.begin(GoToSceneRequest("two"))
    studio.run(10 * SECOND)
    assert lost() == [f"the cue {GO} from scene has not reached b:lights"]


def test_a_scenes_start_is_a_cue(studio, a, lights):
    a.save("two", ("b:lights", "fa"), ("b:lights", "c0 02"))
    a.go("three")
    assert lights.take() == "c0 02"
    a.go("previous")
    a.go("one")
    studio.part("ab")
    a.begin(GoToSceneRequest("two"))
    studio.run(15 * SECOND)
    studio.part()
    studio.run(5 * SECOND)
    assert lights.hex == "c0 02, c0 02"


def test_next_on_two_hosts_at_once_sends_the_entry_once(studio, a, lights):
    for host in studio.hosts.values():
        host.begin(GoToSceneRequest("next"))
    studio.run(3 * SECOND)
    assert (lights.hex, a.scenes()[1]) == (f"c0 02, {GO}", "two*")


def test_next_after_the_current_scene_is_removed_is_the_one_that_followed(studio, a, lights):
    a.go("two")
    a.ask(RemoveSceneRequest("two"))
    assert a.go("next").name == "three"


@pytest.fixture
def songs(a):
    (a.folder / "midi").mkdir()
    for name in ("s1.mid", "s2.mid"):
        (a.folder / "midi" / name).write_bytes(smf("00 90 3c 40 ff 7f 80 3c 40 00 ff 2f 00"))


def test_a_scene_loads_the_next_song_and_waits(studio, a, songs):
    a.component("player", "tape", file="s2.mid")
    a.save("second")
    a.settings("tape", file="s1.mid", running=True)
    a.go("second")
    settings = a.settings("tape")
    assert (settings["file"], settings["running"]) == ("s2.mid", False)


@pytest.mark.parametrize("kind", ["player", "recorder", "timecode"])
@pytest.mark.parametrize("autostart", [False, True])
def test_a_restart_starts_only_what_has_autostart(studio, a, songs, kind, autostart):
    file = {"file": "s1.mid"} if kind == "player" else {}
    a.component(kind, "it", running=True, autostart=autostart, **file)
    assert a.settings("it")["running"]
    a.stop()
    assert a.start().settings("it")["running"] == autostart


def test_an_mpe_note_keeps_its_expression_across_a_scene(studio, a, synth_address):
    keys, old = studio.patched(synth_address)
    new = studio.plug("b:new")
    a.save("old")
    a.disconnect("keys", synth_address)
    a.connect("keys", "b:new")
    a.save("new")
    a.go("old")
    keys.play("b0 65 00, b0 64 06, b0 06 0f, e1 00 40, 91 3c 40", wait=200 * MS)
    old.take()
    a.go("new")
    keys.play("e1 00 50, d1 20, e2 00 41, 92 40 40, b1 4a 10, 81 3c 40, e1 00 42", wait=200 * MS)
    assert old.hex == "e1 00 50, d1 20, b1 4a 10, 81 3c 40"
    assert new.hex == "e2 00 41, 92 40 40, e1 00 42"


class Faulty(Component):
    """Passes all on, and fails where it is told to."""

    signature = "FALT"
    where = Number(0, 0, 3, "0 is nowhere, 1 a release, 2 a timer, 3 a change.")
    PLACES: ClassVar = {"release": 1, "timer": 2, "change": 3}

    def receive(self, event):
        assert not (self.where == 1 and event.type == "note_off")
        self.send(event)
        if self.where == 2:
            self.call_at(self.now() + 10 * MS, lambda: 1 / 0)

    def changed(self, key):
        assert self.where != 3


@pytest.mark.parametrize("place", Faulty.PLACES)
def test_a_component_that_raises_is_released_and_named(studio, a, monkeypatch, caplog, place):
    monkeypatch.setattr(registry, "find", lambda name: Faulty)
    monkeypatch.setattr(registry, "names", lambda: ["faulty"])
    keys, synth = studio.plug("a:keys"), studio.plug("b:synth")
    a.component("faulty", "it", where=Faulty.PLACES[place] % 3)
    a.connect("keys", "it")
    a.connect("it", "b:synth")
    keys.play("90 3c 40, 90 3e 40", wait=MS)
    if place == "change":
        with pytest.raises(MsnetError, match="a:it failed with AssertionError"):
            a.settings("it", where=3)
    elif place == "release":
        keys.play("80 3c 40")
    studio.run(SECOND)
    assert (len(synth.heard), synth.unsettled()) == (4, [])
    (trouble,) = studio.hosts["b"].node.graph.members["a:it"].troubles
    assert "a:it failed" in trouble.cause
    caplog.clear()


@pytest.mark.parametrize("settings", [False, True])
def test_a_setting_reaches_hardware_only_if_asked(studio, a, synth_address, settings):
    synth = studio.plug(synth_address)
    a.component("transpose", "up")
    a.connect("up", synth_address, settings=settings)
    a.settings("up", semitones=3)
    studio.run(SECOND)
    assert synth.hex.startswith("f0 7d 4d 04") == settings


def test_connecting_again_says_what_it_replaced(studio, a):
    studio.patched(channels=[2])
    assert a.connect("keys", "b:synth", channels=[2]).notes == []
    (note,) = a.connect("keys", "b:synth", kinds=["clock"]).notes
    assert note == "this replaces the earlier connection a:keys -> b:synth (channels 3)."


@pytest.mark.parametrize("by", ["connection", "filter"])
@pytest.mark.parametrize(
    ("kind", "heard"),
    [("programs", "b0 00 01, b0 20 02, c0 03"), ("cc", "b0 07 10, b0 00 01, b0 20 02, b0 07 11")],
)
def test_programs_pass_with_their_banks(studio, a, by, kind, heard):
    keys, synth = studio.plug("a:keys"), studio.plug("b:synth")
    a.component("filter", "it", kinds=kind if by == "filter" else "all")
    a.connect("keys", "it")
    a.connect("it", "b:synth", kinds=[kind] if by == "connection" else None)
    keys.play("b0 07 10, b0 00 01, b0 20 02, b0 07 11, c0 03", wait=SECOND)
    assert synth.hex == heard


def test_setting_a_trigger_leaves_other_keys_down_and_a_soft_pedal_is_lifted(studio, a):
    keys, synth = studio.patched()
    keys.play("b0 43 7f, 90 3c 40", wait=200 * MS)
    a.trigger("keys", next="control_change 80")
    studio.run(SECOND)
    assert synth.take() == "b0 43 7f, 90 3c 40"
    a.disconnect("keys", "b:synth")
    studio.run(SECOND)
    assert synth.hex == "80 3c 40, b0 43 00"
