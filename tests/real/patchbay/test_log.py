import re
import time

from playwright.sync_api import expect

from msnet import SECOND
from msnet.log import pages
from msnet.log.ring import LogFileRing
from msnet.system.home import ConfigAndStatePaths
from tests.rig.studio import until


def test_all_hosts_are_told_in_sentences_and_filtered(patched):
    a, b, _, _, bay = patched
    bay.click("from a:keys")
    until(lambda: "a:patchbay" in a.msnet("log"))
    b.call("save_scene", name="<i>One")
    a.call("go_to_scene", scene="<i>One")
    for number in range(150):
        b.call("folder", action="add", address=f"fx {number}")
    bay.view("Log")
    log, lines = bay.panel("Log"), bay.page.locator(".entries li")
    expect(lines.first).to_contain_text("Changed on b: added the folder b:fx 149.")
    bay.click("Show more")
    expect(log).to_contain_text("The node of b started.")
    assert "patchbay" not in log.inner_text()
    bay.field("Filter").fill("began one")
    expect(lines).to_have_count(1)
    expect(lines).to_contain_text("Scene <i>One began.a, b")
    b.kill()
    bay.field("Filter").fill("")
    bay.field("Show").select_option("only trouble")
    expect(log).to_contain_text("The host b went.")
    expect(log).not_to_contain_text("folder")


def test_go_to_time_finds_what_happened_earlier_in_the_evening(studio, open_patchbay):
    a = studio.machine("a")
    (folder := ConfigAndStatePaths(a.home).folder_of("a")).mkdir(parents=True)
    ring = LogFileRing(folder, "happenings")
    for minutes in range(300, 0, -1):
        then = round((time.time() - 60 * minutes) * SECOND)
        page = pages.LogPage([pages.LogEntry("scene", {"scene": f"Song {minutes}", "by": ""})])
        ring.append(pages.encode(page, then), then, 2**24)
    bay = open_patchbay(a.start())
    bay.view("Log")
    bay.field("Go to time").fill(time.strftime("%H:%M", time.localtime(time.time() - 240 * 60)))
    bay.page.keyboard.press("Enter")
    expect(bay.page.locator(".entries li").first).to_contain_text(re.compile("Song 2(39|40) began"))
    bay.click("Now")
    expect(bay.panel("Log")).to_contain_text("Song 1 began")


def test_a_lost_cue_stands_out(patched):
    a, b, keys, _, bay = patched
    b.kill()
    keys.write("f0 7f 7f 02 01 01 31 32 f7")
    expect(bay.status).to_contain_text("has gone")
    bay.view("Log")
    expect(bay.page.locator("[data-lost]")).to_contain_text("Lost cue", timeout=30_000)
    bay.field("Show").select_option("only lost cues")
    expect(bay.page.locator(".entries li")).to_have_count(1)
    assert "cue_lost" in a.msnet("log")
