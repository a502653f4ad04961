"""Against byte sequences worked out from the specification's layouts."""

import pytest

from msnet import MS, Event
from msnet_protocol.bridge import Heard, Joined, Lost, Trouble
from msnet_protocol.midi import ump
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi2.endpoint import Midi2Endpoint

PEER = ("10.0.0.2", 5673)
INVITATION, ACCEPTED = "01020100 44534b00 49443100", "10030200 53747564 696f0000 69640000"


class Talk:
    def __init__(self):
        self.endpoint, self.now, self.notices = Midi2Endpoint("Studio", "id"), 0, []

    def __call__(self, commands="", wait=0):
        if commands:
            self.endpoint.receive(b"MIDI" + bytes.fromhex(commands), PEER, 0, self.now)
        self.now += wait
        self.endpoint.poll(self.now)
        datagrams, notices = self.endpoint.mailbox.take()
        self.notices += notices
        assert all(datagram.data.startswith(b"MIDI") for datagram in datagrams)
        return " | ".join(datagram.data[4:].hex(" ", 4) for datagram in datagrams)

    @property
    def heard(self):
        return [e.raw.hex() for n in self.notices if isinstance(n, Heard) for e in n.events]


@pytest.fixture
def talk():
    talk = Talk()
    assert talk(INVITATION) == talk(INVITATION) == ACCEPTED
    assert talk.notices == [Joined(0, "DSK")]
    return talk


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("20010000 12345678", "21010000 12345678"),
        ("f0000100", "f1000000"),
        ("ff010000 20903c40", "f0000500"),
        ("55000000", "8f010100 55000000"),
        ("02080000" + "00" * 32, "f0004100"),
        (ACCEPTED, "f0000600"),
    ],
)
def test_answers_outside_a_session(command, answer):
    assert Talk()(command) == answer


def test_each_command_carries_the_two_before_it_and_can_be_asked_for_again(talk):
    for note in range(4):
        talk.endpoint.send(0, Event(bytes([0x90, note, 0x40]), 0, port=2))
        last = talk()
    assert last == "ff010001 22900140 ff010002 22900240 ff010003 22900340"
    assert talk("80010000 00010000") == "ff010000 22900040"
    assert talk("80010009 00010000") == "81010100 00090000"
    assert talk(wait=10 * MS).endswith("ff000004")


def test_a_gap_is_asked_for_and_repeats_are_dropped(talk):
    assert (
        talk("ff010000 20903c40 ff010000 20903c40 ff010002 10f80000", wait=10 * MS)
        == "80010001 00010000"
    )
    talk("ff020001 30027d01 00000000")
    assert talk.heard == ["903c40", "f07d01f7", "f8"]


def test_a_gap_that_cannot_be_filled_releases_the_notes(talk):
    talk("ff010001 10f80000", wait=10 * MS)
    talk("8f010100 80010000")
    assert (talk.notices[1], talk.heard) == (Lost(0), ["f8"])


def test_a_reset_starts_both_directions_from_zero(talk):
    talk("ff010000 10f80000")
    assert talk("82000000") == "83000000"
    talk("ff010000 10fa0000")
    assert talk.heard == ["f8", "fa"]


def test_midi_2_packets_keep_their_full_resolution(talk):
    talk("ff020000 41903c00 00010000")
    (event,) = talk.notices[-1].events
    assert (event.type, event.port, to_plain(event)[0].raw) == ("ump", 1, b"\x90\x3c\x01")
    talk.endpoint.send(0, event)
    assert talk() == "ff020000 41903c00 00010000"


def test_a_host_that_demands_authentication_is_refused_and_the_user_is_told():
    talk = Talk()
    talk.endpoint.invite([PEER])
    assert talk() == "01030200 53747564 696f0000 69640000"
    assert talk("12060100" + "41" * 16 + "44534b00 49443100", wait=5000 * MS) == "f0004500"
    assert isinstance(talk.notices[0], Trouble)


@pytest.mark.parametrize(
    ("value", "bits", "wider", "scaled"),
    [
        (0, 7, 16, 0),
        (0x40, 7, 16, 0x8000),
        (0x7F, 7, 16, 0xFFFF),
        (0x57, 7, 16, 0xAEBA),
        (0x3FFF, 14, 32, 2**32 - 1),
    ],
)
def test_scaling(value, bits, wider, scaled):
    assert ump.widen(value, bits, wider) == scaled


def round_trip(*messages):
    widener = ump.Widener()
    return [
        raw
        for message in messages
        for packet in widener.widen(message, 0)
        for raw in ump.to_midi1(packet)
    ]


def test_every_channel_message_survives_the_round_trip():
    for status in (0x80, 0x91, 0xA2, 0xB3, 0xC4, 0xD5, 0xEF):
        for first in range(128):
            for second in range(1 if status in (0xC4, 0xD5) else 128):
                raw = bytes([status, first, second][: 2 if status in (0xC4, 0xD5) else 3])
                if status == 0x91 and not second:
                    assert round_trip(raw) == [bytes([0x81, first, 64])]
                elif status != 0xB3 or first not in (0, 32, 6, 38, 98, 99, 100, 101):
                    assert round_trip(raw) == [raw]


def test_banks_and_parameters_survive_as_wholes():
    bank = [b"\xb0\x00\x01", b"\xb0\x20\x02", b"\xc0\x03"]
    assert round_trip(*bank) == bank
    for registered in (True, False):
        parameter = ump.parameter_messages(5, registered, 130, 9000)
        assert round_trip(*parameter)[-4:] == parameter
