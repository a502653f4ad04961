"""A set list changes where `next` leads, and not how a scene sounds."""

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.show.history.requests import ListHistoryRequest
from msnet.show.scenes.requests import (
    GoToSceneRequest,
    ListSetListsRequest,
    RemoveSceneRequest,
    RemoveSetListRequest,
    RenameSceneRequest,
    SaveSetListRequest,
    UseSetListRequest,
)


def steps(hosts, word, count):
    return [hosts[n % len(hosts)].go(word).name for n in range(count)]


def test_next_previous_and_numbers_follow_it_through_a_scene_that_comes_twice(band):
    *hosts, synth = band
    hosts[0].use_set_list("Friday", "harbour", "Ballad", "Encore", "2", "Overture")
    assert (synth.take(), hosts[1].go("1").name) == ("", "Harbour")
    assert steps(hosts, "next", 5) == ["Ballad", "Encore", "Ballad", "Overture", "Overture"]
    assert steps(hosts, "previous", 4) == ["Ballad", "Encore", "Ballad", "Harbour"]
    assert synth.take() == ", ".join(f"c0 0{n}" for n in "324212423")
    hosts[2].ask(UseSetListRequest(None))
    assert hosts[0].go("next").name == "Encore"


def test_after_a_song_out_of_turn_the_set_goes_on(band):
    a, b, *_ = band
    a.use_set_list("Friday", "Harbour", "Ballad", "Overture")
    a.go("1")
    assert (a.go("Encore").number, b.go("next").name) == (0, "Ballad")


def test_its_place_survives_the_cutting_of_a_song_that_was_played(band):
    a, *_ = band
    a.use_set_list("Friday", "Overture", "Ballad", "Harbour", "Ballad", "Encore")
    a.go("4")
    a.ask(SaveSetListRequest("Friday", ["Ballad", "Harbour", "Ballad", "Encore"]))
    assert a.go("next").name == "Encore"


def test_go_from_a_number_steps_once_where_a_song_comes_twice(band):
    a, *_ = band
    a.use_set_list("Friday", "Ballad", "Ballad", "Encore")
    a.go("1")
    step = GoToSceneRequest("next", only_from="1")
    assert a.ask(step).number == 2
    with pytest.raises(MsnetError, match="no longer"):
        a.ask(step)


def test_the_one_in_use_cannot_be_undone_out_of_turn(band):
    a, *_ = band
    a.use_set_list("Friday", "Ballad")
    with pytest.raises(MsnetError, match="used by `setlist use`"):
        a.undo(a.ask(ListHistoryRequest()).entries[1].id)


def test_its_place_survives_a_restart(studio, band):
    *hosts, _ = band
    hosts[0].use_set_list("Friday", "Ballad", "Harbour", "Ballad", "Encore")
    hosts[0].go("3")
    for step in ("kill", "start"):
        for host in hosts:
            getattr(host, step)()
    studio.run(5 * SECOND)
    assert hosts[1].go("next").name == "Encore"


def test_song_select_calls_by_the_set_list_and_goes_no_further(band):
    a, *_, synth = band
    a.use_set_list("Friday", "Harbour", "Encore")
    a.trigger("keys", songs=True)
    a.instruments[0].play("f3 01", 300 * MS)
    a.instruments[0].play("f3 02", 300 * MS)
    assert (synth.take(), a.scenes()[3]) == ("c0 04", "Encore*")


def test_it_follows_a_rename_and_guards_its_scenes(band):
    a, b, *_ = band
    a.use_set_list("Friday", "Harbour", "Encore")
    b.ask(RenameSceneRequest("Encore", "Last"))
    assert a.ask(ListSetListsRequest())[0].scenes == ["Harbour", "Last"]
    with pytest.raises(MsnetError, match="Last is used by the set list Friday"):
        a.ask(RemoveSceneRequest("Last"))
    a.ask(RemoveSetListRequest("friday"))
    assert a.go("2").name == "Ballad"
    a.undo()
    assert a.go("2").name == "Last"


def test_an_unknown_name_is_refused_with_a_suggestion(band):
    a, *_ = band
    with pytest.raises(MsnetError, match=r"no scene Harbor\. Did you mean Harbour"):
        a.ask(SaveSetListRequest("Friday", ["Ballad", "Harbor"]))
    with pytest.raises(MsnetError, match="no set list Friday"):
        a.ask(UseSetListRequest("Friday"))
