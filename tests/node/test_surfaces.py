"""Control surfaces get only what was sent to them."""

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.components import StopComponentRequest
from msnet.control.requests.drivers import DeviceSettingsRequest
from msnet.control.requests.patching import StudioPanicRequest
from tests.rig.gear_models import HUI_PING, MACKIE_HELLO

FADERS = "e0 00 60, e1 00 00, e8 70 65"
MIXES = {
    "faders": FADERS,
    "display": f"{MACKIE_HELLO}, b0 40 71, 90 0b 7f, d0 35, e0 00 10",
    "touched faders": "90 68 7f, e0 00 60, 90 68 00, 90 69 7f, e1 00 10, 90 69 00",
    "odd light": f"{MACKIE_HELLO}, 90 0b 7f, 90 5e 02, e0 00 10",
    "hui's answers": "90 00 7f, 90 00 7f, b0 01 50, b0 21 20",
    "hui": f"{HUI_PING}, b0 01 50, b0 21 20",
}


def cut(studio, seconds, meanwhile=lambda: None):
    studio.part("ab")
    meanwhile()
    studio.run(round(seconds * SECOND))
    studio.part()
    studio.meet()
    studio.run(SECOND)


def restart(host, how):
    how()
    host.start()
    host.studio.meet()


def leave_scene(a, desk):
    a.save("mix")
    a.disconnect("keys", desk.address)
    a.save("none")
    a.go("mix")
    a.go("none")


ENDS = {
    "close": lambda studio, a, daw, desk: daw.unplug(),
    "disconnect": lambda studio, a, daw, desk: a.disconnect("keys", desk.address),
    "cut": lambda studio, a, daw, desk: cut(studio, 5),
    "panic": lambda studio, a, daw, desk: a.ask(StudioPanicRequest()),
    "hard panic": lambda studio, a, daw, desk: a.ask(StudioPanicRequest(desk.address, True)),
    "scene": lambda studio, a, daw, desk: leave_scene(a, desk),
    "stop": lambda studio, a, daw, desk: restart(desk.host, desk.host.stop),
    "crash": lambda studio, a, daw, desk: restart(desk.host, desk.host.kill),
}


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("end", ENDS)
def test_nothing_is_centred_lifted_or_silenced(studio, a, synth_address, mix, end):
    daw, desk = studio.patched(synth_address)
    daw.play(MIXES[mix], wait=2 * SECOND)
    assert desk.take() == MIXES[mix]
    ENDS[end](studio, a, daw, desk)
    studio.run(6 * SECOND)
    assert desk.hex == ""


def test_a_desk_is_still_known_after_a_restart(studio, a):
    daw, desk = studio.patched()
    daw.play(MACKIE_HELLO, wait=2 * SECOND)
    for host in studio.hosts.values():
        restart(host, host.kill)
    desk.take()
    daw.play("e0 00 10", wait=200 * MS)
    a.ask(StudioPanicRequest())
    assert desk.hex == "e0 00 10"


def test_one_fader_of_a_known_desk_does_not_move_the_mix(studio, a):
    daw, desk = studio.patched()
    recorded = studio.plug("a:daw in")
    a.connect("b:synth", "daw in")
    daw.play(MACKIE_HELLO, wait=200 * MS)
    desk.play("90 68 7f, e0 00 10", wait=200 * MS)
    desk.unplug()
    studio.run(SECOND)
    assert recorded.hex == "90 68 7f, e0 00 10"


def test_a_desk_behind_a_component_is_left_alone(studio, a):
    daw, desk = studio.plug("a:daw"), studio.plug("b:desk")
    a.component("remap", "it", rules="note 1 to note 2")
    a.connect("daw", "it")
    a.connect("it", "b:desk")
    daw.play(f"{FADERS}, 90 01 7f", wait=200 * MS)
    daw.unplug()
    studio.run(SECOND)
    a.ask(StopComponentRequest("it"))
    studio.run(SECOND)
    assert desk.hex == f"{FADERS}, 90 02 7f"


