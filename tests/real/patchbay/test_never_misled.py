"""The page does what the user saw and meant, at once or visibly not at all."""

import signal

import pytest
from playwright.sync_api import expect

from msnet.control.requests.clients import OpenClientRequest
from tests.rig.studio import until


@pytest.mark.parametrize("forgotten", ["b", "b:main"])
def test_forgetting_a_dead_main_leaves_its_spare_playing(studio, open_patchbay, forgotten):
    a, b = studio.start("ab")
    synth, spare, main = a.pipe("synth"), a.pipe("spare"), b.pipe("main")
    a.connect("b:main", "synth")
    a.call("save_scene", name="One")
    a.msnet("spare", "add", "spare", "--for", "b:main")
    bay = open_patchbay(a)
    b.stop() if forgotten == "b" else main.process.terminate()
    bay.view("Health")
    bay.click(f"Forget {forgotten}")
    expect(bay.dialog).to_contain_text("The spare a:spare takes the place of its main")
    bay.answer("Forget")
    expect(bay.status).to_contain_text("All is well")
    for count in (1, 2):
        spare.write("c0 05")
        assert synth.expect(count)[-1] == b"\xc0\x05"
        a.call("go_to_scene", scene="One")


def test_it_names_the_spare_that_plays_and_says_when_none_does(patched):
    a, _, keys, _, bay = patched
    spares = [a.pipe(name) for name in ("first", "second")]
    for name in ("first", "second"):
        a.msnet("spare", "add", name, "--for", "keys")
    bay.view("Health")
    for gone, words in zip(
        [keys, *spares], ["a:first is playing", "a:second is playing", "none plays"], strict=True
    ):
        gone.process.terminate()
        expect(bay.panel("Trouble")).to_contain_text(words)
    expect(bay.panel("Trouble")).not_to_contain_text("is playing")


def test_panic_says_at_once_that_the_node_hangs(patched):
    a, *_, bay = patched
    expect(bay.status).to_contain_text("All is well")
    a.node.send_signal(signal.SIGSTOP)
    try:
        bay.click("Panic")
        bay.says("Panic has not got through")
    finally:
        a.node.send_signal(signal.SIGCONT)
    expect(bay.status).to_contain_text("All is well")
    expect(bay.page.locator("header .notice")).to_have_text("")


def test_enter_patches_only_what_the_search_names_and_clients_count_up(patched, studio):
    a, b, *_, bay = patched
    line = studio.enter_context(b.line())
    for name in ("synth 142", "synth 42", "synth 5", "e-piano", "piano"):
        line.ask(OpenClientRequest(name))
    expect(bay.page.locator("#to .jack span")).to_contain_text(["synth 5", "synth 42", "synth 142"])
    bay.click("from a:keys")
    for search in ("", "synth 4", "synth 42", "piano"):
        bay.page.locator("#search").fill(search)
        bay.page.keyboard.press("Enter")

    def destinations():
        return sorted(
            each["destination"] for each in a.call("list")["connections"] if not each["temporary"]
        )

    until(lambda: destinations() == ["b:piano", "b:synth", "b:synth 42"])


def test_the_health_view_loads_after_a_reload(patched):
    *_, bay = patched
    bay.view("Health")
    bay.page.reload()
    expect(bay.panel("Doctor")).not_to_contain_text("Looking")
    expect(bay.panel("Doctor")).not_to_contain_text("does not answer")


def test_a_silent_instrument_is_worse_than_a_spare_that_plays(patched):
    a, _, keys, synth, bay = patched
    _spare = a.pipe("spare")
    a.msnet("spare", "add", "spare", "--for", "keys")
    keys.process.terminate()
    expect(bay.status).to_contain_text("a:spare is playing")
    synth.process.terminate()
    expect(bay.status).to_contain_text("b:synth is absent")
