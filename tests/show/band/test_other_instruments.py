"""A borrowed instrument takes another's place, and a spare gets all that its main does."""

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.show.failover.requests import (
    ListSpareSourcesRequest,
    RemoveSpareSourceRequest,
    SwitchToSpareRequest,
)
from msnet.show.scenes.requests import EditSceneRequest, ReplaceClientRequest


def test_the_new_instrument_is_on_its_sound_at_once_and_in_every_scene(studio, duo):
    loan = studio.plug("b:loan")
    done = duo.a.ask(ReplaceClientRequest("c:piano", "b:loan", {1: 17, 2: 18}))
    assert (done.connections, done.scenes, done.problems) == (1, 3, [])
    assert done.notes == ["the table lacks these programs, which stay as they are: 3"]
    duo.ann.play("90 40 40, 80 40 40", 300 * MS)
    duo.a.go("2", "ann")
    assert (loan.take(), duo.piano.take()) == ("c0 11, 90 41 40, 80 41 40, c0 12", "")


def test_a_keyboard_is_replaced_in_its_part_trigger_and_spare(studio, duo):
    duo.a.trigger("keys", next="control_change 80", part="ann")
    duo.a.spare("c:second", "keys")
    loan, before = studio.plug("b:loan"), duo.a.document()
    duo.a.ask(ReplaceClientRequest("keys", "b:loan"))
    assert "a:keys" not in duo.a.document()
    loan.play("b0 50 7f, 90 40 40, 80 40 40", 300 * MS)
    assert duo.piano.take() == "c0 02, 90 42 40, 80 42 40"
    duo.a.go("1", "ann")
    assert duo.c.undo().what.startswith("replaced a:keys with b:loan")
    assert duo.a.document() == before


def test_an_undo_after_other_scenes_gives_the_first_instrument_the_present_one(studio, duo):
    loan = studio.plug("b:loan")
    duo.a.connect("keys", "c:piano")
    duo.a.save("sound 1", part="ann")
    duo.a.ask(ReplaceClientRequest("c:piano", "b:loan"))
    duo.a.go("3", "ann")
    loan.take()
    for step, playing, silent in ((duo.b.undo, duo.piano, loan), (duo.b.redo, loan, duo.piano)):
        step()
        duo.ann.play("90 40 40, 80 40 40", 300 * MS)
        assert (playing.take(), silent.take()) == ("c0 03, 90 43 40, 80 43 40", "")


def test_it_keeps_an_edit_that_is_made_meanwhile(studio, duo):
    replacing = duo.b.begin(ReplaceClientRequest("c:piano", "c:organ"))
    duo.b.ask(EditSceneRequest("sound 2", "ann", note="count in"))
    duo.b.wait(replacing)
    assert ("count in" in duo.b.document(), "c:piano" in duo.b.document()) == (True, False)


def test_a_host_that_it_brings_into_the_scenes_keeps_its_connections(studio):
    (a,) = studio.start("a")
    a.connect("keys", "synth")
    a.save("one")
    (b,) = studio.start("b")
    b.connect("pads", "drums")
    a.ask(ReplaceClientRequest("a:keys", "b:loan"))
    a.go("one")
    assert a.patch() == ["b:loan -> a:synth", "b:pads -> b:drums"]


def test_it_drops_no_trigger(duo):
    duo.a.trigger("one", next="control_change 80")
    duo.a.trigger("two", previous="control_change 81")
    with pytest.raises(MsnetError, match="both a trigger"):
        duo.a.ask(ReplaceClientRequest("one", "two"))


def test_a_note_that_is_held_meanwhile_ends(studio, duo):
    loan = studio.plug("b:loan")
    duo.ann.play("90 40 40", 300 * MS)
    duo.a.ask(ReplaceClientRequest("c:piano", "b:loan"))
    duo.ann.play("80 40 40", 300 * MS)
    assert (duo.piano.unsettled(), loan.unsettled()) == ([], [])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("c:pianno", "c:organ", "Did you mean c:piano"),
        ("c:piano", "c:piano", "Name another"),
        ("c:piano", "nowhere:synth", "no host named"),
        ("a:keys", "b:keys", "both parts"),
    ],
)
def test_a_replacement_that_cannot_be_changes_nothing(duo, old, new, words):
    before = duo.a.document()
    with pytest.raises(MsnetError, match=words):
        duo.a.ask(ReplaceClientRequest(old, new))
    assert duo.a.document() == before


