"""A chase, or a repair, leaves an instrument as playing from the top would."""

from random import Random

import pytest

from msnet_protocol.lan.recovery.route_state import RouteMidiState
from msnet_protocol.midi.chase import chase_from
from msnet_protocol.midi.event import Event
from tests.rig.gear_models import ParameterSynth

THIRTY_NRPNS = ", ".join(f"b0 63 01, b0 62 {n:02x}, b0 06 {n:02x}" for n in range(30))
UPPER_ZONE = "bf 65 00, bf 64 06, bf 06 07"
PIECES = {
    "30 NRPNs": THIRTY_NRPNS,
    "half an RPN": "b0 65 00, b0 64 01, b0 63 05, b0 62 06, b0 06 01, b0 64 00, b0 06 0c",
    "an increment": "b0 65 00, b0 64 00, b0 06 02, b0 60 00, b0 60 00, b0 61 00",
    "increments alone": "b0 63 01, b0 62 02, b0 61 00, b0 61 00",
    "a low byte first": "b0 63 01, b0 62 02, b0 26 05, b0 06 09, b0 27 03, b0 07 04",
    "an upper zone": f"{UPPER_ZONE}, be 65 00, be 64 00, be 06 18",
    "a zone after its range": f"be 65 00, be 64 00, be 06 18, {UPPER_ZONE}",
    "a bank for later": "b0 00 01, c0 05, b0 00 02",
}


def state_after(messages, high_byte_resets):
    synth = ParameterSynth(high_byte_resets)
    for raw in messages:
        synth.hear(raw)
    return synth.state


def chase(messages):
    return [e.raw for e in chase_from([*map(Event, messages), Event(b"\xf6", 1)], 1)][:-1]


def repair(sent, heard):
    sender, receiver = RouteMidiState(), RouteMidiState()
    for playing, messages in ((sender, sent), (receiver, heard)):
        for raw in messages:
            playing.follow(raw)
    cures = [raw for state in sender.restate() for raw, _ in receiver.repair(state)]
    assert [raw for state in sender.restate() for raw, _ in receiver.repair(state)] == []
    return cures


@pytest.mark.parametrize("name", PIECES)
@pytest.mark.parametrize("high_byte_resets", [False, True])
def test_a_chase_and_a_repair_set_what_the_piece_did(name, high_byte_resets):
    piece = [bytes.fromhex(each) for each in PIECES[name].split(",")]
    wanted = state_after(piece, high_byte_resets)
    assert state_after(chase(piece), high_byte_resets) == wanted
    for cut in range(len(piece)):
        assert state_after(piece[:cut] + repair(piece, piece[:cut]), high_byte_resets) == wanted


def random_piece(random):
    def message():
        control = random.choice([0, 32, 7, 39, 6, 6, 38, 74, 98, 99, 100, 101])
        value = random.choice([0, 6] if control > 97 else [1, 2, 3])
        channel = random.choice([0, 1, 15])
        return bytes(
            [0xC0 | channel, value] if random.random() < 0.1 else [0xB0 | channel, control, value]
        )

    return [message() for _ in range(random.randrange(80))]


@pytest.mark.parametrize("seed", range(300))
def test_a_chase_of_any_piece_sets_what_it_did(seed):
    piece = random_piece(Random(seed))
    assert state_after(chase(piece), True) == state_after(piece, True)


def test_a_repair_of_a_thousand_parameters_fits_its_packets():
    sender = RouteMidiState()
    for number in range(1000):
        for control, value in ((99, number >> 7), (98, number & 127), (6, 1), (38, 2)):
            sender.follow(bytes([0xB0, control, value]))
    states, receiver = list(sender.restate()), RouteMidiState()
    assert max(map(len, states)) < 1000
    assert len(state_after([raw for s in states for raw, _ in receiver.repair(s)], True)) == 1003
