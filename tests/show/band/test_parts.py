"""Each player has a scene list of their own, and a song calls a scene of each."""

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.control.requests.hosts import AwaitHostInSyncRequest
from msnet.control.requests.patching import ChangeClientFolderRequest
from msnet.show.scenes.requests import (
    AddPartRequest,
    EditSceneRequest,
    GoToSceneRequest,
    ListPartsRequest,
    ListScenesRequest,
    RemovePartRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
)


def current(host):
    return [each.current for each in host.ask(ListPartsRequest())]


def both_play(duo):
    duo.ann.play("90 40 40, 80 40 40")
    duo.bob.play("90 40 40, 80 40 40", 300 * MS)
    return duo.piano.take(), duo.organ.take()


def test_one_player_steps_and_the_other_stays(duo):
    duo.c.go("next", "ann")
    assert both_play(duo) == ("c0 02, 90 42 40, 80 42 40", "90 41 40, 80 41 40")
    assert [current(host) for host in (duo.a, duo.b, duo.c)] == [["sound 2", "sound 1"]] * 3
    assert duo.b.scenes() == ["One*", "Two"]


def test_a_song_calls_a_scene_of_each_part(duo):
    duo.b.go("Two")
    assert both_play(duo) == ("c0 03, 90 43 40, 80 43 40", "c0 02, 90 42 40, 80 42 40")


def test_a_song_leaves_alone_a_part_that_it_does_not_call(duo):
    duo.a.ask(EditSceneRequest("Two", calls={"BOB": ""}))
    duo.b.settings("up", semitones=9)
    duo.b.connect("keys", "a:other")
    duo.a.go("Two")
    assert both_play(duo)[1] == "90 49 40, 80 49 40"
    assert "b:keys -> a:other" in duo.a.patch()


def test_two_foot_switches_pressed_at_once_both_count(studio, duo):
    duo.a.trigger("keys", next="control_change 80", part="ann")
    duo.b.trigger("keys", next="control_change 80", part="bob")
    for number in (2, 3):
        duo.ann.play("b0 50 7f, b0 50 00")
        duo.bob.play("b0 50 7f, b0 50 00")
        heard = f"c0 0{number}, 90 4{number} 40, 80 4{number} 40"
        assert both_play(duo) == (heard, heard)
    assert [current(host) for host in (duo.a, duo.b, duo.c)] == [["sound 3"] * 2] * 3


def test_one_pedal_board_serves_two_parts_with_different_switches(duo):
    duo.a.trigger("keys", next="control_change 80", part="ann")
    with pytest.raises(MsnetError, match="already changes the scene of ann"):
        duo.a.trigger("keys", next="b0 50 7f", part="bob")
    duo.a.trigger("keys", next="control_change 81", part="bob")
    duo.ann.play("b0 51 7f", 300 * MS)
    assert current(duo.c) == ["sound 1", "sound 2"]


def test_a_folder_brings_all_that_is_in_it(duo):
    duo.a.ask(ChangeClientFolderRequest("add", "rig"))
    duo.a.component("transpose", "rig/x", semitones=1)
    duo.a.add_part("ann", "rig/")
    duo.a.save("sound 1", part="ann")
    duo.a.settings("rig/x", semitones=2)
    duo.a.save("Three")
    duo.a.go("1", "ann")
    duo.a.go("Three")
    assert duo.a.settings("rig/x")["semitones"] == 1


def test_each_part_comes_back_in_its_scene_after_a_power_cut(studio, duo):
    duo.a.go("3", "bob")
    studio.run(SECOND)
    duo.organ.take()
    for step in ("kill", "start"):
        for host in (duo.a, duo.b, duo.c):
            getattr(host, step)()
    studio.run(5 * SECOND)
    assert current(duo.c) == ["sound 1", "sound 3"]
    assert both_play(duo) == ("90 41 40, 80 41 40", "90 43 40, 80 43 40")


def test_a_song_called_on_two_hosts_while_a_part_steps_fires_its_cue_once(studio, duo):
    desk, pedals = studio.plug("c:desk"), [studio.plug("b:pedal"), studio.plug("a:pedal")]
    duo.a.save("Three", ("c:desk", cue := "f0 7f 01 02 01 01 f7"))
    for pedal in pedals:
        duo.a.trigger(pedal.address, programs=15)
    duo.a.trigger("keys", next="control_change 80", part="ann")
    duo.a.go("One")
    studio.run(5 * SECOND)
    duo.ann.play("b0 50 7f")
    for pedal in pedals:
        pedal.play("cf 02")
    studio.run(5 * SECOND)
    assert desk.hex == cue


