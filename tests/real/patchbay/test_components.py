import re

from playwright.sync_api import expect

from tests.rig.browser import PHONE
from tests.rig.studio import until


def through(patched, component):
    """Puts it between the keys and the synth, on the page, and picks it."""
    bay = patched[-1]
    bay.button("to b:synth").wait_for()
    bay.click("Add a component")
    bay.answer("Start", Host="b", Component=component, Name="fx")
    bay.click("to b:synth", "from a:keys", "to b:synth", "to b:fx")
    expect(bay.panel("Connection")).to_contain_text("a:keys → b:fx")
    bay.click("from b:fx")
    bay.panel("Connection").wait_for(state="detached")  # its fields go with the next frame


def test_settings_are_live_and_what_is_being_typed_is_left_alone(patched):
    a, _, keys, synth, bay = patched
    through(patched, "zone")
    bay.field("transpose").fill("1")
    a.msnet("set", "b:fx", "channel=5", "transpose=3")
    expect(bay.field("channel")).to_have_value("5")
    expect(bay.field("transpose")).to_have_value("1")
    bay.page.keyboard.type("2\n")
    until(lambda: a.msnet("get", "b:fx", "--json")["transpose"] == 12)
    keys.write("90 3c 40")
    assert synth.expect(1) == [bytes.fromhex("94 48 40")]

    bay.type("transpose", "99")
    bay.says("from -48 to 48", within=bay.page.locator(".field", has=bay.field("transpose")))
    bay.type("transpose", "-5", key="Escape")
    expect(bay.field("transpose")).to_have_value("12")
    bay.page.keyboard.press("Tab")
    bay.click("Undo")
    expect(bay.field("transpose")).to_have_value("3")  # so Escape had changed nothing


def test_a_zone_is_set_on_the_keyboard(patched):
    a, _, keys, synth, bay = patched
    through(patched, "zone")
    a.msnet("start", "zone", "left", "notes=A0-Bb2", "--from", "keys")
    for key, notes in (("C3", "C3-G9"), ("C#7", "C3-C#7")):
        shape = bay.page.locator(f"[data-key='{key}']")
        box = shape.bounding_box()
        shape.click(position={"x": box["width"] / 2, "y": box["height"] - 3})
        expect(bay.field("notes")).to_have_value(notes)
    expect(bay.panel("b:fx")).to_contain_text("left: A0 to A#2")
    bay.field("Lowest key").press("ArrowRight")
    expect(bay.field("notes")).to_have_value("C#3-C#7")
    keys.write("90 30 40  90 31 40  90 62 40  90 61 40")
    synth.expect(2)
    assert synth.hex == ["90 31 40", "90 61 40"]


def test_remap_rules_are_added_and_removed(patched):
    _, _, keys, synth, bay = patched
    through(patched, "remap")
    bay.click("Add a rule")
    bay.fill_in(Its_number="1", New_number="200", Range="127-0")
    bay.click("Add")
    bay.says("from 0 to 127", within=bay.dialog)
    bay.answer("Add", New_number="11")
    bay.click("Add a rule")
    bay.answer("Add", Turn="bend", Into="nothing")
    keys.write("e0 00 50  b0 01 00")
    synth.expect(1)
    bay.click("Remove drop bend")
    expect(bay.field("rules")).to_have_value("cc 1 to cc 11 127-0")
    keys.write("e0 00 60")
    synth.expect(2)
    assert synth.hex == ["b0 0b 7f", "e0 00 60"]


def test_a_stopped_component_comes_back_as_it_was(patched):
    _, _, keys, synth, bay = patched
    through(patched, "transpose")
    bay.type("semitones", "7")
    expect(bay.button("Undo")).to_have_attribute("title", re.compile("semitones of b:fx to 7"))
    bay.click("Stop component")
    expect(bay.button("from b:fx")).to_have_count(0)
    expect(bay.status).to_contain_text("All is well")
    bay.click("Undo")
    bay.says("Undone: stopped the component b:fx", "done")
    keys.write("90 3c 40")
    assert synth.expect(1) == [bytes.fromhex("90 43 40")]


def test_the_form_keeps_its_answers_and_shows_its_help_and_its_errors(patched):
    _, b, _, _, bay = patched
    bay.button("to b:synth").wait_for()
    bay.click("Add a component")
    bay.fill_in(Component="echo", Name="tail", Host="b")
    expect(bay.dialog.locator(".help")).to_contain_text("Repeats")
    b.kill()
    bay.click("Start")
    bay.says("b does not answer", within=bay.dialog)
    expect(bay.field("Component")).to_have_value("echo")
    expect(bay.field("Name")).to_have_value("tail")


def test_a_remap_rule_has_channels(patched):
    _, _, keys, synth, bay = patched
    through(patched, "remap")
    bay.click("Add a rule")
    bay.answer("Add", Its_number="1", Its_channel="2", New_number="11", New_channel="5")
    keys.write("b0 01 10  b1 01 20")
    synth.expect(2)
    assert synth.hex == ["b0 01 10", "b4 0b 20"]


def test_drums_that_are_connected_after_the_clock_began_are_started(patched):
    _, b, _, _, bay = patched
    drums = b.pipe("drums")
    bay.button("to b:drums").wait_for()
    bay.click("Add a component")
    bay.answer("Start", Component="clock", Name="clock")
    expect(bay.panel("Monitor")).to_contain_text("clock")
    bay.click("to b:drums")
    until(lambda: "fa" in drums.hex)
    assert "f8" not in drums.hex[: drums.hex.index("fa")]
    for name, message, count in (("Stop", "fc", 1), ("Continue", "fb", 1), ("Start", "fa", 2)):
        bay.click(name)
        until(lambda message=message, count=count: drums.hex.count(message) == count)


def test_a_zone_has_keys_as_wide_as_a_finger_on_a_phone(studio, open_patchbay):
    (a,) = studio.start("a")
    a.msnet("start", "zone", "split")
    bay = open_patchbay(a, **PHONE)
    bay.button("from a:split").tap()
    key = bay.page.locator("[data-key='C3']")
    box = key.bounding_box()
    assert box["width"] >= 36
    key.tap(position={"x": box["width"] / 2, "y": box["height"] - 3})
    expect(bay.field("notes")).to_have_value("C3-G9")


def test_typing_survives_a_restart_of_either_host(patched):
    a, b, _, _, bay = patched
    a.msnet("start", "transpose", "b:fx", "--to", "b:synth")
    bay.click("from b:fx")
    bay.field("semitones").fill("1")
    for machine, trouble in ((b, "has gone"), (a, "not running")):
        machine.stop()
        expect(bay.status).to_contain_text(trouble)
        machine.start()
        bay.button("from b:fx").wait_for()
        expect(bay.status).not_to_contain_text(trouble)
    bay.page.keyboard.type("2\n")
    until(lambda: a.msnet("get", "b:fx", "--json")["semitones"] == 12)