@pytest.mark.parametrize("seconds", [0.5, 8])
@pytest.mark.parametrize(
    ("before", "lost", "repaired"),
    [
        (HUI_PING, "b0 06 50, b0 26 20", None),
        (HUI_PING, "b0 0c 01, b0 2c 41, b0 0c 02, b0 2c 41", None),
        (HUI_PING, "b0 0d 41, b0 40 01, a0 00 0c", ""),
        (f"{MACKIE_HELLO}, 90 0b 7f", "90 0b 00, 90 0c 7f, 90 0d 01, e2 01 02", None),
        (MACKIE_HELLO, "b0 10 01, b0 3c 41, d0 0c", ""),
    ],
)
def test_only_what_is_absolute_is_repaired(studio, a, seconds, before, lost, repaired):
    daw, desk = studio.patched()
    daw.play(before, wait=2 * SECOND)
    desk.take()
    cut(studio, seconds, lambda: daw.play(lost))
    assert desk.hex == (lost if repaired is None else repaired)


@pytest.mark.parametrize(("name", "setting"), [("Launchpad X MIDI 1", "auto"), ("pads", "on")])
def test_a_grids_lights_are_state(studio, a, name, setting):
    daw, grid = studio.patched(f"b:{name}")
    a.ask(DeviceSettingsRequest(grid.address, {"surface": setting}))
    lights = ", ".join(f"90 {pad:02x} {pad:02x}" for pad in range(1, 65))
    cut(studio, 1, lambda: daw.play(lights))
    daw.unplug()
    studio.run(SECOND)
    assert grid.hex == lights


def test_a_grid_that_plays_a_synth_is_released(studio, a):
    grid, synth = studio.plug("a:Launchpad X MIDI 1"), studio.plug("b:synth")
    a.connect(grid.address, "b:synth")
    grid.play("90 3c 7f", wait=200 * MS)
    grid.unplug()
    studio.run(SECOND)
    assert synth.hex == "90 3c 7f, 80 3c 40"


@pytest.mark.parametrize(
    "played",
    [
        "e1 00 50, e2 00 60, 91 3c 40, 92 3e 40",
        f"90 3c 40, {MACKIE_HELLO}, e0 00 50",
        f"{MACKIE_HELLO}, 90 3c 40, e0 00 50",
        "90 00 00, 90 01 00, b0 40 7f, 90 3c 7f",
        "90 3c 7f, e0 00 50, e1 00 50",
    ],
)
def test_music_is_not_taken_for_a_surface(studio, a, synth_address, played):
    keys, synth = studio.patched(synth_address)
    keys.play(played, wait=200 * MS)
    keys.unplug()
    studio.run(SECOND)
    assert synth.unsettled() == []


def test_the_setting_decides_and_is_stored(studio, a):
    keys, synth = studio.patched()

    def settings(**changes):
        return a.ask(DeviceSettingsRequest("b:synth", changes))

    assert settings() == {"surface": "auto", "detected": "none", "clock_offset": "0ms"}
    settings(Surface=" OFF")
    restart(synth.host, synth.host.kill)
    keys.play(FADERS, wait=200 * MS)
    keys.unplug()
    studio.run(SECOND)
    assert (settings()["surface"], synth.unsettled()) == ("off", [])
    for changes, cause in (({"surface": "yes please"}, "auto, on"), ({"surfce": "on"}, "surface")):
        with pytest.raises(MsnetError, match=cause):
            settings(**changes)


@pytest.mark.parametrize("before", ["e0 00 50, e1 00 50, e0 00 40, e1 00 40", MACKIE_HELLO])
def test_a_pedal_takes_a_wrong_guess_back(studio, a, before):
    daw, synth = studio.patched()
    daw.play(before, wait=SECOND)
    if before == MACKIE_HELLO:
        a.disconnect("keys", "b:synth")
        restart(synth.host, synth.host.stop)
        daw = studio.plug("a:piano")
        a.connect("piano", "b:synth")
    daw.play("b0 40 7f, 90 24 7f", wait=SECOND)
    daw.unplug()
    studio.run(SECOND)
    assert synth.unsettled() == []
