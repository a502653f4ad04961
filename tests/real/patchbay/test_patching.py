import threading
import time

import pytest
from playwright.sync_api import expect

from msnet.model.directory import PatchConnection
from tests.rig.studio import until

HOSTILE = "<img src=x onerror=alert(1)>"
NOTE = ["90 3c 40", "80 3c 40"]


def stored(machine):
    connections = machine.call("list")["connections"]
    return {(c["source"], c["destination"]): c for c in connections if not c["temporary"]}


def test_connect_see_a_note_cross_and_undo(studio, open_patchbay):
    a, b = studio.start("ab")
    keys, synth, bay = a.pipe("keys"), b.pipe(HOSTILE), open_patchbay(a)
    bay.click("from a:keys", f"to b:{HOSTILE}")
    bay.panel("Connection").wait_for()
    until(lambda: keys.write("90 3e 40 3e 00") and bay.page.locator("#to [data-lit]").count())
    # Another note shows when the monitor has begun. From then on it must miss nothing.
    until(lambda: keys.write("90 3e 40 3e 00") and "note 62" in bay.panel("Monitor").inner_text())
    keys.write("90 3c 40")
    expect(bay.panel("Monitor")).to_contain_text("note 60 (C4)")
    assert bay.panel("Monitor").inner_text().count("note 60 (C4)") == 1
    bay.click("Panic")
    bay.says("All notes and pedals are released", "done")
    until(lambda: "80 3c 40" in synth.hex)

    bay.click("Undo")
    bay.says(f"Undone: connected a:keys → b:{HOSTILE}", "done")
    assert not stored(a)
    assert bay.page.locator("img").count() == 0


def test_channels_kinds_delay_and_profile_are_shown_edited_and_kept(patched):
    a, _, keys, synth, bay = patched
    bay.click("Edit a:keys → b:synth", "2", "3", "Programs")
    bay.type("Delay", "300 ms")
    bay.field("Profile").select_option("direct")
    expect(bay.panel("Connections")).to_contain_text("ch 2, 3 · 25 kinds · 300 ms · direct")
    wanted = stored(a)

    bay.click("to b:synth")
    expect(bay.panel("Connections")).to_contain_text("None.")
    bay.click("to b:synth")
    expect(bay.field("Delay")).to_have_value("300")
    assert stored(a) == wanted
    sent_at = keys.write("90 3c 40  c1 05  91 3c 40  b2 07 10")
    synth.expect(2)
    assert synth.hex == ["91 3c 40", "b2 07 10"]
    assert synth.arrivals[0][0] - sent_at >= 0.3

    bay.type("Delay", "soon")
    bay.says("from 0 to 60000 milliseconds", within=bay.panel("Connection"))
    expect(bay.field("Delay")).to_have_value("soon")
    assert stored(a) == wanted


def test_nothing_can_be_added_before_the_page_knows_a_host(patched):
    bay = patched[-1]
    bay.page.route_web_socket("**/page", lambda unanswered: None)
    bay.page.reload()
    expect(bay.button("Add a folder")).to_be_disabled()


def test_a_client_that_has_left_is_not_taken_for_another(studio, open_patchbay):
    (a,) = studio.start("a")
    piano, _, _, bay = a.pipe("piano"), a.pipe("piano 2"), a.pipe("synth"), open_patchbay(a)
    bay.click("from a:piano")
    piano.process.terminate()
    expect(bay.button("from a:piano")).to_have_count(0)
    bay.click("to a:synth")
    bay.says("a:piano has left")
    assert not stored(a)


def test_no_press_and_no_focus_is_lost_while_the_studio_changes(patched):
    a, b, _, _, bay = patched
    is_over = threading.Event()

    def come_and_go():
        while not is_over.wait(0.02):
            with b.line() as line:
                line.call("open_client", name="visitor")
                time.sleep(0.13)

    bay.click("from a:keys")
    (churn := threading.Thread(target=come_and_go)).start()
    try:
        for press in range(10):
            bay.button("to b:synth").click(delay=100)
            expect(bay.button("to b:synth")).to_have_attribute(
                "aria-pressed", ("false", "true")[press % 2]
            )
            assert len(stored(a)) == press % 2
            expect(bay.button("to b:synth")).to_be_focused()
    finally:
        is_over.set()
        churn.join()


def test_search_is_by_words_without_accents_and_the_keyboard_picks_the_match(studio, open_patchbay):
    a, b = studio.start("ab")
    flute, synth = a.pipe("Flûte à bec"), b.pipe("Scarlett 18i20 USB MIDI 2")
    _, bay = b.pipe("Scarlett 18i20 USB MIDI 3"), open_patchbay(a)
    bay.button("to b:Scarlett 18i20 USB MIDI 3").wait_for()
    keyboard = bay.page.keyboard
    keyboard.type("/oboe")
    expect(bay.panel("From")).to_contain_text("No match")
    keyboard.press("Control+a")
    for words in ("flute", "/midi 2 scarlett"):
        keyboard.type(words)
        keyboard.press("ArrowDown")
        keyboard.press("Enter")
    bay.panel("Connection").wait_for()
    flute.write(NOTE[0])
    assert synth.expect(1) == [bytes.fromhex(NOTE[0])]


