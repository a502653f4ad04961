from random import Random

import mido
import pytest
from hypothesis import given
from hypothesis import strategies as st

import msnet
from msnet import Event, MsnetError, Sequence
from msnet_protocol.midi.chase import chase_from
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.midi.smf.reading import MidiFile
from tests.rig.midi_files import END, NOTE, chunk, long_file, smf


def riff(content):
    body = b"RMID" + b"INFO\x01\0\0\0x\0" + b"data" + len(content).to_bytes(4, "little") + content
    return b"RIFF" + len(body).to_bytes(4, "little") + body


@pytest.fixture
def load(tmp_path):
    def load(content, name="piece.mid"):
        (tmp_path / name).write_bytes(content)
        events = Sequence.load(tmp_path / name)
        return [
            (event.date // 1000, event.raw.hex(" ")) for event in events if event.type != "meta"
        ]

    return load


PLAIN = [(0, "90 3c 40"), (500, "80 3c 40")]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (smf(NOTE + END, format=0), PLAIN),
        (smf(NOTE), PLAIN),
        (smf(division=0), []),
        (smf(NOTE + END) + b"\x1a\x1a", PLAIN),
        (smf(NOTE + END, extra=chunk(b"XFIH", b"abc")), PLAIN),
        (riff(smf(NOTE + END)), PLAIN),
        (smf("00 ff 51 03 03 d0 90", NOTE), [(0, "90 3c 40"), (250, "80 3c 40")]),
        (smf(NOTE + END, "00 c0 01", format=2), [*PLAIN, (500, "c0 01")]),
        (smf("00 ff 51 03 03 d0 90" + NOTE, division=0xE728), [(0, "90 3c 40"), (96, "80 3c 40")]),
        (smf("00 90 3c 40 00 ff 01 01 41 00 3e 40"), [(0, "90 3c 40"), (0, "90 3e 40")]),
        (smf("00 c0 01 00 f0 02 7d f7 00 02"), [(0, "c0 01"), (0, "f0 7d f7"), (0, "c0 02")]),
        (smf("00 f0 02 7d 01 60 f7 02 02 f7"), [(500, "f0 7d 01 02 f7")]),
        (smf("00 f7 01 fa"), [(0, "fa")]),
    ],
)
def test_ordinary_files(load, content, expected, caplog):
    assert (load(content), caplog.messages) == (expected, [])


OTHER = "00 91 3e 40 60 81 3e 40"
BOTH = [(0, "90 3c 40"), (0, "91 3e 40"), (500, "80 3c 40"), (500, "81 3e 40")]


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        *(
            (smf(NOTE + END, OTHER + END, error=n), BOTH, "length")
            for n in (1, 3, 999, -1, -9, -12)
        ),
        (smf(NOTE + END, error=-8), PLAIN, "too short a length"),
        (smf(NOTE, error=-8), PLAIN, "too short a length"),
        (smf(NOTE + END)[:-1], PLAIN, "cut short in track 1"),
        (smf(NOTE + END, count=2), PLAIN, "declares 2 tracks, but has 1"),
        (smf(NOTE + END, count=0), PLAIN, "declares 0 tracks"),
        (smf(NOTE + END, OTHER + END, count=1), PLAIN, "more tracks than the 1"),
        (smf(NOTE + END, extra=b"\r\n"), PLAIN, "stray bytes between"),
        (b"MThd\0\0\0\0" + smf(NOTE + END)[8:], PLAIN, "wrong length"),
        (bytes(128) + smf(NOTE + END), PLAIN, "128 stray bytes before"),
        (riff(smf(NOTE + END))[:-2], PLAIN, "cut short"),
        (smf(NOTE + END, "00 3c 40" + OTHER + END), BOTH, "track 2 that holds a byte 3C"),
        (smf(NOTE + END, OTHER + END)[:-8], BOTH, "cut short"),
        (smf("00 f4" + NOTE + END), PLAIN, "byte F4"),
        (smf(END + NOTE), [], "after its end mark"),
        (smf(NOTE + "00 f0 02 7d 01" + END), PLAIN, "part of a SysEx"),
        (smf("00 b0 07 c8"), [(0, "b0 07 7f")], "above 127"),
        (smf(NOTE + END, "00 91 3e 40 00 ff 01 7f 41"), BOTH, "middle of a message"),
        (smf(NOTE + END, "00 91 3e 40 ff ff ff ff ff"), BOTH, "longer than four"),
    ],
)
def test_an_irregular_file_plays_with_one_warning(load, caplog, content, expected, warning):
    assert load(content) == expected
    assert [warning in message for message in caplog.messages] == [True]