@pytest.mark.parametrize("songs", [("Two", "Three"), ("Three", "Two")])
def test_of_two_songs_called_at_once_the_parts_follow_the_winner(studio, duo, songs):
    duo.a.save("Three", calls={"bob": "3"})
    duo.a.go("One")
    studio.run(5 * SECOND)
    for host, song in zip((duo.a, duo.b), songs, strict=True):
        host.begin(GoToSceneRequest(song))
    studio.run(10 * SECOND)
    song = duo.c.ask(ListScenesRequest()).current
    assert current(duo.c)[1] == {"Two": "sound 2", "Three": "sound 3"}[song]


def test_a_replugged_instrument_gets_the_program_of_the_last_call(studio, duo):
    duo.a.save("Three", ("c:piano", "c0 09"))
    duo.a.go("Three")
    duo.piano.unplug()
    piano = studio.plug("c:piano")
    studio.run(SECOND)
    assert piano.programs == {0: 9}


def test_saving_says_where_a_scene_will_not_sound_as_it_was_tried(duo):
    duo.a.component("transpose", "fifth")
    duo.a.connect("keys", "fifth")
    outside, inherited = duo.a.save("sound 4", part="ann").notes
    assert "run `msnet part add ann a:fifth`" in outside
    assert inherited.startswith("it inherits other programs or controllers than sound 1 has")
    assert duo.a.save("sound 4").notes == [
        "this is the main list's. For the scene of ann, add --part ann"
    ]


def test_a_new_host_is_soon_in_step_after_a_part_was_removed(studio, duo):
    duo.a.add_part("cy", "pads")
    duo.a.save("one", part="cy")
    duo.a.ask(RemovePartRequest("cy"))
    (d,) = studio.start("d")
    studio.run(20 * SECOND)
    began = studio.world.now
    assert d.ask(AwaitHostInSyncRequest("a"))
    assert studio.world.now - began < SECOND


def test_songs_follow_a_renamed_scene_and_a_move_stays_in_its_list(duo):
    duo.a.ask(RenameSceneRequest("sound 3", "Brass", "ann"))
    duo.a.ask(ReorderSceneRequest("Brass", 1, "ann"))
    duo.a.go("Two")
    assert duo.a.scenes("ann") == ["Brass*", "sound 1", "sound 2"]
    assert duo.a.scenes("bob") == ["sound 1", "sound 2*", "sound 3"]


def test_go_from_a_scene_that_is_no_longer_current_does_nothing(duo):
    step = GoToSceneRequest("next", "ann", only_from="sound 1")
    assert duo.a.ask(step).name == "sound 2"
    with pytest.raises(MsnetError, match="no longer the current scene: sound 2 is"):
        duo.b.ask(step)
    assert current(duo.a)[0] == "sound 2"


def test_a_removed_part_plays_on_and_one_undo_brings_it_back(duo):
    for song in ("One", "Two"):
        duo.a.ask(EditSceneRequest(song, calls={"bob": ""}))
    before = duo.a.document()
    duo.a.ask(RemovePartRequest("bob"))
    assert (current(duo.b), both_play(duo)[1]) == (["sound 1"], "90 41 40, 80 41 40")
    assert duo.c.undo().what == "removed the part bob (3 scenes removed, 1 part removed)"
    assert duo.a.document() == before


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (AddPartRequest("bob", ["a:keys"]), "a:keys cannot be in both parts, ann and bob"),
        (AddPartRequest("x=y", ["pads"]), "no ="),
        (AddPartRequest("many", [f"p{n}" for n in range(129)]), "128 members, the limit"),
        (SaveSceneRequest("X", calls={"ann": "sound 9"}), "no scene sound 9. Did you mean"),
        (SaveSceneRequest("X", calls={"anne": "sound 1"}), "no part anne. Did you mean ann"),
        (SaveSceneRequest("X", part="bob", calls={"ann": "1"}), "only the main list's can"),
        (SaveSceneRequest("X", note="\x1b[2J"), "plain text"),
        (GoToSceneRequest("sound 1"), "The part ann has one"),
        (RemoveSceneRequest("sound 1", "ann"), "sound 1 of ann is used by the scene One"),
        (RemovePartRequest("ann"), "of ann is used by the scene"),
        (RemovePartRequest("ann", ("b:keys",)), "not in the part ann"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(duo, request_, words):
    before = duo.a.document()
    with pytest.raises(MsnetError, match=words):
        duo.a.ask(request_)
    assert duo.a.document() == before
