import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    MoveToFolderRequest,
    StudioPanicRequest,
)
from msnet.drivers.device import PortDirection
from msnet.show.model import records
from msnet.show.model.records import Scene
from msnet.show.scenes.requests import (
    GoToSceneRequest,
    RemoveSceneRequest,
    RemoveSceneTriggerRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
    SetSceneTriggerRequest,
)


@pytest.fixture
def songs(studio, a):
    """In `one` the keys play the piano, and in `two`, which is current, the organ."""
    keys, piano = studio.patched("b:piano")
    organ = studio.plug("b:organ")
    a.save("one", ("b:piano", "c0 01"))
    a.disconnect("keys", "b:piano")
    a.connect("keys", "b:organ")
    a.save("two")
    return keys, piano, organ


def test_a_change_from_any_host_replaces_the_patch_but_for_what_is_always(studio, a, songs):
    studio.plug("a:click")
    a.connect("click", "b:piano", always=True)
    a.connect("click", "b:organ")
    entered = studio.hosts["b"].go("ONE")
    assert (entered.name, entered.number, entered.problems) == ("one", 1, [])
    assert a.patch() == ["a:click -> b:piano", "a:keys -> b:piano"]
    assert a.scenes() == studio.hosts["b"].scenes() == ["one*", "two"]


def test_what_is_held_finishes_on_its_old_route_and_only_there(studio, a, songs):
    keys, piano, organ = songs
    keys.play("90 3c 40, b0 40 7f, e0 00 50", wait=200 * MS)
    a.go("one")
    keys.play("90 40 40, 80 40 40", wait=200 * MS)
    assert len(organ.unsettled()) == 3
    keys.play("80 3c 11, b0 40 00, e0 00 40", wait=200 * MS)
    assert organ.hex == "90 3c 40, b0 40 7f, e0 00 50, 80 3c 11, b0 40 00, e0 00 40"
    assert piano.hex == "c0 01, 90 40 40, 80 40 40, b0 40 00, e0 00 40"


@pytest.mark.parametrize("fate", ["unplugged", "killed", "stopped", "panic"])
def test_a_note_of_an_earlier_scene_does_not_hang(studio, a, songs, fate):
    keys, _, organ = songs
    keys.play("90 3c 40", wait=200 * MS)
    a.go("one")
    fates = {"unplugged": keys.unplug, "killed": a.kill, "stopped": a.stop}
    fates.get(fate, lambda: a.ask(StudioPanicRequest()))()
    studio.run(5 * SECOND)
    assert organ.unsettled() == []


def test_an_entry_message_waits_for_the_notes_that_are_on_their_way(studio, a, songs):
    keys, piano, _ = songs
    a.go("one")
    a.save("three", ("b:piano", "c0 03"))
    a.go("one")
    a.trigger("keys", programs=15)
    piano.take()
    keys.play("90 3c 40, cf 02, 90 3e 40", wait=200 * MS)
    assert piano.hex == "90 3c 40, c0 03, 90 3e 40"


def test_an_entry_message_waits_for_its_instrument(studio, a, songs):
    songs[1].unplug()
    assert a.go("one").problems == ["b:piano is absent, so its messages wait"]
    piano = studio.plug("b:piano")
    studio.run(100 * MS)
    assert piano.hex == "c0 01"


def test_saving_again_keeps_the_place_and_the_messages(studio, a, songs):
    a.save("One")
    assert (a.scenes(), songs[1].hex) == (["One*", "two"], "")
    a.go("1")
    assert (a.patch(), songs[1].hex) == (["a:keys -> b:organ"], "c0 01")


