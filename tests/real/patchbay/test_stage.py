import random
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.rig.browser import PHONE, SIDEWAYS
from tests.rig.studio import until

TWICE_HALF_A_SECOND_APART = """button => {
  const now = performance.now.bind(performance);
  button.click();
  performance.now = () => now() + 500;
  button.click();
}"""


def store_scenes(machine, *names, part=""):
    for name in names:
        machine.call("save_scene", name=name, part=part, note=f"<i>{name}")
    machine.call("go_to_scene", scene=names[0], part=part)


def current(machine, part=""):
    return machine.call("scenes", part=part)["current"]


def on_stage(bay):
    """The page knows the scene first, or it would take that for someone else's step."""
    expect(bay.page.locator(".scenes")).to_have_text("Scene: One")
    bay.view("Stage")
    expect(bay.page.locator(".note")).to_have_text("<i>One")
    return bay


def test_two_players_step_through_their_own_scenes_on_a_lossy_network(studio, open_patchbay):
    a, b = studio.start("ab", "--profile", "live")
    players = {
        "Anna": (a, a.pipe("keys"), b.pipe("piano")),
        "Ben": (b, b.pipe("keys"), a.pipe("organ")),
    }
    for part, synth in (("Anna", "b:piano"), ("Ben", "a:organ")):
        host = players[part][0]
        host.call("add_part", name=part, members=["keys"])
        host.connect("keys", synth)
        for program in range(4):
            send = ("--send", synth, f"program_change {program}")
            host.msnet("scene", "save", f"{part} {program}", "--part", part, *send)
        host.call("go_to_scene", scene=f"{part} 0", part=part)
    pages = {"Anna": open_patchbay(a, **PHONE), "Ben": open_patchbay(b, **SIDEWAYS)}
    for part, bay in pages.items():
        bay.view("Stage")
        bay.part(part)
    for machine in (a, b):
        machine.net.lose(0.1)
    steps = [("Anna", "Next", 1), ("Ben", "Next", 1), ("Ben", "Previous", 0), ("Anna", "Next", 2)]
    for part, step, program in steps:
        time.sleep(0.4)  # or it would be a double tap
        pages[part].button(step).tap()
        expect(pages[part].page.locator(".now")).to_have_text(f"{part} {program}")
        until(lambda part=part, program=program: players[part][2].hex[-1:] == [f"c0 0{program}"])
    expect(pages["Ben"].panel("The band")).to_contain_text("Anna: Anna 2")
    assert players["Anna"][2].hex == ["c0 00", "c0 01", "c0 02"]
    assert players["Ben"][2].hex == ["c0 00", "c0 01", "c0 00"]
    assert a.heal() + b.heal() > 0


def test_next_in_a_dropout_of_the_phone_never_fires_late(studio, open_patchbay):
    (a,), phone = studio.start("a"), studio.machine("phone")
    store_scenes(a, "One", "Two", "Three")
    bay = on_stage(open_patchbay(a, on=phone, **PHONE))
    for machine in (a, phone):
        machine.net.drop("meta l4proto tcp")
    bay.button("Next").tap()
    expect(bay.panel("Scene")).to_contain_text("not up to date")
    bay.button("Next").tap()
    bay.says("Not done")
    for machine in (a, phone):
        machine.heal()
    until(lambda: not unsent(phone), 20)
    expect(bay.status).to_contain_text("All is well")
    assert current(a) == "One"
    bay.button("Next").tap()
    expect(bay.page.locator(".now")).to_have_text("Two")
    bay.forgive_broken_lines()


def unsent(machine):
    """The bytes that its TCP sockets have yet to deliver."""
    rows = Path(f"/proc/{machine.net.pid}/net/tcp").read_text().splitlines()[1:]
    return sum(int(row.split()[4].partition(":")[0], 16) for row in rows)


@pytest.mark.parametrize(("outage", "reached"), [(0, "Two"), (2.5, "One")])
def test_next_twice_on_a_slow_link_is_one_step_or_visibly_none(patched, outage, reached):
    a, *_, bay = patched
    store_scenes(a, "One", "Two", "Three")
    with on_stage(bay).held_back():
        bay.button("Next").evaluate(TWICE_HALF_A_SECOND_APART)
        time.sleep(outage)
    bay.says("no longer the current scene" if reached == "Two" else "held up")
    assert current(a) == reached