@given(st.randoms(), st.sampled_from(["cut", "overwrite", "insert", "remove", "zeros"]))
def test_damage_leaves_the_notes_before_it(random, damage):
    notes = [[bytes([0x90 | n, key, 64]) for key in range(random.randint(1, 9))] for n in range(3)]
    whole = smf(*(b"".join(b"\x10" + raw for raw in track) + bytes.fromhex(END) for track in notes))
    place, size = random.randrange(26, len(whole)), random.randint(1, 12)
    rest = {
        "cut": b"",
        "overwrite": random.randbytes(size) + whole[place + size :],
        "insert": random.randbytes(size) + whole[place:],
        "remove": whole[place + size :],
        "zeros": bytes(size) + whole[place + size :],
    }[damage]
    events = list(MidiFile(whole[:place] + rest))
    assert all(is_well_formed(event.raw) for event in events)
    assert [event.date for event in events] == sorted(event.date for event in events)
    before = {
        (raw, round((raw[1] + 1) * 16 * 500_000 / 96))
        for track in notes
        for raw in track
        if raw in whole[:place]
    }
    missing = {
        raw
        for raw, date in before
        if not any(e.raw == raw and abs(e.date - date) <= 1 for e in events)
    }
    assert missing == set()


def test_what_is_read_before_the_first_note_does_not_grow_with_the_file():
    class Counted(bytes):
        def __getitem__(self, part):
            sizes.append(len(piece := super().__getitem__(part)))
            return piece

    read = []
    for size in (2**22, 2**25):
        sizes = []
        next(iter(MidiFile(Counted(long_file(size)))))
        read.append(sum(sizes))
    assert read[0] == read[1]


def test_a_large_file_is_read_from_the_disk_as_a_small_one_is(load):
    content = smf(NOTE + "00 ff 01 c1 80 00" + "41" * (2**20 + 2**14) + OTHER + END)
    assert load(content) == [*PLAIN, (500, "91 3e 40"), (1000, "81 3e 40")]


def test_ports_are_read_and_written(tmp_path):
    path = tmp_path / "ports.mid"
    path.write_bytes(smf(*(f"00 ff 21 01 {port:02x} 00 c0 01" for port in (0, 1, 253))))
    assert [event.port for event in Sequence.load(path) if event.type != "meta"] == [0, 1, 0]
    events = [Event(b"\xc0\1", 1000 * n, port) for n, port in enumerate([3, 0, 253, 3])]
    Sequence(events).save(path)
    assert [event for event in Sequence.load(path) if event.type != "meta"] == events
    ports = [[m.port for m in t if m.type == "midi_port"] for t in mido.MidiFile(path).tracks]
    assert ports == [[], [3], [253]]


def test_a_chase_forgets_what_a_reset_cleared_and_leaves_no_parameter_open():
    bar = ["b0 07 03", "f0 7e 7f 09 01 f7", "b0 65 00", "b0 64 00", "b0 06 0c", "b0 79 00"]
    events = [*(Event(bytes.fromhex(each)) for each in bar), Event(b"\xfa", 9)]
    chased = [event.raw.hex(" ") for event in chase_from(events, 5)]
    assert chased == [*bar[2:5], "b0 65 7f", "b0 64 7f", "fa"]


def test_a_chase_gives_banks_programs_controllers_and_bend_on_each_port():
    bar = ["b0 00 01", "c0 30", "b0 07 28", "b0 07 29", "90 3c 40", "e0 00 50", "f0 7d f7"]
    events = [
        *(Event(bytes.fromhex(each)) for each in bar),
        Event(b"\xc0\2", 1, 1),
        Event(b"\xfa", 9),
    ]
    assert [(e.raw.hex(" "), e.date, e.port) for e in chase_from(events, 5)] == [
        *((each, 5, 0) for each in ["b0 00 01", "c0 30", "b0 07 29", "e0 00 50"]),
        ("c0 02", 5, 1),
        ("fa", 9, 0),
    ]