def test_a_folder_is_made_filled_hidden_and_lit(patched):
    a, _, keys, synth, bay = patched
    bay.click("Add a folder")
    bay.answer("Add", Name="rig/1")
    bay.click("from a:keys")
    bay.field("In folder").select_option("rig/1")
    bay.button("from a:rig/1/keys").wait_for()
    bay.click("from a:rig/1", "Hide its inside")
    expect(bay.button("from a:rig/1/keys")).to_have_count(0)
    expect(bay.status).to_contain_text("All is well")
    until(lambda: keys.write(NOTE[0]) and bay.page.locator("#from [data-lit]").count())
    assert synth.expect(1)
    a.call("folder", action="show", address="rig%2F1")
    bay.button("from a:rig/1/keys").wait_for()


def test_a_cable_or_a_temporary_destination_is_selected(patched):
    a, b, _, _, bay = patched
    bay.page.locator(".cable").wait_for()
    box = bay.page.locator(".cable").bounding_box()
    bay.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(bay.panel("Connection")).to_contain_text("a:keys → b:synth")

    with b.line() as line:
        listener = line.call("open_client", name="listener")
        line.call("tap", client=listener["id"], address="a:keys", is_output=False)
        expect(bay.button("to b:listener")).to_have_attribute("aria-pressed", "true")
        bay.click("to b:listener")
        expect(bay.panel("Connection")).to_contain_text("A running command made it")
        assert list(stored(a)) == [("a:keys", "b:synth")]


def test_an_empty_studio_and_a_refusal_speak_the_pages_own_words(studio, open_patchbay):
    (a,) = studio.start("a")
    bay = open_patchbay(a)
    expect(bay.page.locator(".hint")).to_contain_text("Plug in an instrument")
    a.call("folder", action="add", address="fx")
    a.msnet("start", "transpose", "fx/up")
    bay.click("from a:fx", "to a:fx/up")
    bay.says("A cable cannot cross the edge of a folder. Join a:fx/ to a:fx/up.")
    assert a.refusal("connect", "fx", "fx/up").endswith("instead: connect a:fx/ a:fx/up.\n")


def test_a_test_note_is_called_arrived_only_when_it_has(patched):
    _, b, _, synth, bay = patched
    bay.click("to b:synth")
    bay.field("Test channel").select_option("10")
    bay.click("Send a test note")
    bay.says("has reached b:synth, on channel 10", "done")
    synth.expect(2)
    assert synth.hex == ["99 3c 50", "89 3c 50"]

    b.net.drop("meta l4proto udp")
    bay.click("Send a test note")
    bay.says("b:synth did not confirm the note.")
    assert len(synth.hex) == 2


def test_the_monitor_tells_what_it_skipped_pauses_and_outlives_its_node(studio, open_patchbay):
    (a,) = studio.start("a")
    keys, bay = a.pipe("keys"), open_patchbay(a)
    bay.click("from a:keys")
    monitor = bay.panel("Monitor")
    until(lambda: keys.write("c0 05") and "program" in monitor.inner_text())
    keys.write("b0 07 10" * 1000)
    expect(monitor).to_contain_text("events skipped")
    bay.click("Pause")
    bay.button("Resume").wait_for()
    keys.write("90 3c 40")
    expect(monitor).to_contain_text("1 event skipped")
    expect(monitor).not_to_contain_text("C4")
    bay.click("Resume")

    a.kill()
    expect(bay.status).to_contain_text("node is not running")
    keys = a.start().pipe("keys")
    until(lambda: keys.write("90 3e 40") and "D4" in monitor.inner_text())


@pytest.mark.parametrize(("way", "remaining"), [("add", 2), ("replace", 1)])
def test_a_studio_is_saved_and_then_added_or_put_in_place(patched, way, remaining):
    a, _, keys, synth, bay = patched
    name, content = bay.download(bay.button("Save studio"))
    a.call("disconnect", source="keys", destination="b:synth")
    a.connect("b:synth", "keys", filter={"kinds": ["clock"]})
    bay.click("Open studio")
    bay.choose_file(bay.field("File"), "song.mid", b"MThd\0\0\xff")
    bay.click("Open")
    bay.says("song.mid is a MIDI file, not a studio document", within=bay.dialog)
    bay.choose_file(bay.field("File"), name, content[: content.index(b"keys")])
    bay.click("Open")
    bay.says("studio.toml is cut short", within=bay.dialog)
    bay.choose_file(bay.field("File"), name, content)
    bay.answer("Open", And=way)
    assert len(stored(a)) == remaining
    keys.write(NOTE[0])
    assert synth.expect(1)
    bay.click("Undo")
    bay.says("Undone: opened studio.toml", "done")
    assert list(stored(a)) == [("b:synth", "a:keys")]


