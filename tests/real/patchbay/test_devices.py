import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from msnet import MsnetError
from tests.rig.studio import until


def devices_of(bay, host):
    bay.view("Devices")
    bay.field("Host").select_option(host)
    expect(bay.page).to_have_url(re.compile(f"#devices/{host}$"))


def test_an_instruments_settings_are_changed_from_another_host(patched):
    a, *_, bay = patched
    devices_of(bay, "b")
    bay.click("Settings of synth")
    bay.type("Clock offset", "soon")
    bay.says("from -500ms to 500ms", within=bay.panel("Instruments"))
    bay.type("Clock offset", "-40 ms")
    bay.says("can come only 3 ms earlier")
    bay.wait_until_applied("Clock offset")
    bay.field("Control surface").select_option("yes")
    bay.wait_until_applied("Control surface")
    found = a.msnet("device", "get", "b:synth", "--json")
    assert (found["clock_offset"], found["surface"]) == ("-40ms", "on")


def test_an_osc_bridge_is_added_and_gets_a_rule(studio, needs, open_patchbay):
    needs("oscsend")
    (a,), tablet = studio.start("a"), studio.machine("tablet")
    synth, bay = a.pipe("synth"), open_patchbay(a)
    bay.view("Devices")
    bay.click("Add a bridge")
    bay.answer("Add", Kind="OSC", Name="tablet")
    a.connect("tablet", "synth")

    def move_fader():
        tablet.spawn("oscsend", a.net.address, 9000, "/fader1", "f", 1).wait()
        return synth.hex

    move_fader()
    expect(bay.panel("Bridge tablet")).to_contain_text("/fader1")
    bay.click("Add a rule")
    bay.fill_in(OSC_address="/fader1", Its_number="700", Channel="3")
    bay.click("Add")
    bay.says("from 0 to 127", within=bay.dialog)
    bay.answer("Add", Its_number="7")
    assert until(move_fader)[0] == "b2 07 7f"
    bay.click("Remove /fader1 = cc 7 ch 3")
    bay.page.get_by_text("A rule turns an OSC address").wait_for()
    bay.click("Undo")
    bay.button("Remove /fader1 = cc 7 ch 3").wait_for()


def test_a_mirror_on_jack_plays_an_instrument_of_another_host(studio, jack, open_patchbay):
    a, b = studio.machine("a").start("--midi", "jack"), studio.machine("b").start()
    studio.meet(a, b)
    synth, bay = b.pipe("synth"), open_patchbay(b)
    devices_of(bay, "a")
    bay.click("Add a mirror")
    bay.answer("Add", Of="b:synth")
    expect(bay.panel("Mirrored ports")).to_contain_text("Plays b:synth")
    port = until(lambda: [each for each in jack.ports() if "synth" in each and " in" in each])[0]
    jack.probe(to=port).play([(0, b"\xc0\x05")])
    assert synth.expect(1) == [b"\xc0\x05"]
    bay.button(re.compile("^Remove"), bay.panel("Mirrored ports")).click()
    until(lambda: port not in jack.ports())


def test_link_is_started_and_its_tempo_reaches_another_host(patched):
    a, *_, bay = patched
    a.msnet("start", "link", "b:link")
    bay.view("Devices")
    bay.click("Start Link")
    expect(bay.panel("Ableton Link")).to_contain_text("1 peer")
    bay.type("bpm", "93")
    until(lambda: round(a.msnet("get", "b:link", "--json")["bpm"]) == 93)


def test_a_bridge_whose_port_is_busy_keeps_its_rules_and_its_trouble(studio, needs, open_patchbay):
    needs("oscdump")
    (a,) = studio.start("a")
    a.msnet("bridge", "add", "osc", "tablet", "--rule", "/a = cc 1")
    a.stop()
    other = a.spawn("oscdump", 9000)
    until(lambda: ":2328 " in Path(f"/proc/{other.pid}/net/udp").read_text())
    bay = open_patchbay(a.start())
    bay.view("Devices")
    expect(bay.panel("Bridge tablet")).to_contain_text("9000")
    expect(bay.button("Add a rule")).to_have_count(0)
    with pytest.raises(MsnetError, match="9000"):
        a.call("change_bridge", name="tablet", control=True)
    assert "9000" in a.call("stats")["bridges"]["tablet"]["problem"]