def test_a_phone_that_is_held_sideways_has_all_in_reach(studio, open_patchbay):
    a, _, _, _ = studio.patched_pair()
    store_scenes(a, "One", *(f"Song {number}" for number in range(2, 41)))
    bay = open_patchbay(a, **SIDEWAYS)
    for control in (*map(bay.button, ("from a:keys", "Undo", "Panic")), bay.field("View")):
        expect(control).to_be_in_viewport(ratio=1)
    on_stage(bay)
    a.call("go_to_scene", scene="Song 35")
    expect(bay.page.locator(".now")).to_have_text("Song 35")
    for control in (bay.button("Previous"), bay.button("Next"), bay.page.locator(".note")):
        expect(control).to_be_in_viewport(ratio=1)
    bay.page.locator(".scrolls").scroll_into_view_if_needed()
    expect(bay.button("35. Song 35")).to_be_in_viewport()
    bay.button("36. Song 36").tap()
    bay.answer("Go")
    assert current(a) == "Song 36"
    expect(bay.button("Next")).to_be_in_viewport(ratio=1)


def test_a_song_that_comes_twice_in_a_set_list_is_stepped_through_twice(patched):
    a, *_, bay = patched
    store_scenes(a, "One", "Two", "Three")
    a.msnet("setlist", "save", "Friday", "One", "Three", "Three", "Two")
    a.msnet("setlist", "use", "Friday")
    on_stage(bay)
    for words in ("2 of 4ThreeNextThree", "3 of 4ThreeNextTwo", "4 of 4TwoNextEnd of the set"):
        time.sleep(0.4)  # or it would be a double tap
        bay.click("Next")
        expect(bay.panel("Scene")).to_contain_text(words)
    expect(bay.button("Next")).to_be_disabled()


def test_no_stray_touch_repatches(studio, open_patchbay):
    a, _, _, _ = studio.patched_pair()
    _spare = a.pipe("spare keys")
    a.msnet("spare", "add", "spare keys", "--for", "keys")
    a.call("save_scene", name="Other")
    a.connect("keys", "b:synth", delay_us=1000)
    a.call("save_scene", name="Only")
    bay = open_patchbay(a, **PHONE)
    bay.view("Stage")
    bay.button("Use the spare").wait_for()

    def state():
        return a.call("list"), a.call("scenes"), a.call("spares")

    before, chance = state(), random.Random(1)
    steps = bay.page.locator(".steps").bounding_box()
    targets = [each.bounding_box() for each in bay.page.locator("main :is(button, li)").all()]
    spots = [(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2) for box in targets]
    spots += [(chance.randrange(390), chance.randrange(120, 844)) for _ in range(20)]
    for x, y in spots:
        if not steps["y"] - 20 < y < steps["y"] + steps["height"] + 20:
            bay.page.touchscreen.tap(x, y)
            bay.page.keyboard.press("Escape")
    assert state() == before


def test_a_spare_in_use_is_trouble_and_is_handed_back_by_touch(studio, open_patchbay):
    a, b, keys, synth = studio.patched_pair()
    spare = b.pipe("spare keys")
    a.msnet("spare", "add", "b:spare keys", "--for", "keys")
    bay = open_patchbay(a, **PHONE)
    bay.view("Stage")
    for role, status, heard in (
        ("spare", "spare keys is playing", "c0 02"),
        ("main", "All is well", "c0 01"),
    ):
        bay.button(f"Use the {role}").tap()
        bay.button("Switch").tap()
        expect(bay.status).to_contain_text(status)
        bay.dialog.wait_for(state="hidden")
        keys.write("c0 01")
        spare.write("c0 02")
        until(lambda heard=heard: synth.hex[-1:] == [heard])


def test_a_double_tap_is_one_step_and_the_stage_has_no_undo(patched):
    a, *_, bay = patched
    store_scenes(a, "One", "Two", "Three")
    on_stage(bay).click_twice("Next")
    expect(bay.page.locator(".now")).to_have_text("Two")
    expect(bay.button("Undo")).to_have_count(0)
    assert current(a) == "Two"


def test_next_just_after_someone_elses_step_skips_no_song(patched):
    a, *_, bay = patched
    store_scenes(a, "One", "Two", "Three")
    on_stage(bay).page.evaluate("""new MutationObserver((_, watcher) => {
      watcher.disconnect();
      setTimeout(() => document.querySelector(".steps .primary").click());
    }).observe(document.querySelector(".now"), {characterData: true, subtree: true})""")
    a.call("go_to_scene", scene="next")
    bay.says("someone else had just changed the scene")
    assert current(a) == "Two"
