"""Against byte sequences worked out from the specification's layouts."""

from random import Random

import pytest

from msnet import MS, SECOND, Event
from msnet_protocol.bridge import PeerEventsNotice, PeerJoinedNotice, PeerLostPacketsNotice
from msnet_protocol.midi import ump
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi2.authentication import Credentials, digest
from msnet_protocol.midi2.endpoint import Midi2Endpoint
from msnet_protocol.midi2.wire import Midi2EndpointIdentity
from tests.rig.bridged import Allowing
from tests.rig.gear import Stage, Windows, Zephyr

PEER = ("10.0.0.2", 5673)
INVITATION, ACCEPTED = "01020100 44534b00 49443100", "10030200 53747564 696f0000 69640000"


def bridge(**options):
    return Midi2Endpoint(Midi2EndpointIdentity("Studio", "id"), Random(0), **options)


class Talk:
    def __init__(self, is_client=False, **options):
        self.endpoint, self.now, self.notices = bridge(**options), 0, []
        self.socket, self.peer = int(is_client), PEER
        self.endpoint.invite([PEER] * is_client)

    def __call__(self, commands="", wait=0):
        if commands:
            datagram = b"MIDI" + bytes.fromhex(commands)
            self.endpoint.receive(datagram, self.peer, self.socket, self.now)
        self.now += wait
        self.endpoint.poll(self.now)
        datagrams, notices = self.endpoint.mailbox.take()
        self.notices += notices
        assert all(datagram.data.startswith(b"MIDI") for datagram in datagrams)
        return " | ".join(datagram.data[4:].hex(" ", 4) for datagram in datagrams)

    @property
    def heard(self):
        return [
            e.raw.hex() for n in self.notices if isinstance(n, PeerEventsNotice) for e in n.events
        ]


@pytest.fixture
def talk():
    talk = Talk()
    assert talk(INVITATION) == f"{ACCEPTED} | ff000000 | 20010000 00000000"
    assert (talk("21010000 00000000"), talk(INVITATION)) == ("", ACCEPTED)
    assert talk("82000000") == "83000000"  # so that the tests count from 0
    del talk.notices[1:]
    assert talk.notices == [PeerJoinedNotice(0, "DSK")]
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
        ("11000000", "8f010200 11000000"),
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
    assert (talk.notices[1], talk.heard) == (PeerLostPacketsNotice(0), ["f8"])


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


def test_discovery_is_answered_as_windows_asks_it_and_is_not_routed(talk):
    def answers(sequence, *words):
        said = (
            talk(f"ff04{sequence:04x}" + "".join(words).ljust(32, "0")).split("ff")[-1].split()[1:]
        )
        return [
            " ".join(said[at : at + 4]).replace(" 00000000", "") for at in range(0, len(said), 4)
        ]

    assert answers(0, "f0000101", "0000001f") == [
        "f0010101 81000300",
        "f0020000 007d0000",
        "f0035374 7564696f",
        "f0046964",
        "f0060100",
    ]
    assert answers(1, "f010ff03") == ["f0118033 00010000", "f0120053 74756469 6f000000"]
    assert (answers(2, "f0050200"), talk.heard) == (["f0060200"], [])
    talk.endpoint.send(0, Event(b"\x90\x3c\x7f"))
    assert talk().endswith("40903c00 ffff0000")
    answers(3, "f0050100")
    talk.endpoint.send(0, Event.make("ump", data=bytes.fromhex("43903c00 80000000")))
    assert talk().endswith("23903c40")


SECRET_DIGEST = "676ebe82587ceca8f82fc333d787951eec2b00ad31613cc4db18cf27373afb82"
USER_DIGEST = "3a2d5ebeef92e8463535c27fb4b7b3e2d1acf57a844c6d0808e041c102b7ff1a"
CREDENTIALS = Credentials("5483", {"Rosa": "RPBqBno"})


@pytest.mark.parametrize(
    ("code", "nonce", "proof"),
    [
        ("12", b"nUWrn*@#$hjfwnkL", f"02080000{SECRET_DIGEST}"),
        ("13", b"XI|~=NNRVaD;XCPL", f"03090000{USER_DIGEST}{b'Rosa'.hex()}"),
    ],
)
def test_a_client_answers_the_two_examples_of_the_specification(code, nonce, proof):
    talk = Talk(is_client=True, credentials=CREDENTIALS)
    assert talk() == "01030203 53747564 696f0000 69640000"
    assert talk(f"{code}060100 {nonce.hex()} 44534b00 49443100").replace(" ", "") == proof
    assert talk(f"{code}060101 {nonce.hex()} 44534b00 49443100", wait=9 * SECOND) == "f0008000"
    assert "is wrong" in talk.endpoint.failure_of(PEER)


