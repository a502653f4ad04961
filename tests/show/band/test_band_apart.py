"""What is edited and played while the hosts are apart, and what is left when they meet."""

import contextlib

import pytest

from msnet import MS, SECOND
from msnet.show.scenes.requests import (
    EditSceneRequest,
    ListPartsRequest,
    ListScenesRequest,
    ListSetListsRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReplaceClientRequest,
    SaveSetListRequest,
)


@pytest.fixture
def apart(studio, duo):
    """b is cut off meanwhile. Afterwards, the saved document must open."""

    @contextlib.contextmanager
    def apart():
        studio.part("ab", "bc")
        studio.run(10 * SECOND)
        yield
        studio.part()
        studio.run(10 * SECOND)
        assert duo.a.document() == duo.b.document()

    yield apart
    assert duo.c.open_document(duo.c.document()) == []


def test_a_player_who_steps_keeps_that_scene(duo, apart):
    with apart():
        duo.b.go("3", "bob")
        duo.a.go("2", "ann")
    assert [each.current for each in duo.c.ask(ListPartsRequest())] == ["sound 2", "sound 3"]
    assert (duo.piano.programs, duo.organ.programs) == ({0: 2}, {0: 3})


def test_parts_keep_the_members_of_both_sides_and_a_clash_is_named(duo, apart):
    with apart():
        duo.a.add_part("ann", "c:pads")
        duo.b.add_part("ann", "b:drum")
        duo.b.add_part("bob", "c:pads")
        duo.a.add_part("Cy", "c:x")
        duo.b.add_part("cy", "c:y")
    assert {each.name: each.members for each in duo.c.ask(ListPartsRequest())} == {
        "Cy": ["c:x"],
        "ann": ["a:keys", "a:up", "b:drum", "c:pads"],
        "bob": ["b:keys", "b:up"],
        "cy": ["c:y"],
    }
    assert duo.c.ask(ListScenesRequest()).overruled == [
        "c:pads was put in ann and bob while the hosts were apart. It is in ann."
    ]


def test_both_set_lists_of_one_name_stay_also_after_the_next_edit(duo, apart):
    for name in ("Friday (from b)", "Friday (from b, 2)"):
        with apart():
            duo.a.ask(SaveSetListRequest("Friday", ["One", "Two"]))
            duo.b.ask(SaveSetListRequest("Friday", ["Two", "One"]))
        duo.c.ask(SaveSetListRequest("Friday", ["One"]))
        found = {each.name: each.scenes for each in duo.a.ask(ListSetListsRequest())}
        assert (found["Friday"], found[name]) == (["One"], ["Two", "One"])


def test_a_set_list_follows_a_rename_and_a_song_keeps_its_own_scene(studio, duo, apart):
    with apart():
        duo.b.ask(RenameSceneRequest("Two", "Ballad"))
        duo.a.use_set_list("Friday", "One", "Two")
        for host, program in ((duo.a, "0a"), (duo.b, "0b")):
            host.save("solo", ("c:piano", f"c0 {program}"), part="ann")
            host.save(f"song {program}", calls={"ann": "solo"})
    assert duo.c.ask(ListScenesRequest()).setlist.scenes == ["One", "Ballad"]
    for program in (10, 11):
        duo.c.go(f"song {program:02x}")
        assert duo.piano.programs == {0: program}


def test_a_call_of_a_scene_that_was_removed_is_named(duo, apart):
    with apart():
        duo.b.ask(RemoveSceneRequest("sound 3", "bob"))
        duo.a.ask(EditSceneRequest("One", calls={"bob": "sound 3"}))
    assert "the part bob no longer has the scene" in duo.c.go("One").problems[0]
    assert "the scene One has lost a scene" in duo.c.ask(ListScenesRequest()).overruled[0]


def test_a_new_spare_gets_its_sound(studio, duo, apart):
    second = studio.plug("b:second")
    with apart():
        duo.a.spare("b:second", "c:piano")
    assert second.hex == "c0 01"


def test_a_player_who_was_away_plays_the_instrument_that_replaced_theirs(studio, duo):
    loan = studio.plug("a:loan")
    duo.b.stop()
    studio.run(20 * SECOND)
    assert "b is absent" in duo.a.ask(ReplaceClientRequest("c:organ", "a:loan")).notes[0]
    duo.b.start()
    studio.run(10 * SECOND)
    duo.bob.play("90 40 40", 300 * MS)
    assert (loan.hex, duo.organ.hex) == ("c0 01, 90 41 40", "")
