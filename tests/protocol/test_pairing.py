"""The exchange between `invite` and `join`, in virtual time."""

from random import Random

import pytest
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from spake2 import SPAKE2_A

from msnet_protocol.pairing.code import PairingCode
from msnet_protocol.pairing.inviter import (
    MAX_ATTEMPTS,
    InvitationEndedNotice,
    MachineJoinedNotice,
    PairingCodeRefusedNotice,
)
from msnet_protocol.pairing.joiner import (
    JoinAcceptedNotice,
    JoinConfirmedNotice,
    NoInvitationFoundNotice,
    WrongPairingCodeNotice,
)
from msnet_protocol.pairing.wire import STEP_TIME, JoinRefusal, PairingMessage, PairingMessageKind
from msnet_protocol.units import MS, SECOND
from tests.rig.pairing import KEY, WELCOME, Room


def off_by_one(code):
    return code._replace(secret=(code.secret + 1) % 10**6)


@pytest.mark.parametrize(
    "typed",
    ["4821-0937", "48210937", " 4821 0937 ", "48 21 09 37", "4821\u20130937", "4821\xa0- 0937\n"],
)
def test_a_code_reads_as_people_type_it(typed):
    assert str(PairingCode.parse(typed)) == "4821-0937"


@pytest.mark.parametrize("typed", ["", "4821-093", "4821-09377", "4821-O937", "4821_0937"])
def test_what_is_no_code_is_refused(typed):
    with pytest.raises(ValueError, match="eight digits"):
        PairingCode.parse(typed)


@pytest.mark.parametrize("seed", range(8))
def test_several_machines_join_at_once_through_loss_and_duplicates(seed):
    room = Room(seed, loss=0.2, duplication=0.2, jitter=20)
    inviter = room.invite()
    joiners = [room.join(inviter.code, name) for name in ("one", "two", "three")]
    room.run(10 * SECOND)
    assert [each.news for each in joiners] == [
        [JoinAcceptedNotice(WELCOME, "inviter"), JoinConfirmedNotice()]
    ] * 3
    assert sorted(inviter.news[1:]) == [
        MachineJoinedNotice([name]) for name in ("one", "three", "two")
    ]


def test_a_recording_shows_neither_the_key_nor_a_name_and_its_replay_gains_nothing():
    room = Room()
    inviter = room.invite()
    room.join(inviter.code, "mellotron")
    room.run(3 * SECOND)
    recording = [datagram for _, datagram in room.sent]
    secrets = KEY, b"mellotron", b"abbey", inviter.code.password[2:]
    assert [each in b"".join(recording) for each in secrets] == [False] * 4
    room.sent.clear()
    for datagram in recording:
        room.switch.transmit(datagram, "thief", "inviter")
        room.run(SECOND)
    assert {
        datagram for _, datagram in room.sent if datagram[5] != PairingMessageKind.OFFER
    } <= set(recording)
    assert (len(inviter.applications), len(inviter.news)) == (1, 2)


def test_three_wrong_codes_end_the_invitation_whichever_digit_is_wrong():
    room = Room()
    inviter = room.invite()
    code = inviter.code
    for left, wrong in [(2, off_by_one(code)), (1, code._replace(tag=(code.tag + 1) % 100))]:
        joiner = room.join(wrong, f"try {left}")
        room.run(5 * SECOND)
        assert joiner.news == [WrongPairingCodeNotice(left)]
    last = room.join(off_by_one(code), "try 0")
    room.run(1200 * MS)
    late = room.join(code, "late")
    room.run(7 * SECOND)
    assert (last.news, late.news) == (
        [WrongPairingCodeNotice(0)],
        [NoInvitationFoundNotice(has_answered=False)],
    )
    assert inviter.news[1:] == [
        *(PairingCodeRefusedNotice(f"try {n}", n) for n in (2, 1, 0)),
        InvitationEndedNotice(False),
    ]


def test_guesses_that_come_at_once_are_still_only_three():
    room = Room()
    inviter = room.invite()
    guessers = [room.join(off_by_one(inviter.code), f"guess {n}") for n in range(8)]
    room.run(20 * SECOND)
    assert sum(isinstance(each.news[0], WrongPairingCodeNotice) for each in guessers) == 3


