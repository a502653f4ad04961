"""Each player has a scene list of their own, and a song calls a scene of each."""

import pytest

from msnet import MS, SECOND, MsnetError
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


def test_a_player_who_steps_while_cut_off_keeps_that_scene(studio, duo):
    studio.part("ab", "bc")
    studio.run(10 * SECOND)
    duo.b.go("3", "bob")
    duo.a.go("2", "ann")
    studio.part()
    studio.run(10 * SECOND)
    assert [current(host) for host in (duo.a, duo.b, duo.c)] == [["sound 2", "sound 3"]] * 3
    assert (duo.piano.programs, duo.organ.programs) == ({0: 2}, {0: 3})


def test_what_is_edited_apart_is_merged(studio, duo):
    studio.part("ab", "bc")
    studio.run(10 * SECOND)
    duo.b.save("sound 4", part="bob")
    duo.b.add_part("cy", "pads")
    duo.b.use_set_list("Friday", "Two", "One")
    duo.a.save("sound 4", part="ann")
    studio.part()
    studio.run(10 * SECOND)
    assert duo.a.document() == duo.b.document()
    assert [len(duo.c.scenes(part)) for part in ("ann", "bob", "cy")] == [4, 4, 0]
    assert duo.c.ask(ListScenesRequest()).setlist.scenes == ["Two", "One"]


def test_a_call_of_a_scene_that_was_removed_meanwhile_is_named_and_still_saves(studio, duo):
    studio.part("ab", "bc")
    studio.run(10 * SECOND)
    duo.b.ask(RemoveSceneRequest("sound 3", "bob"))
    duo.a.ask(EditSceneRequest("One", calls={"bob": "sound 3"}))
    studio.part()
    studio.run(10 * SECOND)
    assert duo.c.go("One").problems == ["the part bob has no scene sound 3, and stays as it is"]
    assert duo.c.open_document(duo.c.document()) == []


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
        (RemovePartRequest("ann"), "is used by the scene One"),
        (RemovePartRequest("ann", ("b:keys",)), "not in the part ann"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(duo, request_, words):
    before = duo.a.document()
    with pytest.raises(MsnetError, match=words):
        duo.a.ask(request_)
    assert duo.a.document() == before