def test_an_echo_traces_off_in_its_own_scene(studio, a):
    keys, piano, organ = studio.plug("a:keys"), studio.plug("a:piano"), studio.plug("a:organ")
    a.component("echo", "b:echo", repeats=0)
    a.connect("keys", "b:echo")
    a.connect("b:echo", "organ", kinds=["notes"])
    a.save("dry")
    a.settings("b:echo", repeats=2, decay=1.0)
    a.disconnect("b:echo", "organ")
    a.connect("b:echo", "piano", kinds=["notes"])
    a.save("wet")
    a.trigger("keys", previous="program_change")
    keys.play("90 3c 40, 80 3c 40, c0 00, 90 3e 40, 80 3e 40", wait=SECOND)
    assert piano.hex == ", ".join(["90 3c 40, 80 3c 40"] * 3)
    assert organ.hex == "90 3e 40, 80 3e 40"


def test_a_clock_runs_on_at_the_new_tempo_and_to_the_new_place(studio, a):
    keys, old, new = (studio.plug(f"a:{name}") for name in ("keys", "old", "new"))
    a.component("clock", "clock", running=False, bpm=60)
    a.connect("keys", "clock", always=True)
    a.connect("clock", "new", kinds=["clock"])
    a.save("slow")
    a.disconnect("clock", "new")
    a.connect("clock", "old", kinds=["clock"])
    a.settings("clock", bpm=120)
    a.save("fast")
    keys.play("fa", wait=SECOND)
    a.go("slow")
    old.take(), new.take()
    studio.run(SECOND)
    assert (len(old.heard), len(new.heard)) == (0, 24)


def test_what_was_patched_by_hand_still_takes_the_notes_on_their_way(studio, a, songs):
    keys, piano, _ = songs
    a.component("transpose", "b:up", semitones=1)
    a.connect("keys", "b:up")
    a.connect("b:up", "b:piano")
    keys.play("90 3c 40")
    a.go("two")
    studio.run(200 * MS)
    keys.play("80 3c 40", wait=200 * MS)
    assert piano.hex == "90 3d 40, c0 01, 80 3d 40"


@pytest.mark.parametrize(
    ("message", "played", "steps"),
    [
        ("control_change 80", "b0 50 7f, b0 50 00, b3 50 7f, b3 50 00", 2),
        ("control_change 80", "b0 50 7f, b0 50 7f", 2),
        ("control_change 64", "b0 40 10, b0 40 50, b0 40 60, b0 40 7f, b0 40 50, b0 40 00", 1),
        ("b0 50 7f", "b0 50 7f", 1),
        ("note_on A0", "90 15 01, 90 15 00, 90 15 7f, 80 15 40", 2),
        ("90 15 40", "90 15 22, 80 15 40", 1),
        ("mmc play", "f0 7f 7f 06 02 f7", 1),
    ],
)
def test_a_switch_steps_once_for_each_press_and_is_not_heard(studio, a, message, played, steps):
    keys, synth = studio.patched()
    for name in "0123":
        a.save(f"song {name}")
    a.go("1")
    a.trigger("keys", next=message)
    for each in played.split(","):
        keys.play(each, wait=40 * MS)
    keys.play("b0 07 01", wait=200 * MS)
    assert f"song {steps}*" in studio.hosts["b"].scenes()
    assert synth.hex == "b0 07 01"


def test_the_list_does_not_wrap(studio, a, songs):
    a.trigger("keys", next="control_change 80", programs=0)
    songs[0].play("b0 50 7f, c0 63", wait=MS)
    assert a.go("next").is_unchanged
    assert a.scenes() == ["one", "two*"]
    assert not a.go("previous").is_unchanged
    assert a.go("previous").is_unchanged