@pytest.mark.parametrize(
    "content",
    [
        b"\xf0\x7d\x01\xf7",
        b"F0 7D 01 F7\n",
        b"\xef\xbb\xbff0 7d\r\n 01  f7 \r\n",
        b"0xF0, 0x7D, 0x1, 0xF7 # a comment",
        b"f07d01f7",
        "F0h 7Dh 01h F7h".encode("utf-16"),
        b"F0;7D;01;F7",
        b"F0 7D ; the maker, 7D\n01 F7 ; caf\xe9",
        b"; F0 7D 02 F7\nF0 7D // r\xe9glage\n/* a\nb */ 01 F7 # \xf0",
    ],
)
def test_syx_files_as_people_save_them(load, content):
    assert load(content, "dump.SYX") == [(0, "f0 7d 01 f7")]


DUMP = b"\xf0\x7d\x01\xf7"


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (b"BANK\0\0\x81\1" + DUMP, "8 bytes outside"),
        (DUMP + bytes(500), "500 bytes outside"),
        (DUMP + b"\r\nFrom the maker's disk.\x1a", "outside"),
        (b"\xf0\x7d\2" + DUMP + b"\xf0\x7d\3", "2 of 3"),
        (b"\xf0\x7d\xff\x90\2\xf7" + DUMP, "1 of 2"),
        (b"\x11\x11\xf7" + DUMP, "1 of 2"),
        (b"F0 7D 01 F7\nF0 7D 02", "1 of 2"),
    ],
)
def test_only_whole_dumps_come_of_an_irregular_syx_file(load, caplog, content, warning):
    assert load(content, "bank.syx") == [(0, DUMP.hex(" "))]
    assert [warning in message for message in caplog.messages] == [True]


def test_a_sequence_is_saved_as_raw_sysex_under_such_a_name(tmp_path):
    Sequence([Event(DUMP), Event(DUMP, 9)]).save(path := tmp_path / "x.SYX")
    with pytest.raises(MsnetError, match="no SysEx"):
        Sequence([Event(b"\xfa")]).save(path)
    assert path.read_bytes() == 2 * DUMP


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (b"", "a.mid", "is empty"),
        (b"", "a.syx", "is empty"),
        (b"hello", "a.mid", "not a MIDI file"),
        (b"It begins with MThd, and then comes a length.", "a.mid", "not a MIDI file"),
        (b"PK\3\4abc", "a.mid", "archive"),
        (smf(NOTE + END)[:14], "a.mid", "truncated"),
        pytest.param(Random(0).randbytes(99_999) + DUMP, "a.syx", "no whole SysEx", id="junk"),
        (b"{\\rtf1 F0 7D F7}", "a.syx", "rich text"),
        (smf(NOTE, division=0), "a.mid", "division"),
        (b"\xf0\x7d\x01", "a.syx", "cut short"),
        (b"F0 43 10 4C;00 00 7E O0\n01 02 F7", "a.syx", "'O0' in .* is not hex"),
        (bytes.fromhex("f0 43 00 01 f7 02 03 f7"), "a.syx", "belong to no message"),
        (bytes.fromhex("f0 43 00 01 f0 02 03 f7"), "a.syx", "interrupted"),
        (b"F0 7G F7", "a.syx", "'7G' in .* is not hex"),
    ],
)
def test_a_bad_file_gets_its_cause(load, content, name, cause):
    with pytest.raises(MsnetError, match=cause):
        load(content, name)


def test_a_saved_sequence_reads_back_here_and_in_mido(tmp_path):
    sequence = Sequence([msnet.sysex([1, 2]).copy(date=7000)])
    sequence.add(msnet.note(60, duration=250_000), at=1000)
    sequence.save(tmp_path / "take.mid")
    assert [m.type for m in mido.MidiFile(tmp_path / "take.mid") if not m.is_meta] == [
        "note_on",
        "sysex",
        "note_off",
    ]
    sequence.add(Event.make("clock"), at=5 * 3600 * msnet.SECOND)
    sequence.save(tmp_path / "take.mid")
    assert round(mido.MidiFile(tmp_path / "take.mid").length) == 5 * 3600
    events = [event for event in Sequence.load(tmp_path / "take.mid") if event.type != "meta"]
    assert [(e.date, e.type) for e in events] == [
        (1000, "note_on"), (7000, "sysex"), (251_000, "note_off"), (18_000_000_000, "clock"),
    ]  # fmt: skip
