"""A scene sounds the same however it is reached, and whenever its instrument is switched on."""

from random import Random

import pytest

from msnet import MS, SECOND, MsnetError
from msnet.show.model.records import SceneEntryMessage
from msnet.show.scenes.requests import EditSceneRequest

CUE = "f0 7f 01 02 01 01 f7"


@pytest.fixture
def rig(studio, a):
    """Only some of four scenes set the synth."""
    keys, synth = studio.patched()
    a.save("one", ("b:synth", "b0 00 02"), ("b:synth", "c0 01"), ("b:synth", "b0 07 64"))
    a.save("two", ("b:synth", "c1 02"), ("b:synth", CUE))
    a.save("three", ("b:synth", "b0 07 20"))
    a.save("four", ("b:synth", "b0 00 05"), ("b:synth", "c0 09"))
    studio.run(5 * SECOND)
    return keys, synth


def state(synth):
    return synth.programs, synth.controls


def test_a_jump_sends_what_the_scenes_before_it_would_have_but_no_cue(a, rig):
    a.go("three")
    assert state(rig[1]) == ({0: 1, 1: 2}, {(0, 0): 2, (0, 7): 0x20})
    assert "f0" not in rig[1].hex
    assert rig[1].hex.index("b0 00 02") < rig[1].hex.index("c0 01")


def test_stepping_from_the_top_sends_only_each_scenes_own_messages(a, rig):
    for name in ("one", "next", "next", "next"):
        a.go(name)
    assert rig[1].take() == f"b0 00 02, c0 01, b0 07 64, c1 02, {CUE}, b0 07 20, b0 00 05, c0 09"


def test_previous_puts_back_only_what_differs_and_fires_no_cue(a, rig):
    a.go("four")
    rig[1].take()
    a.go("previous")
    assert rig[1].take() == "b0 00 02, c0 01, b0 07 20"
    a.go("previous")
    assert rig[1].take() == "b0 07 64, c1 02"


def test_a_fader_that_the_player_moved_stays_at_the_next_step(a, rig):
    keys, synth = rig
    a.go("one")
    keys.play("b0 07 10", 300 * MS)
    a.go("next")
    assert synth.controls[0, 7] == 0x10


def test_a_jump_puts_that_fader_back(a, rig):
    keys, synth = rig
    a.save("five")
    a.save("six")
    a.go("four")
    keys.play("b0 07 10", 300 * MS)
    a.go("six")
    assert synth.controls[0, 7] == 0x20


def test_a_low_byte_keeps_the_high_byte_that_it_inherits(a, rig):
    a.save("five", ("b:synth", "b0 27 10"))
    a.go("one")
    a.go("five")
    assert (rig[1].controls[0, 7], rig[1].controls[0, 39]) == (0x20, 0x10)


def test_calling_a_scene_again_mends_an_instrument_behind_a_cable(a, rig):
    a.go("three")
    rig[1].programs.clear()
    a.go("three")
    assert rig[1].programs == {0: 1, 1: 2}


def test_the_echo_of_an_inherited_program_calls_no_scene(studio, a):
    studio.plug("a:board", thru_after=2 * MS)
    a.save("one", ("a:board", "c0 00"))
    a.save("two")
    a.trigger("board", programs=0)
    a.go("two")
    studio.run(2 * SECOND)
    assert a.scenes() == ["one", "two*"]


def test_an_instrument_that_is_replugged_gets_its_state_and_no_cue(studio, a, rig):
    a.go("two")
    rig[1].unplug()
    studio.run(10 * SECOND)
    synth = studio.plug("b:synth")
    studio.run(SECOND)
    assert (state(synth), "f0" in synth.hex) == (({0: 1, 1: 2}, {(0, 0): 2, (0, 7): 0x64}), False)


def test_a_host_that_is_switched_on_late_puts_its_instrument_on_the_sound(studio, a, rig):
    a.go("one")
    studio.hosts["b"].kill()
    studio.run(100 * SECOND)
    a.go("three")
    studio.run(100 * SECOND)
    rig[1].programs.clear(), rig[1].controls.clear()
    studio.hosts["b"].start()
    studio.run(10 * SECOND)
    assert state(rig[1]) == ({0: 1, 1: 2}, {(0, 0): 2, (0, 7): 0x20})


@pytest.mark.parametrize("has_rebooted", [False, True])
def test_a_power_cut_sends_the_state_again_and_a_crash_does_not(studio, a, rig, has_rebooted):
    a.go("two")
    rig[1].take()
    studio.hosts["b"].kill()
    studio.run(40 * SECOND)
    studio.hosts["b"].start(has_rebooted)
    studio.run(10 * SECOND)
    assert rig[1].hex == "b0 00 02, c0 01, b0 07 64, c1 02" * has_rebooted


def test_an_entry_message_is_edited_without_a_call(a, rig):
    a.go("one")
    rig[1].take()
    old, new = (SceneEntryMessage("b:synth", bytes([0xC1, n])) for n in (2, 7))
    a.ask(EditSceneRequest("two", added=(new,), removed=(old,)))
    with pytest.raises(MsnetError, match="does not send that"):
        a.ask(EditSceneRequest("two", removed=(old,)))
    assert (rig[1].take(), a.scenes()[0]) == ("", "one*")
    a.go("four")
    assert rig[1].programs[1] == 7


@pytest.mark.parametrize("seed", range(8))
def test_players_who_take_turns_on_instruments_each_keep_their_sound(studio, a, seed):
    random, instruments = Random(seed), [studio.plug(f"b:synth {number}") for number in range(3)]
    for player, part in enumerate(["Anna", "Ben"]):
        studio.plug(f"a:{part}")
        a.add_part(part, f"a:{part}")
        for number in range(6):  # the last three inherit the programs of the first
            address = instruments[(number + player) % 3].address
            a.connect(f"a:{part}", address)
            sends = [(address, f"c0 {player}{number}")] if number < 3 else []
            a.save(f"sound {number}", *sends, part=part)
            a.disconnect(f"a:{part}", address)
    places = [0, 0]
    a.go("sound 0", "Anna")
    a.go("sound 0", "Ben")
    for _ in range(40):
        player, place = random.randrange(2), random.randrange(6)
        if (place + player) % 3 == (places[1 - player] + 1 - player) % 3:
            continue  # the other is playing that one
        places[player] = place
        a.go(f"sound {place}", ["Anna", "Ben"][player])
        if random.random() < 0.2:
            (off := instruments.pop(number := random.randrange(3))).unplug()
            studio.run(3 * SECOND)
            instruments.insert(number, studio.plug(f"b:{off.name}"))
        studio.run(400 * MS)
        heard = [instruments[(place + who) % 3].hex[-5:] for who, place in enumerate(places)]
        assert heard == [f"c0 {who}{place % 3}" for who, place in enumerate(places)]
