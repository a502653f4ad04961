"""RTP-MIDI sessions with models of real peers."""

from random import Random

import pytest

from msnet_protocol.bridge import FULL, MAX_PEERS, NOT_ALLOWED
from msnet_protocol.rtp.participant import RtpEndpoint
from msnet_protocol.units import MS, SECOND
from tests.rig.bridged import Allowing
from tests.rig.gear import Board, Rtpmidid, Stage

BOARD = "10.0.0.2", 5004


def bridge(**options):
    return RtpEndpoint("net", 0xBEEF, 5 * MS, Random(0), **options)


@pytest.fixture
def stage():
    return Stage(bridge())


@pytest.fixture(params=["it invites", "we invite"])
def join(request, stage):
    def join(board):
        board.invite() if request.param == "it invites" else stage.machine.invite([BOARD])
        stage.run(3)
        return board

    return join


def plays_both_ways(stage, board):
    stage.dated.clear()
    board.heard.clear()
    board.play("c0 01")
    stage.play("c0 02")
    return (stage.heard, board.heard) == (["c0 01"], ["c0 02"])


@pytest.mark.parametrize("seconds", [6, 45, 70])
def test_a_break_releases_notes_at_both_ends_and_the_session_goes_on(stage, join, seconds):
    board = join(Board(stage))
    board.play("90 3c 40")
    stage.play("91 3e 40", "b1 40 7f", wait=1.5)
    stage.cut(seconds, lambda: stage.play("81 3e 40", "b1 40 00", "c1 07"))
    assert (stage.heard, stage.present) == (["90 3c 40", "80 3c 40"], {})
    assert [each.is_silent for each in stage.machine.report()] == [True]
    stage.run(0.6)
    assert {"81 3e 40", "b1 40 00", "c1 07"} == set(board.heard[2:])
    assert (stage.present, plays_both_ways(stage, board)) == ({0: "Pedal"}, True)


def test_a_board_that_reboots_with_the_same_numbers_is_heard(stage, join):
    board = join(Board(stage))
    for message in ["90 3c 40", *["b0 07 01"] * 20]:
        board.play(message)
    board.boot()
    join(board)
    assert (stage.heard[-1], plays_both_ways(stage, board)) == ("80 3c 40", True)


def test_after_our_restart_a_board_is_told_to_begin_again(stage, join):
    board = join(Board(stage))
    stage.boot(bridge())
    board.play("c0 01")
    assert board.known == set()
    assert plays_both_ways(stage, join(board))


def test_a_board_that_holds_our_old_session_is_invited_all_the_same(stage):
    (board := Board(stage)).invite()
    stage.boot(bridge())
    stage.machine.invite([BOARD])
    stage.run(0.1)
    assert plays_both_ways(stage, board)


def test_a_board_is_followed_to_a_new_address_and_a_stranger_with_its_ssrc_is_not(stage, join):
    board = join(Board(stage))
    board.play("f8")
    board.host = "10.0.0.9"
    stage.run(3)
    stranger = Board(stage, "10.0.0.3")
    stranger.known.add(b"\0\0\xbe\xef")
    stranger.play("c0 09")
    assert (stage.heard, plays_both_ways(stage, board), stranger.heard) == (["f8"], True, [])


def test_after_we_have_moved_a_silent_session_is_begun_anew(stage):
    Board(stage)
    stage.machine.invite([BOARD])
    stage.run(2)
    stage.machine.handle_address_change(stage.now)
    stage.cut(6)
    stage.run(4)
    assert stage.present == {1: "Pedal"}


@pytest.mark.parametrize("place", [("10.0.0.3", "Pedal", 5004), ("10.0.0.2", "Pedal", 6004)])
def test_two_boards_with_the_same_numbers_are_two_peers(stage, place):
    boards = Board(stage), Board(stage, *place)
    for board in boards:
        board.invite()
    for number, board in enumerate(boards):
        board.play(f"9{number} 3c 40")
    stage.play("c0 01", wait=10)
    assert (stage.heard, len(stage.present)) == (["90 3c 40", "91 3c 40"], 2)
    assert [board.heard for board in boards] == [["c0 01"]] * 2


def test_a_peer_that_comes_back_on_other_ports_gets_the_note_offs_that_it_missed(stage):
    (peer := Rtpmidid(stage)).invite()
    stage.play("90 3c 40", wait=2)
    stage.cut(45, lambda: stage.play("80 3c 40"))
    peer.ports = 7000, 7001
    peer.invite()
    assert (peer.heard, len(stage.machine.report())) == (["90 3c 40", "80 3c 40"], 1)