def test_a_bridge_is_added_heard_and_removed(studio, open_patchbay):
    a, far = studio.start("a")[0], studio.machine("far").start("--studio", "other")
    keys, synth, bay = a.pipe("keys"), far.pipe("synth"), open_patchbay(a)
    far.call("add_driver", name="door", table={"driver": "ipmidi", "number": 2})
    far.connect("door", "synth")
    bay.click("Add a bridge")
    bay.answer("Add", Kind="ipmidi", Name="desk", Number="2")
    bay.click("from a:keys", "to a:desk")
    bay.panel("Connection").wait_for()
    keys.write(NOTE[0])
    assert synth.expect(1) == [bytes.fromhex(NOTE[0])]
    bay.click("Remove bridge")
    until(lambda: not stored(a))
    assert a.clients() == ["a:keys"]


def test_ports_on_jack_are_added_patched_and_heard(studio, jack, open_patchbay):
    a, _ = studio.start("ab", "--midi", "jack")
    bay = open_patchbay(a)
    expect(bay.status).to_contain_text("2 hosts")
    for host, name in (("a", "keys"), ("b", "synth")):
        bay.click("Add a port")
        bay.answer("Add", Host=host, Name=name)
    bay.click("from a:keys", "to b:synth")
    bay.panel("Connection").wait_for()
    probe = jack.probe(to=jack.port("keys in"), hears=jack.port("synth out"))
    probe.play([(0.02 * step, bytes.fromhex(text)) for step, text in enumerate(NOTE)])
    until(lambda: [raw.hex(" ") for raw in probe.heard()] == NOTE)
    bay.button("Remove port", bay.panel("b:synth")).click()
    until(lambda: not any("synth out" in port for port in jack.ports()))


def test_a_field_that_is_left_as_it_was_goes_on_following_the_studio(patched):
    a, _, _, _, bay = patched
    bay.click("Edit a:keys → b:synth")
    for key in ("End", "5", "Backspace", "Tab"):
        bay.field("Delay").press(key)
    a.connect("keys", "b:synth", delay_us=40_000)
    expect(bay.field("Delay")).to_have_value("40")


def test_done_stays_on_a_delay_that_is_refused_and_no_notice_covers_it(patched):
    a, _, _, _, bay = patched
    bay.click("Edit a:keys → b:synth", "2", "2")
    bay.says("One channel must pass", within=bay.panel("Connection"))
    bay.field("Delay").fill("2o")
    bay.click("Done")
    bay.says("from 0 to 60000", within=bay.panel("Connection"))
    expect(bay.field("Delay")).to_be_focused()
    bay.type("Delay", "20")
    bay.click("to b:synth")
    expect(bay.panel("Connections")).to_contain_text("None.")
    bay.click("to b:synth")
    bay.says("with the options that it had before", "done")
    bay.button("Done").click(timeout=3000)  # sooner than the notice goes
    bay.panel("Connection").wait_for(state="detached")
    found = stored(a)["a:keys", "b:synth"]
    assert (found["channels"], found["delay_ms"]) == ([2], 20)


def test_each_of_113_connections_can_be_found(patched):
    a, _, _, _, bay = patched
    added = [PatchConnection("a:keys", f"b:synth {number}") for number in range(113)]
    a.call("patch", add=added, remove=[])
    bay.click("from a:keys")
    bay.page.locator("#search").fill("synth 107")
    bay.button("Edit a:keys → b:synth 107, broken").wait_for()
    bay.page.locator("#search").fill("")
    bay.click("Show more")
    expect(bay.panel("Connections").get_by_text("→ b:synth")).to_have_count(114)


def test_a_program_stays_in_its_folder_when_its_node_restarts(patched):
    a, _, keys, synth, bay = patched
    a.call("folder", action="add", address="rig")
    bay.click("from a:keys")
    bay.field("In folder").select_option("rig")
    bay.button("from a:rig/keys").wait_for()
    a.stop()
    expect(bay.status).to_contain_text("not running")
    keys.process.terminate()
    keys = a.start().pipe("keys")
    expect(bay.status).to_contain_text("All is well: 2 hosts")
    bay.button("from a:rig/keys").wait_for()
    keys.write(NOTE[0])
    assert synth.expect(1) == [bytes.fromhex(NOTE[0])]


@pytest.mark.parametrize("space", ["\N{NO-BREAK SPACE}", "\N{IDEOGRAPHIC SPACE}"])
def test_a_name_with_an_unusual_space_is_taken_as_a_command_takes_it(patched, space):
    a, _, _, _, bay = patched
    a.msnet("folder", "add", f"by{space}command")
    bay.click("Add a folder")
    bay.answer("Add", Name=f"by{space}page")
    bay.click("Add a component")
    bay.answer("Start", Name=f"left{space}hand")
    bay.click("Add a scene")
    bay.answer("Store", Name=f"Act{space}One")
    assert [each["address"] for each in a.call("list")["folders"]] == ["a:by command", "a:by page"]
    assert ("a:left hand" in a.clients(), a.call("scenes")["current"]) == (True, "Act One")
