import subprocess

from playwright.sync_api import expect

from tests.rig.studio import until


def scenes(machine, part=""):
    found = machine.call("scenes", part=part)
    return found["current"], [scene["name"] for scene in found["scenes"]]


def in_show(patched, *names):
    a, *_, bay = patched
    for name in names:
        a.call("save_scene", name=name)
    bay.view("Show")
    return patched


def test_scenes_are_stored_renamed_ordered_called_and_removed(patched):
    a, b, keys, synth, bay = in_show(patched)
    organ = b.pipe("organ")
    bay.click("Store the patch as a scene")
    bay.answer("Store", Name="Two")
    a.call("disconnect", source="keys", destination="b:synth")
    a.connect("keys", "b:organ")
    expect(bay.panel("Scenes")).to_contain_text("changed by hand")
    bay.click("Store the patch as a scene")
    bay.fill_in(Name="two")
    bay.click("Store")
    bay.says("That scene exists")
    bay.answer("Store", Name="<b>One")
    expect(bay.panel("Scenes")).not_to_contain_text("changed by hand")
    bay.click("Move <b>One up", "Edit Two", "Rename Two")
    bay.answer("Rename", Name="夜の汽車")
    assert scenes(b) == ("<b>One", ["<b>One", "夜の汽車"])

    for name, instrument in (("夜の汽車", synth), ("<b>One", organ)):
        bay.click(f"Go to {name}")
        expect(bay.page.locator("li[aria-current=true]")).to_contain_text(name)
        keys.write("90 3c 40  80 3c 40")
        instrument.expect(2)
    assert synth.hex == organ.hex == ["90 3c 40", "80 3c 40"]
    bay.click("Remove 夜の汽車")
    bay.answer("Remove")
    assert scenes(b) == ("<b>One", ["<b>One"])


def test_two_quick_taps_move_a_scene_two_places(patched):
    a, *_, bay = in_show(patched, "One", "Two", "Three")
    bay.click_twice("Move Three up")
    until(lambda: scenes(a)[1] == ["Three", "One", "Two"])


def test_entry_messages_are_edited_unheard_and_shown_before_saving_over(patched):
    a, _, _, synth, bay = in_show(patched, "One", "Two")
    bay.click("Edit One", "Add a message")
    bay.answer("Add", To="b:synth", Program="5", Channel="2")
    bay.click("Add a message")
    bay.answer("Add", Send="a controller", Controller="7", Value="90")
    bay.click("Add a message")
    bay.fill_in(Send="any message", Message="strat")
    bay.click("Add")
    bay.says("start", within=bay.dialog)
    bay.answer("Add", Message="F0 43 10 F7")
    bay.page.get_by_role("button", name="Remove b:synth: control_change").click()
    expect(bay.page.locator(".opened .rows li")).to_have_count(2)
    assert synth.hex == []

    bay.click("Store the patch as a scene")
    bay.fill_in(Store_as="One")
    expect(bay.dialog).to_contain_text("program 5")
    bay.answer("Store")
    assert scenes(a) == ("One", ["One", "Two"])
    bay.click("Go to One")
    until(lambda: synth.hex == ["c1 05", "f0 43 10 f7"])


def test_a_foot_switch_is_learnt_by_pressing_it(patched):
    a, b, _, _, bay = in_show(patched, "One", "Two")
    pedal = b.pipe("pedal")
    bay.click("Add a trigger", "Learn Previous")
    bay.says("First choose", within=bay.dialog)
    bay.fill_in(From="b:pedal")
    for label, press in (("Previous", "fe  b2 50 00  b2 50 7f"), ("Next", "90 24 40  90 24 00")):
        bay.click(f"Learn {label}")
        until(
            lambda label=label, press=press: pedal.write(press) and bay.field(label).input_value()
        )
        bay.says(f"{label} is", "done")
    bay.answer("Add")
    expect(bay.panel("Triggers")).to_contain_text("Previous: control_change 80")
    for press, name in (("b2 50 00  b2 50 7f", "One"), ("90 24 40", "Two")):
        until(lambda press=press, name=name: pedal.write(press) and scenes(a)[0] == name)
    bay.click("Edit the trigger b:pedal")
    bay.answer("Save", Next="start")
    expect(bay.panel("Triggers")).to_contain_text("Next: start. Previous: control_change 80")
    bay.click("Remove the trigger b:pedal")
    until(lambda: not a.call("scenes").get("triggers"))