def test_an_invitation_ends_after_ten_minutes():
    room = Room()
    inviter = room.invite()
    room.run(597 * SECOND)
    in_time = room.join(inviter.code, "in time")
    room.run(4 * SECOND)
    late = room.join(inviter.code, "late")
    room.run(7 * SECOND)
    assert (in_time.news[-1], late.news) == (
        JoinConfirmedNotice(),
        [NoInvitationFoundNotice(has_answered=False)],
    )
    assert inviter.news[-1] == InvitationEndedNotice(is_expired=True)


def test_many_invitations_on_one_network_do_not_disturb_each_other():
    room = Room()
    inviters = [room.invite(f"inviter {n}") for n in range(20)]
    assert len({each.code.tag for each in inviters}) == 20
    joiners = [room.join(each.code, f"joiner {n}") for n, each in enumerate(inviters)]
    free = min(set(range(100)) - {each.code.tag for each in inviters})
    lost = room.join(PairingCode(free, 0), "lost")
    room.run(7 * SECOND)
    assert [each.news[1:] for each in inviters] == [
        [MachineJoinedNotice([each.address])] for each in joiners
    ]
    assert lost.news == [WrongPairingCodeNotice(None)]


def test_a_refusal_reaches_the_joiner_and_costs_no_try():
    room = Room()
    inviter = room.invite(answer=JoinRefusal("the name is taken."))
    joiners = [room.join(inviter.code, f"twin {n}") for n in range(4)]
    room.run(9 * SECOND)
    assert [each.news for each in joiners] == [[JoinRefusal("the name is taken.")]] * 4
    assert inviter.news[1:] == []


def test_a_flood_of_starts_is_bounded_and_each_answer_takes_the_same_time():
    room, random = Room(), Random(0)
    inviter = room.invite().side
    start, began_at, answered_at = inviter._id, room.world.now, []
    for now in range(began_at, began_at + 100 * SECOND, 10 * MS):
        answered_at += [now] * len(inviter.poll(now))
        flood = PairingMessage(PairingMessageKind.START, start, random.randbytes(8), bytes(33))
        inviter.receive(flood.encode(), "thief", now)
    assert answered_at == list(range(began_at + STEP_TIME, began_at + 100 * SECOND, STEP_TIME))
    assert len(inviter._attempts) == MAX_ATTEMPTS


def test_a_joiner_written_from_the_protocol_page_gets_the_key():
    room = Room()
    inviter, heard, attempt = room.invite(), [], b"12345678"
    room.switch.attach("own", lambda datagram, source: heard.append(datagram))

    def head(kind, invitation):
        return b"MSNJ\1" + bytes([kind]) + invitation + attempt

    def ask(datagram):
        room.switch.transmit(datagram, "own", None)
        room.run(SECOND)
        return heard.pop()

    def cipher(kind):
        return ChaCha20Poly1305(HKDF(SHA256(), 32, None, b"msnet pairing " + kind).derive(secret))

    offer = ask(head(1, bytes(8)) + b"\0")
    invitation, digits = offer[6:14], str(inviter.code).replace("-", "")
    assert offer == head(2, invitation) + bytes([int(digits[:2])])
    exchange = SPAKE2_A(digits.encode(), b"msnet join " + attempt, b"msnet invite " + invitation)
    secret = exchange.finish(ask(head(3, invitation) + exchange.start())[22:])
    proof = cipher(b"PROOF").encrypt(bytes(12), b"\2\0032.0\0\1\4rack", head(5, invitation))
    answer = ask(head(5, invitation) + proof)
    welcome = cipher(b"ANSWER").decrypt(bytes(12), answer[22:], head(6, invitation))
    assert welcome == b"\1" + KEY + b"\5abbey\5stage\x55\xb5\0"
    done = cipher(b"DONE").encrypt(bytes(12), b"", head(8, invitation))
    thanks = ask(head(8, invitation) + done)
    assert cipher(b"THANKS").decrypt(bytes(12), thanks[22:], head(9, invitation)) == b""
    assert inviter.news[-1] == MachineJoinedNotice(["rack"])