def test_a_host_answers_wrong_guesses_ever_more_slowly_and_then_a_right_one():
    talk = Talk(credentials=CREDENTIALS)
    assert talk(INVITATION) == "f0004500"
    waits = []
    for port in range(6):  # another port does not help
        talk.peer = PEER[0], port
        challenge = bytes.fromhex(talk("01020102 44534b00 49443100"))
        assert (challenge[:4].hex(), challenge[4:20].isascii()) == ("13070200", True)
        right, asked_at = (
            f"03090000 {digest(challenge[4:20], 'RosaRPBqBno').hex()} 526f7361",
            talk.now,
        )
        answer = talk(f"03090000 {'00' * 32} 526f7361")
        while not answer:
            answer = talk(right, wait=10 * MS)
        assert answer.startswith("13070201")
        waits.append((talk.now - asked_at) // MS)
    assert waits == [100, 200, 400, 800, 1600, 3200]
    assert (talk.endpoint.report(), talk(right).startswith(ACCEPTED)) == ([], True)


def test_without_the_secret_nobody_ends_a_session_by_inviting_in_its_name():
    talk = Talk(credentials=CREDENTIALS)
    nonce = bytes.fromhex(talk("01020101 44534b00 49443100"))[4:20]
    talk(f"02080000 {digest(nonce, '5483').hex()} ff010000 10f80000")
    talk(f"01020101 44534b00 49443100 02080000 {'00' * 32} ff010001 10fa0000")
    assert (talk.heard, len(talk.endpoint.report())) == (["f8", "fa"], 1)


@pytest.mark.parametrize(
    ("answer", "said", "why"),
    [
        ("12060100" + "41" * 16 + "44534b00 49443100", "f0008000", "Give --secret-file"),
        ("13060100" + "41" * 16 + "44534b00 49443100", "f0008000", "Give --users-file"),
        ("f0004500", "f1000000", "demands a secret or a password"),
        ("f0020000" + b"no room\0".hex(), "f1000000", 'It says: "no room"'),
        ("11020100 44534b00 49443100", "", "waits for its user"),
    ],
)
def test_a_refusal_is_told_in_words(answer, said, why):
    talk = Talk(is_client=True)
    assert talk() == "01030200 53747564 696f0000 69640000"
    assert (talk(answer, wait=4 * SECOND), why in talk.endpoint.failure_of(PEER)) == (said, True)


def test_an_address_that_is_not_allowed_is_declined():
    assert Talk(admission=Allowing(lambda host: False))(INVITATION) == "f0004200"


def joined(model, client_port=40_000):
    stage = Stage(bridge(), (5673, client_port))
    stage.machine.invite([PEER])
    return stage, model(stage)


@pytest.mark.parametrize("what", ["our restart", "a break", "its restart"])
@pytest.mark.parametrize("model", [Windows, Zephyr])
def test_a_host_hears_all_after(model, what):
    stage, host = joined(model)
    played = [f"b0 07 {value:02x}" for value in range(100)]
    for _ in range(2):
        stage.run(3)
        host.heard.clear()
        for message in played:
            stage.play(message)
        assert host.heard == played
        if what == "our restart":
            stage.boot(bridge(), (5673, stage.ports[1] + 1))
            stage.machine.invite([PEER])
        else:
            stage.cut(6) if what == "a break" else host.boot()


@pytest.mark.parametrize("is_first_refusal_lost", [False, True])
def test_zephyr_gets_a_first_chord_whole_and_once(is_first_refusal_lost):
    stage, zephyr = joined(Zephyr)
    stage.passes = lambda data, address: not (is_first_refusal_lost and data[4] == 0x8F)
    stage.run(0.0005 + 0.01 * is_first_refusal_lost)
    stage.passes = lambda data, address: True
    stage.play(*(chord := [f"90 {note:02x} 40" for note in range(30, 70)]), wait=3)
    assert zephyr.heard == chord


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
    widener = ump.Midi2Upscaler()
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


@pytest.mark.parametrize(
    ("options", "joins"),
    [
        ({}, True),
        ({"admission": Allowing(lambda host: False)}, False),
        ({"credentials": Credentials("x")}, False),
    ],
)
def test_an_answer_from_another_address_counts_only_where_anyone_may_join(options, joins):
    talk = Talk(is_client=True, **options)
    talk()
    talk.peer = "10.9.9.9", PEER[1]
    talk(ACCEPTED)
    assert bool(talk.endpoint.report()) == joins


def test_our_own_challenge_is_not_answered_for_a_host_that_we_invite():
    talk = Talk(is_client=True, credentials=Credentials("x"))
    talk()
    talk.socket = 0
    challenge = talk(INVITATION[:6] + "01" + INVITATION[8:])
    talk.socket = 1
    assert (challenge[:2], talk(challenge)) == ("12", "")


def test_a_listener_that_invites_again_later_begins_anew(talk):
    talk(wait=3 * SECOND)
    assert "| ff000000 |" in talk(INVITATION)


def test_a_datagram_full_of_requests_draws_one_retransmission(talk):
    talk(wait=SECOND)
    assert talk("80010000 00010000" * 100) == "ff000000"