def test_renaming_moving_and_removing_leave_the_music_alone(studio, a, songs):
    b = studio.hosts["b"]
    b.ask(RenameSceneRequest("two", "encore"))
    b.ask(ReorderSceneRequest("encore", 1))
    a.save("last")
    assert a.scenes() == b.scenes() == ["encore", "one", "last*"]
    b.ask(RemoveSceneRequest("last"))
    assert (a.scenes(), a.patch()) == (["encore", "one"], ["a:keys -> b:organ"])
    assert a.go("previous").name == "one"


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (GoToSceneRequest("onee"), "Did you mean one?"),
        (GoToSceneRequest("3"), "from 1 to 2"),
        (SaveSceneRequest("Next"), "means something else"),
        (SaveSceneRequest(" "), "is empty"),
        (RenameSceneRequest("one", "TWO"), "already"),
        (ReorderSceneRequest("one", 0), "from 1 to 2"),
        (RemoveSceneTriggerRequest("keys"), "is no trigger"),
        (
            SetSceneTriggerRequest(records.SceneTrigger("keys", "control_change")),
            "lacks its control",
        ),
        (
            SetSceneTriggerRequest(records.SceneTrigger("keys", "b0 50 7f", "control_change 80")),
            "both",
        ),
        (SetSceneTriggerRequest(records.SceneTrigger("nowhere:keys", "fa")), "no host named"),
        (MoveToFolderRequest("keys", "box/"), "the scene one names a:keys"),
    ],
)
def test_bad_input_is_refused_with_its_cause(a, songs, request_, cause):
    a.ask(ChangeClientFolderRequest("add", "box"))
    with pytest.raises(MsnetError, match=cause.replace("?", "[?]")):
        a.ask(request_)
    assert a.scenes() == ["one", "two*"]


def test_the_number_of_scenes_has_a_limit(a, songs, monkeypatch):
    monkeypatch.setattr(records, "MAX_SCENES", 2)
    with pytest.raises(MsnetError, match="holds 2 scenes, the limit"):
        a.save("three")
    a.save("one")


def test_a_host_that_was_away_is_named_and_catches_up(studio, a, songs):
    b = studio.hosts["b"]
    a.stop()
    studio.run(100 * MS)
    assert b.go("one").problems == ["the host a is absent"]
    assert set(b.save("one", ("a:keys", "fa")).problems) == {"the host a is absent"}
    a.start()
    studio.meet()
    assert (a.scenes(), a.patch()) == (["one*", "two"], ["a:keys -> b:piano"])


def test_hosts_that_were_apart_keep_the_work_of_both_and_agree_on_one_scene(studio, a, songs):
    b = studio.hosts["b"]
    studio.part("ab")
    studio.run(5 * SECOND)
    a.save("of a")
    b.save("of b")
    for _ in range(3):
        b.go("one")
    a.go("two")
    studio.part()
    studio.meet()
    assert a.scenes() == b.scenes() == ["one*", "two", "of a", "of b"]
    assert a.patch() == ["a:keys -> b:piano"]


def test_all_survives_a_kill_with_what_was_changed_by_hand(studio, a, songs):
    a.component("transpose", "up", semitones=3)
    a.save("two")
    a.trigger("keys", previous="fa")
    a.settings("up", semitones=5)
    a.connect("keys", "up")
    for host in studio.hosts.values():
        host.kill()
    for host in studio.hosts.values():
        host.start()
    studio.meet()
    assert a.patch() == ["a:keys -> a:up", "a:keys -> b:organ"]
    assert a.settings("up") == {"semitones": 5}
    songs[0].play("fa", wait=200 * MS)
    assert a.scenes() == ["one*", "two"]


def test_a_new_host_learns_the_scenes_and_keeps_its_own_patch(studio, a, songs):
    studio.part("ac", "bc")
    c = studio.hosts["c"] = type(a)(studio, "c").start()
    c.connect("keys", "synth")
    studio.part()
    studio.meet()
    assert c.scenes() == ["one", "two*"]
    assert "c:keys -> c:synth" in c.patch()


def test_a_full_disk_refuses_a_save_but_no_change(studio, a, songs):
    a.disk.is_full = True
    with pytest.raises(MsnetError, match="cannot store"):
        a.save("three")
    a.go("one")
    assert (a.scenes(), a.patch()) == (["one*", "two"], ["a:keys -> b:piano"])


def test_a_change_is_made_good_after_an_outage(studio, a, songs):
    a.trigger("keys", previous="fa")
    studio.part("ab")
    songs[0].play("fa", wait=SECOND)
    studio.part()
    studio.run(SECOND)
    assert (studio.hosts["b"].scenes(), songs[1].hex) == (["one*", "two"], "c0 01")


