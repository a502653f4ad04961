import struct

import mido
import pytest

import msnet
from msnet import Event, MsnetError, Sequence

END = "00 ff 2f 00"
NOTE = "00 90 3c 40 60 80 3c 40"


def chunk(name, body):
    return name + len(body).to_bytes(4) + body


def smf(*tracks, format=1, division=96, extra=b""):
    header = chunk(b"MThd", struct.pack(">HHH", format, len(tracks), division))
    return header + extra + b"".join(chunk(b"MTrk", bytes.fromhex(track)) for track in tracks)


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
def test_ordinary_files(load, content, expected):
    assert load(content) == expected


@pytest.mark.parametrize(
    "content",
    [
        b"\xf0\x7d\x01\xf7",
        b"F0 7D 01 F7\n",
        b"\xef\xbb\xbff0 7d\r\n 01  f7 \r\n",
        b"0xF0, 0x7D, 0x1, 0xF7 # a comment",
        b"f07d01f7",
        "F0h 7Dh 01h F7h".encode("utf-16"),
    ],
)
def test_syx_files_as_people_save_them(load, content):
    assert load(content, "dump.SYX") == [(0, "f0 7d 01 f7")]


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (b"", "a.mid", "is empty"),
        (b"", "a.syx", "is empty"),
        (b"hello", "a.mid", "not a MIDI file"),
        (smf(NOTE + END)[:-3], "a.mid", "truncated"),
        (smf("00 3c 40"), "a.mid", "starts no message"),
        (smf(NOTE, division=0), "a.mid", "division"),
        (b"\xf0\x7d\x01", "a.syx", "cut short"),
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
    events = [event for event in Sequence.load(tmp_path / "take.mid") if event.type != "meta"]
    assert [(e.date, e.type) for e in events] == [
        (1000, "note_on"), (7000, "sysex"), (251_000, "note_off"), (18_000_000_000, "clock"),
    ]  # fmt: skip
