import pytest

from msnet_protocol.rtp import wire
from msnet_protocol.rtp.history import History
from msnet_protocol.rtp.recovery import Recovery
from tests.rig.bridged import Bridged, rtp
from tests.rig.virtual import MS, SECOND

HEADER = "80 61 0001 00000002 00000003"


@pytest.mark.parametrize(
    ("section", "commands"),
    [
        ("03 903c40", [(0, "903c40")]),
        ("80 09 903c40 00f8 8100 3e40", [(0, "903c40"), (0, "f8"), (128, "903e40")]),
        ("24 05 c001 07", [(5, "c001")]),
        ("07 f07d01f0 00 f7f4", [(0, "f07d01f0"), (0, "f7f4")]),
    ],
)
def test_command_sections_worked_out_from_the_rfc(section, commands):
    packet = wire.decode(bytes.fromhex(HEADER + section))
    assert [(tick, raw.hex()) for tick, raw in packet.commands] == commands


def test_a_journal_worked_out_from_the_rfc():
    history = History(7)
    for message in ("b1 00 02", "c1 05", "e1 01 40", "91 3c 40", "81 09 40"):
        history.follow(bytes.fromhex(message), 7, 0)
    expected = "20 0007  0810 d8  058200  00 0002  0140  01 11 3cc0 40"
    assert history.journal(8, 0) == bytes.fromhex(expected)


def test_the_chapters_that_we_do_not_apply_are_skipped():
    recovery, heard = Recovery(), []
    for message in ("90 09 40", "b0 40 7f"):
        recovery.follow(bytes.fromhex(message))
    system, controls, parameters, notes = "2003 05", "00 4082", "0005 000000", "00 11 40"
    journal = f"60 0001 {system} 0015 6f {controls} {parameters} {notes} 00 0901 33 00 0902"
    for raw in recovery.recover(bytes.fromhex(journal)):
        recovery.follow(raw)
        heard.append(raw.hex(" "))
    assert heard == ["b0 40 00", "80 09 40", "d0 33"]


def test_feedback_trims_the_journal():
    pair = Bridged(rtp)
    for control in range(40, 60):
        pair.play(bytes([0xB0, control, 1]), wait=MS)
    longest = max(len(data) for data, _ in pair.sent)
    pair.world.run(SECOND)
    pair.sent.clear()
    pair.play("f8", wait=0)
    assert (longest > 55, len(wire.decode(pair.sent[0][0]).journal)) == (True, 3)


def test_events_play_by_their_time_stamps():
    pair = Bridged(rtp)
    pair.jitter, start = 4 * MS, pair.world.now
    for _ in range(300):
        pair.play("f8")
    pair.world.run(SECOND)
    assert [date - start for date, _ in pair.dated] == pytest.approx(
        [n * 10 * MS + 5 * MS for n in range(300)], abs=500
    )