def test_a_device_that_any_scene_needs_stays_open(studio, a, songs):
    assert songs[1].slot._patched == {PortDirection.OUT}
    a.ask(RemoveSceneRequest("one"))
    assert songs[1].slot._patched == set()


def test_a_forgotten_host_leaves_the_scenes(studio, a, songs):
    studio.hosts["b"].stop()
    studio.run(100 * MS)
    a.ask(ForgetHostRequest("b"))
    assert (a.go("one").problems, a.patch()) == ([], [])


def test_a_damaged_scene_of_another_host_is_not_taken_over(studio, a, caplog):
    a.loop.enter(a.node.show.replica.apply_now, Scene(1, "\x1b[2J"))
    studio.run(SECOND)
    assert studio.hosts["b"].scenes() == []
    assert "invisible character" in caplog.text


@pytest.mark.parametrize("end", ["time", "panic", "disconnect"])
def test_a_ring_of_an_earlier_scene_comes_to_an_end(studio, a, end):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth")
    a.save("empty")
    a.component("transpose", "ring")
    a.connect("keys", "ring")
    a.connect("ring", "ring", delay_ms=100, allow_feedback=True)
    a.connect("ring", "synth")
    keys.play("b0 07 01", wait=SECOND)
    a.save("ring")
    if end == "disconnect":
        a.disconnect("ring", "ring")
    else:
        a.go("empty")
    a.ask(StudioPanicRequest()) if end == "panic" else studio.run(10 * SECOND * (end == "time"))
    studio.run(200 * MS)
    assert synth.take()
    studio.run(SECOND)
    assert synth.take() == ""


def test_a_keyboard_that_repeats_its_entry_message_calls_no_scene(studio, a):
    keys = studio.plug("a:keys", thru_after=MS)
    a.save("one", ("keys", "c0 01"))
    a.save("two", ("keys", "c0 00"))
    a.trigger("keys", programs=0)
    keys.play("c0 00", wait=SECOND)
    assert (keys.hex, a.scenes()) == ("c0 01", ["one*", "two"])


def test_a_loop_through_a_trigger_is_stopped(studio, a):
    for name in ("first", "second"):
        a.component("transpose", name)
    a.connect("first", "second")
    a.save("one", ("first", "c0 00"))
    a.trigger("second", programs=0)
    a.go("one")
    studio.run(SECOND)
    assert a.node.kernel.context.dropped["trigger_overrun"] == 1


def test_one_name_chosen_twice_gives_two_scenes(studio):
    (a,) = studio.start("a")
    studio.run(SECOND)
    studio.start("b")
    studio.part("ab")
    studio.run(5 * SECOND)
    a.save("x"), studio.hosts["b"].save("X")
    studio.part()
    studio.meet()
    assert a.scenes() == ["x*", "X (from b)"]


def test_a_save_leaves_alone_an_absent_host_that_no_scene_knows(studio, a):
    b = studio.hosts["b"]
    a.save("one")
    b.connect("keys", "synth")
    b.stop()
    a.save("two")
    b.start()
    studio.meet()
    assert b.patch() == ["b:keys -> b:synth"]


def test_a_damaged_file_is_named(a, songs):
    a.trigger("keys", next="start")
    a.stop()
    file = a.folder / "show.json"
    file.write_text(file.read_text().replace("start", "strat"))
    with pytest.raises(MsnetError, match=r"show\.json is damaged: .*Did you mean start"):
        a.start()


def test_an_inverted_pedal_does_not_hang_when_its_remap_is_left(studio, a, songs):
    keys, piano, _ = songs
    a.component("remap", "invert", rules="cc 64 to cc 64 127-0")
    a.connect("keys", "invert")
    a.connect("invert", "b:piano")
    keys.play("b0 40 00", wait=200 * MS)
    a.go("two")
    studio.run(SECOND)
    assert piano.hex == "b0 40 7f, c0 01, b0 40 00"


def test_a_change_names_the_clients_that_it_waits_for(a, songs):
    songs[2].unplug()
    assert a.go("two").notes == ["connections wait for b:organ"]