@pytest.mark.parametrize("address", ["a:second", "b:second", "c:second"])
def test_a_spare_instrument_hears_what_its_main_does(studio, duo, address):
    second = studio.plug(address)
    duo.a.spare(address, "c:piano")
    studio.run(SECOND)
    assert second.take() == "c0 01"
    duo.ann.play("90 40 40", 300 * MS)
    duo.a.go("Two")
    duo.ann.play("80 40 40, 90 40 40, 80 40 40", 300 * MS)
    assert second.take() == duo.piano.take() == "90 41 40, c0 03, 80 41 40, 90 43 40, 80 43 40"


def test_it_plays_on_when_the_mains_host_dies(studio, duo):
    second = studio.plug("b:second")
    duo.a.spare("b:second", "c:piano")
    duo.ann.play("90 40 40", 300 * MS)
    duo.c.kill()
    duo.ann.play("90 50 40, 80 50 40", 10 * SECOND)
    assert second.sounding == {(0, 0x41)}
    assert duo.a.ask(ListSpareSourcesRequest())[0].alive == ["b:second"]
    duo.a.go("2", "ann")
    duo.ann.play("90 60 40", 300 * MS)
    assert second.take() == "c0 01, 90 41 40, 90 51 40, 80 51 40, c0 02, 90 62 40"
    duo.a.ask(RemoveSpareSourceRequest("b:second"))
    studio.run(SECOND)
    assert second.unsettled() == []


def test_a_spare_that_an_undo_brings_back_is_on_its_sound(studio, duo):
    second = studio.plug("b:second")
    duo.a.spare("b:second", "c:piano")
    duo.a.ask(RemoveSpareSourceRequest("b:second"))
    duo.a.go("Two")
    duo.a.undo()
    studio.run(SECOND)
    assert second.programs == {0: 3}


def test_a_spare_has_its_mains_delay_and_its_own_connection_too(studio, a):
    keys, synth = studio.patched(delay_ms=100, channels=[0])
    second = studio.plug("b:second")
    a.connect("keys", "b:second", channels=[9])
    a.spare("b:second", "b:synth")
    a.save("one", ("b:synth", "c0 01"))
    keys.play("90 40 40", 10 * MS)
    a.go("one")
    keys.play("99 24 40", SECOND)
    assert (synth.hex, second.hex) == ("90 40 40, c0 01", "90 40 40, c0 01, 99 24 40")


def test_a_loop_that_a_spare_closes_is_cut(studio, a):
    keys, synth = studio.plug("a:keys"), studio.plug("a:synth")
    for name in ("x", "y", "fx"):
        a.component("transpose", name)
    for ends in (("keys", "x"), ("x", "y"), ("y", "synth"), ("y", "fx")):
        a.connect(*ends, delay_ms=1)
    a.spare("a:x", "a:fx")
    keys.play("90 40 40, 80 40 40", 3 * SECOND)
    synth.take()
    studio.run(SECOND)
    assert (synth.hex, len(a.cut())) == ("", 1)


def test_a_loop_through_a_spares_thru_is_cut(studio, a):
    keys, piano = studio.plug("a:keys"), studio.plug("a:piano")
    studio.plug("b:second", thru_after=2 * MS)
    a.component("transpose", "up")
    for ends in (("keys", "up"), ("up", "piano"), ("b:second", "up")):
        a.connect(*ends)
    a.spare("b:second", "a:piano")
    a.ask(SwitchToSpareRequest("b:second"))
    keys.play("90 40 40, 80 40 40", 15 * SECOND)
    piano.take()
    studio.run(SECOND)
    assert (piano.hex, len(a.cut())) == ("", 1)
