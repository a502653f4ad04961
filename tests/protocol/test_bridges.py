"""What holds for RTP-MIDI and Network MIDI 2.0 alike."""

import pytest

from tests.rig.bridged import Bridged, midi2, rtp
from tests.rig.synth import Synth
from tests.rig.virtual import MS, SECOND, dump

pytestmark = pytest.mark.parametrize("make", [rtp, midi2])


def test_all_crosses_in_order(make):
    pair = Bridged(make)
    sent = [
        bytes.fromhex(text) for text in ("90 3c 40", "90 3c 00", "f8", "f2 01 02", "c0 01", "f0 f7")
    ]
    sent += [dump(size) for size in (7, 8, 9, 14, 699, 700, 701, 702, 703, 1402, 1403, 100_000)]
    for raw in sent:
        pair.play(raw, wait=0)
    pair.world.run(SECOND)
    assert pair.heard == sent
    assert max(len(data) for data, _ in pair.sent) <= 1400


@pytest.mark.parametrize("seed", range(10))
def test_at_10_percent_loss_nothing_sticks_and_controllers_end_right(make, seed):
    pair = Bridged(make, seed)
    pair.loss, random = 0.1, pair.world.random
    played, synth = Synth(), Synth()
    for _ in range(200):
        note, value = random.randrange(128), random.randrange(128)
        setting = random.choice(
            [
                [0xB0, random.choice([0, 7, 64]), value],
                [0xC0, value],
                [0xE0, 1, value],
                [0xD0, value],
            ]
        )
        for message in ([0x90, note, 64], setting, [0x80, note, 64]):
            played.hear(bytes(message))
            pair.play(bytes(message))
    pair.world.run(3 * SECOND)
    for raw in pair.heard:
        synth.hear(raw)
    assert (synth.sounding, synth.controls) == (set(), played.controls)
    assert last_of_each_kind(synth) == last_of_each_kind(played)


def last_of_each_kind(synth):
    """Of program, pressure and bend."""
    return {raw[0]: raw for raw in synth.heard if raw[0] >= 0xC0}


def test_a_sysex_that_lost_a_piece_is_never_delivered(make):
    pair = Bridged(make)
    pair.loss = 0.3
    for _ in range(40):
        pair.play(dump(2000), wait=100 * MS)
    assert set(pair.heard) == {dump(2000)}


@pytest.mark.parametrize("side", [0, 1])
def test_a_session_resumes_after_either_end_restarts(make, side):
    pair = Bridged(make)
    pair.play("90 3c 40", wait=SECOND)
    pair.machines[side] = make("again", 3)
    pair.machines[0].invite([("1", 5004)])
    pair.poll(side)
    pair.world.run(7 * SECOND)
    pair.play("f8")
    assert pair.heard[-1] == b"\xf8"


def test_the_notes_of_a_peer_that_vanishes_are_released(make):
    pair = Bridged(make)
    pair.play("90 3c 40")
    pair.loss = 1
    pair.world.run(6 * SECOND)
    assert pair.heard == [b"\x90\x3c\x40", b"\x80\x3c\x40"]


def test_two_that_invite_each_other_have_one_session(make):
    pair = Bridged(make)
    for _ in range(2):  # one after the other, and then both at once
        for side in (0, 1):
            pair.machines[side].invite([(str(1 - side), 5004)])
            pair.poll(side)
        pair.world.run(20 * SECOND)
        pair.dated.clear()
        for peer in pair.machines[0].backlogs():
            pair.peers[0] = peer
            pair.play("f8")
        assert (pair.heard, pair.machines[1].failure_of(("0", 5004))) == ([b"\xf8"], None)
        pair.machines = [make("one", 3), make("two", 4)]