def test_a_spare_is_added_and_takes_over(patched):
    a, b, keys, synth, bay = in_show(patched)
    spare = b.pipe("spare")
    bay.click("Add a spare")
    bay.answer("Add", Main="a:keys", Spare="b:spare")
    expect(bay.panel("Spares")).to_contain_text("Spare b:sparestands by")
    keys.process.terminate()
    expect(bay.panel("Spares")).to_contain_text("Spare b:spareplays")
    spare.write("c0 05")
    assert synth.expect(1) == [b"\xc0\x05"]
    bay.click("Remove the spare b:spare")
    until(lambda: a.call("spares") == [])


def test_a_part_gets_its_own_scenes_and_a_song_calls_one(patched):
    a, b, keys, _, bay = in_show(patched, "Song")
    organ, _pads = b.pipe("organ"), a.pipe("pads")
    bay.click("Add a part")
    bay.answer("Add", Name="Zoë & Co", Plays_on="a:keys")
    bay.click("Add a member")
    bay.answer("Add", Member="a:pads")
    for name in ("Synth", "Organ"):
        if name == "Organ":
            a.connect("keys", "b:organ")
        bay.click("Store the patch as a scene")
        bay.answer("Store", Name=name)
    bay.click("Take out a:pads", "Go to Synth")
    until(lambda: scenes(a, "Zoë & Co") == ("Synth", ["Synth", "Organ"]))
    bay.page.reload()
    expect(bay.panel("Members").get_by_role("listitem")).to_have_text(["a:keysTake out"])

    bay.part("Main list")
    bay.click("Edit Song")
    bay.field("Scene of Zoë & Co").select_option("Organ")
    bay.wait_until_applied("Scene of Zoë & Co")
    bay.click("Go to Song")
    until(lambda: scenes(a, "Zoë & Co")[0] == "Organ")
    keys.write("c0 05")
    assert organ.expect(1) == [b"\xc0\x05"]


def test_a_set_list_is_made_ordered_and_used(patched):
    a, *_, bay = in_show(patched, "One", "Two", "Three")
    bay.click("Add a set list", "Append all", "Move 3. Three up", "Take out 1. One")
    bay.fill_in(Name="Friday", Scene="Three")
    bay.click("Append")
    bay.answer("Save")
    bay.click("Use Friday")
    bay.button("Stop using Friday").wait_for()
    assert a.call("scenes")["setlist"]["scenes"] == ["Three", "Two", "Three"]
    bay.click("Edit the set list Friday")
    a.msnet("setlist", "save", "Friday", "One")
    expect(bay.panel("Set lists")).to_contain_text("1 scene,")
    bay.click("Save")
    bay.says("changed from elsewhere", within=bay.dialog)


def test_the_cue_sheet_prints_every_scene_and_keeps_text_as_text(patched, needs, tmp_path):
    needs("pdftotext")
    a, *_, bay = in_show(patched, *(f"Song {number}" for number in range(1, 61)), "=<b>Last")
    bay.page.get_by_role("searchbox", name="Find a scene").fill("last")
    bay.click("Edit =<b>Last")
    bay.type("Note for the stage", "<script>Capo 2")
    bay.wait_until_applied("Note for the stage")
    bay.page.get_by_role("link", name="Cue sheet").click()
    name, content = bay.download(bay.button("Download as CSV"))
    by_command = a.attempt("scene", "show", "--csv", text=False).stdout
    assert (name, content) == ("cue sheet.csv", by_command)

    bay.page.pdf(path=(paper := tmp_path / "sheet.pdf"))
    pages = subprocess.check_output(["pdftotext", "-layout", paper, "-"], text=True).split("\f")[
        :-1
    ]
    assert len(pages) > 1 and all("Connections" in page and "Panic" not in page for page in pages)
    wanted = [*(f"Song {number} " for number in range(1, 61)), "=<b>Last", "<script>Capo 2"]
    assert [each for each in wanted if each not in "".join(pages)] == []