@pytest.mark.parametrize(("journal", "is_misled"), [("auto", False), ("on", True)])
def test_a_peer_that_misreads_journals_gets_none(journal, is_misled):
    stage = Stage(bridge(journal=journal))
    (peer := Rtpmidid(stage)).invite()
    played = [f"{kind}{channel} 3c 40" for _ in range(8) for kind in "98" for channel in range(3)]
    for message in played:
        stage.play(message, wait=0)
    stage.run(1)
    assert (peer.heard != played) == is_misled


@pytest.mark.parametrize(("journal", "name"), [("off", "Pedal"), ("auto", "AppleMIDI-ESP32")])
def test_no_journal_goes_by_the_flag_or_to_a_board_by_its_name(journal, name):
    stage = Stage(bridge(journal=journal))
    Board(stage, name=name).invite()
    stage.play("90 3c 40", wait=3)
    assert [data[12:].hex() for data, _ in stage.sent if data[0] == 0x80] == ["03903c40"]


def test_events_that_are_stamped_ahead_play_at_their_times_and_hold_up_none(stage, join):
    board, start = join(Board(stage)), stage.now
    for program, ahead in enumerate([3 * SECOND, 1900 * MS, 0]):
        board.play(f"c0 0{program}", ahead, wait=0)
    stage.run(4)
    assert stage.heard == ["c0 02", "c0 01", "c0 00"]
    dates = [date - start - 5 * MS for date, _ in stage.dated]
    assert dates == pytest.approx([0, 1900 * MS, 3 * SECOND], abs=500)


def test_a_lost_invitation_to_the_data_port_is_repeated_there_and_goodbye_goes_to_both(stage):
    def said(command):
        return [port for data, (_, port) in stage.sent if data[2:4] == command]

    Board(stage)
    stage.passes = lambda data, address: address[1] == 5004 or len(said(b"IN")) > 2
    stage.machine.invite([BOARD])
    stage.run(1.5)
    assert (said(b"IN"), stage.machine.failure_of(BOARD)) == ([5004, 5005, 5005], None)
    stage.sent.clear()
    stage.machine.leave()
    stage.run(0)
    assert said(b"BY")[:2] == [5004, 5005]


@pytest.mark.parametrize(
    ("open_port", "why"), [(0, "Check its address"), (5004, "second port, 5005")]
)
def test_an_invitation_says_why_it_fails(stage, open_port, why):
    Board(stage)
    stage.passes = lambda data, address: address[1] == open_port
    stage.machine.invite([BOARD])
    for _ in range(5):
        stage.run(3.5)
        assert why in stage.machine.failure_of(BOARD)


def test_only_those_allowed_join_and_none_displaces_another():
    stage = Stage(bridge(admission=Allowing(lambda host: host != "10.0.1.0")))
    for number in range(MAX_PEERS + 2):
        Board(stage, f"10.0.1.{number}", f"{number}").invite()
    assert list(stage.present.values()) == [f"{number + 1}" for number in range(MAX_PEERS)]
    assert stage.turned_away == [NOT_ALLOWED, FULL]


def test_round_trip_and_loss_are_reported(stage, join):
    board = join(Board(stage))
    for number in range(300):
        board.sequence += number % 9 == 0
        board.play("f8", wait=0.001)
    (report,) = stage.machine.report()
    assert (report.round_trip, report.loss) == (
        pytest.approx(400, abs=100),
        pytest.approx(0.1, abs=0.01),
    )


def test_a_goodbye_on_both_ports_ends_only_its_own_session(stage):
    boards = Board(stage), Board(stage, port=6004)
    for board in boards:
        board.invite()
    for side in (0, 1):
        boards[0]._exchange(b"BY", 0, side)
    stage.run(1)
    assert plays_both_ways(stage, boards[1])


def test_what_would_do_harm_twice_is_not_said_again_after_a_break(stage, join):
    board = join(Board(stage))
    stage.play("b0 7b 00", "b0 65 00", "b0 64 00", "b0 60 00", "fa", wait=0.001)
    board.heard.clear()
    stage.cut(3)
    stage.run(2)
    assert board.heard == ["b0 65 00", "b0 64 00"]


def test_a_gap_drops_the_notes_that_are_stamped_ahead_and_keeps_the_settings(stage, join):
    board = join(Board(stage))
    for message in ("90 3c 40", "c0 05"):
        board.play(message, ahead=500 * MS)
    board.sequence += 1
    board.play("f8", wait=1)
    assert stage.heard == ["f8", "c0 05"]
