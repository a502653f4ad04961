from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.rig.browser import PHONE
from tests.rig.lacking import lacking
from tests.rig.studio import until

AXE = Path(__file__).parents[3] / "node_modules/axe-core/axe.min.js"
VIEWS = ("Show", "Stage", "Files", "Devices", "Members", "History", "Log", "Health")
ONLY_FOR_POINTERS = """[...document.querySelectorAll("body *")]
  .filter((each) => each.onclick && each.tabIndex < 0).map((each) => each.outerHTML)"""
LONG = "Scarlett 18i20 USB Audio Interface MIDI "


def test_a_phone_shows_long_names_whole_and_patches_by_touch(studio, open_patchbay):
    (a,) = studio.start("a")
    keys, synth, bay = a.pipe(LONG + "1"), a.pipe(LONG + "2"), open_patchbay(a, **PHONE)
    for name in (f"from a:{LONG}1", f"to a:{LONG}2"):
        label = bay.button(name).locator("span")
        expect(label).to_have_text(name.partition(":")[2])
        assert label.evaluate(
            "e => e.scrollWidth <= e.clientWidth && e.scrollHeight <= e.clientHeight"
        )
        bay.button(name).tap()
    bay.button("2").tap()
    expect(bay.panel("Connections")).to_contain_text("ch 2")
    keys.write("90 3c 40  91 3c 40")
    assert synth.expect(1) == [bytes.fromhex("91 3c 40")]
    assert bay.page.evaluate("document.documentElement.scrollWidth") == 390


def test_the_keyboard_alone_reaches_a_connection_a_dialog_and_a_scene(patched):
    a, _, _, _, bay = patched

    def press(control):
        control.wait_for()
        for _ in range(150):
            if control.evaluate("control => control === document.activeElement"):
                return bay.page.keyboard.press("Enter")
            bay.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reaches {control}")

    press(bay.button("Edit a:keys → b:synth"))
    press(bay.button("5"))
    until(lambda: any(c["channels"] == [5] for c in a.call("list")["connections"]))
    press(bay.page.get_by_role("link", name="Show"))
    for name in ("Overture", "Finale"):
        press(bay.button("Store the patch as a scene"))
        bay.page.keyboard.type(f"{name}\n")
        bay.dialog.wait_for(state="hidden")
    press(bay.button("Move Finale up"))
    expect(bay.button("Move Finale up")).to_have_attribute("aria-disabled", "true")
    expect(bay.button("Move Finale up")).to_be_focused()
    press(bay.page.get_by_role("link", name="Stage"))
    press(bay.button("Next"))
    expect(bay.page.locator(".now")).to_have_text("Overture")

    for view in VIEWS:
        press(bay.page.get_by_role("link", name=view, exact=True))
        bay.page.locator(f"main.{view.lower()}").wait_for()
        assert bay.page.evaluate(ONLY_FOR_POINTERS) == []


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_axe_finds_nothing_serious(studio, open_patchbay, scheme):
    if not AXE.exists():
        lacking("axe-core is not installed")
    a, _, _, _ = studio.patched_pair()
    spare = a.pipe("spare")
    a.msnet("start", "zone", "zone", "--from", "keys", "--to", "b:synth")
    a.call("add_spare", spare={"main": "a:keys", "spare": "a:spare"})
    a.connect("keys", "b:organ", is_literal=True)
    a.call("folder", action="add", address="fx")
    a.call("save_scene", name="One")
    a.call("add_part", name="Anna", members=["zone"])
    a.msnet("bridge", "add", "osc", "tablet", "--rule", "/fader = cc 7")
    bay = open_patchbay(a, color_scheme=scheme)
    bay.page.evaluate(AXE.read_text())

    def check():
        found = bay.page.evaluate("axe.run()")["violations"]
        grave = [each for each in found if each["impact"] in ("serious", "critical")]
        assert [(each["id"], each["nodes"][0]["html"]) for each in grave] == []

    bay.click("Edit a:keys → a:zone")
    bay.type("transpose", "99")
    bay.says("from -48")
    check()
    bay.click("Add a component")
    check()
    bay.click("Close")
    bay.view("Files")
    bay.choose_file(bay.button("Upload a file"), "bank.syx", b"\xf0\x43\xf7")
    bay.says("is on a", "done")
    check()
    bay.view("Show")
    bay.click("Edit One")
    for name in ("Add a message", "Add a trigger", "Add a set list", "Replace an instrument"):
        bay.click(name)
        check()
        bay.click("Close")
    check()
    bay.page.get_by_role("link", name="Cue sheet").click()
    bay.page.get_by_role("table").wait_for()
    check()
    spare.process.terminate()  # for the doctor to find
    until(lambda: "a:spare" not in a.clients())
    for view in VIEWS[1:]:
        bay.view(view)
        expect(bay.page.locator("main")).not_to_contain_text("Looking…")
        check()
