import time

from playwright.sync_api import expect

from tests.rig.studio import until


def folders(machine):
    return [each["address"] for each in machine.call("list")["folders"]]


def add_folders(machine, bay, *addresses):
    for address in addresses:
        machine.call("folder", action="add", address=address)
    expect(bay.button("Undo")).to_have_attribute("title", f"added the folder {addresses[-1]}")


def test_any_change_of_any_host_is_listed_undone_and_redone(patched):
    a, b, keys, synth, bay = patched
    b.msnet("folder", "add", "<i>fx")
    bay.view("History")
    expect(bay.panel("History").get_by_role("listitem")).to_contain_text(
        ["added the folder b:<i>fxon b", "connected a:keys → b:synthon a"]
    )
    bay.click("Undo connected a:keys → b:synth")
    bay.says("Undone: connected", "done")
    keys.write("c0 01")
    bay.click("Redo")
    bay.says("Redone: connected", "done")
    keys.write("c0 02")
    assert (synth.expect(1), folders(a)) == ([b"\xc0\x02"], ["b:<i>fx"])


def test_two_presses_on_a_slow_link_take_back_two_changes(patched):
    a, *_, bay = patched
    add_folders(a, bay, "a:one", "a:two", "a:three")
    with bay.held_back():
        bay.click_twice("Undo")
    bay.says("Undone: added the folder a:two", "done")
    assert folders(a) == ["a:one"]


def test_a_step_that_needs_an_absent_host_waits_for_it(patched):
    a, b, *_, bay = patched
    add_folders(a, bay, "a:one", "b:two")
    b.stop()
    expect(bay.status).to_contain_text("has gone")
    for _ in range(2):
        bay.click("Undo")
        bay.says("it needs b, which is absent")
        bay.click("Dismiss")
    b.start()
    until(lambda: folders(a) == ["a:one", "b:two"])
    bay.click("Undo")
    bay.says("Undone: added the folder b:two", "done")
    assert folders(a) == ["a:one"]


def test_undo_never_takes_a_change_that_the_user_has_not_seen(patched):
    a, b, *_, bay = patched
    add_folders(a, bay, "a:mine")
    with bay.held_back():
        bay.click("Undo")
        b.call("folder", action="add", address="theirs")
    bay.says("the next to undo is now")
    assert folders(a) == ["a:mine", "b:theirs"]


def test_undo_takes_away_nothing_that_others_have_built_on(patched):
    a, *_, bay = patched
    bay.click("Add a component")
    bay.answer("Start", Name="fx")
    a.msnet("set", "fx", "transpose=2")
    bay.view("History")
    bay.page.get_by_role("button", name="Undo started").click()
    assert "`" not in bay.says("later")
    assert "a:fx" in a.clients()


def test_a_press_that_waited_for_one_that_expired_is_not_done_either(patched):
    a, b, *_, bay = patched
    add_folders(a, bay, "a:mine")
    with bay.held_back():
        bay.click_twice("Undo")
        b.call("folder", action="add", address="theirs")
        time.sleep(2)
    bay.says("held up")
    bay.click("Add a folder")
    bay.answer("Add", Name="later")
    assert sorted(folders(a)) == ["a:later", "a:mine", "b:theirs"]
