import pytest

from msnet_protocol.midi.event import Event
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.history import RtpJournalWriter
from msnet_protocol.rtp.recovery import RtpJournalReader
from tests.rig.bridged import Bridged, rtp
from tests.rig.deep_synth import DeepSynth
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
    history = RtpJournalWriter(7)
    for message in ("b1 00 02", "c1 05", "e1 01 40", "91 3c 40", "81 09 40"):
        history.follow(bytes.fromhex(message), 7, 0)
    expected = "20 0007  0810 d8  058200  00 0002  0140  01 11 3cc0 40"
    assert history.journal(8, 0) == bytes.fromhex(expected)


def test_a_journal_of_every_chapter_as_another_sender_may_code_it():
    recovery = RtpJournalReader()
    for message in ("90 09 40", "b0 40 7f"):
        recovery.follow(bytes.fromhex(message))
    system, controls, parameters, notes = "2003 05", "00 4082", "0005 000000", "00 11 40"
    journal = f"60 0001 {system} 0015 6f {controls} {parameters} {notes} 00 0901 33 00 0902"
    heard = [raw.hex(" ") for raw in recovery.recover(bytes.fromhex(journal))]
    assert heard == ["b0 40 00", "80 09 40", "d0 33", "a0 09 02"]


@pytest.mark.parametrize(
    ("before", "journal", "recovered"),
    [
        # Mode controllers with no count: only what they would have changed is played.
        ("90 3c 40, 90 3e 40", "20 0001 000a 48 00 7b00 01f1 3e40", "80 3c 40"),
        ("b0 40 7f, e0 00 50", "20 0001 0008 40 01 407f 7900", "b0 40 00, e0 00 40"),
        # Chapter M with short logs, and with half a selection pending.
        ("", "20 0001 0009 20 5406 85 01 82 0c", "b0 65 00, b0 64 01, b0 06 0c, b0 63 05"),
        # Chapters D with a reset count, V, Q with time tools, and F in quarter frames.
        (
            "",
            "40 0001 7811 50 01 07  05  78 001d 000000  57 40 30 20 12",
            "f3 07, fc, f2 05 00, fb, f0 7f 7f 01 01 21 02 03 04 f7",
        ),
    ],
)
def test_other_codings(before, journal, recovered):
    recovery = RtpJournalReader()
    for message in filter(None, before.split(",")):
        recovery.follow(bytes.fromhex(message))
    assert ", ".join(raw.hex(" ") for raw in recovery.recover(bytes.fromhex(journal))) == recovered


def lose(pair, message):
    pair.loss = 1
    pair.play(message, wait=MS)
    pair.loss = 0


def test_a_reset_is_not_undone_by_a_later_loss_and_a_lost_all_notes_off_is_made_good():
    pair = Bridged(rtp)
    for message in ("b0 40 7f", "e0 00 50", "b0 79 00", "90 3c 40"):
        pair.play(message, wait=MS)
    lose(pair, "f6")
    pair.play("f8", wait=MS)
    lose(pair, "b0 7b 00")
    pair.world.run(SECOND)
    assert [raw.hex(" ") for raw in pair.heard[4:]] == ["f8", "80 3c 40", "b0 7b 00"]


def phrase(random, synth):
    def byte():
        return random.randrange(128)

    channel, note = random.randrange(3), random.randrange(60, 64)
    control, family = 0xB0 | channel, random.choice([99, 101])
    selection = [[control, family, 0], [control, family - 1, random.randrange(3)]]
    entry = [[control, 6, byte()], *[[control, 38, byte()]] * random.randrange(2)]
    entry += [[control, random.choice([96, 97]), 0]] * random.randrange(3)
    return random.choice(
        [
            [[0x80 | channel if (channel, note) in synth.sounding else 0x90 | channel, note, 64]],
            [[0xA0 | channel, note, byte()]],
            [[control, random.choice([1, 7, 11, 64, 66, 122]), byte()]],
            [[control, random.choice([120, 121, 121, 123, 124, 125, 126, 127]), 0]],
            [[0xC0 | channel, byte()], [0xD0 | channel, byte()], [0xE0 | channel, byte(), byte()]],
            [*selection, *entry, *[[control, 101, 127], [control, 100, 127]] * random.randrange(2)],
            [[0xF8]] * 5,
            random.choice(
                [[[0xFA]], [[0xFB]], [[0xFC]], [[0xFC], [0xF2, byte(), 0]], [[0xF3, byte()]]]
            ),
            [[0xF0, 0x7F, 0x7F, 1, 1, 0x20, 1, random.randrange(60), 0, 0xF7]],
        ]
    )


@pytest.mark.parametrize("seed", range(40))
def test_at_10_percent_loss_the_synth_ends_in_the_state_of_the_sender(seed):
    pair, played, heard = Bridged(rtp, seed), DeepSynth(), DeepSynth()
    pair.loss, random = 0.1, pair.world.random
    for number in range(120):
        for message in phrase(random, played) if number else [[0xFA]]:
            played.hear(bytes(message))
            pair.play(bytes(message), wait=random.choice([0, MS, 5 * MS]))
    pair.world.run(3 * SECOND)
    for raw in pair.heard:
        heard.hear(raw)
    assert (heard.sounding, heard.state) == (played.sounding, played.state)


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


def test_a_recovered_note_off_stays_behind_a_note_that_is_stamped_ahead():
    pair = Bridged(rtp)
    for loss, message in enumerate(["903c40", "803c40"]):
        pair.loss = loss
        pair.machines[0].send(0, Event(bytes.fromhex(message), pair.now(0) + 500 * MS))
        pair.poll(0)
    pair.loss = 0
    pair.world.run(SECOND)
    assert [raw.hex() for raw in pair.heard] == ["903c40", "803c40"]
