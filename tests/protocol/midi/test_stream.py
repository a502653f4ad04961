import pytest
from hypothesis import given
from hypothesis import strategies as st

from msnet_protocol.midi.kinds import MAX_EVENT_BYTES, is_well_formed
from msnet_protocol.midi.stream import MidiByteStreamParser, RunningStatusEncoder


@pytest.mark.parametrize(
    ("stream", "messages"),
    [
        ("80 3c 40 90 3c 00", "80 3c 40, 90 3c 00"),
        ("90 3c 40 3e 40 c0 01 02", "90 3c 40, 90 3e 40, c0 01, c0 02"),
        ("f0 7d 01 f8 02 f7", "f8, f0 7d 01 02 f7"),
        ("90 3c f8 40 fe 3e 40", "f8, 90 3c 40, fe, 90 3e 40"),
        ("3c 40 f7 f4 f9 90 3c 40", "90 3c 40"),
        ("90 3c 40 f1 01 3e 40", "90 3c 40, f1 01"),
        ("f0 7d 01 90 3c 40", "90 3c 40"),
        ("90 3c b0 07 01 f6", "b0 07 01, f6"),
    ],
)
def test_streams(stream, messages):
    assert (
        ", ".join(raw.hex(" ") for raw in MidiByteStreamParser().feed(bytes.fromhex(stream)))
        == messages
    )


@given(st.lists(st.binary(max_size=12)))
def test_where_the_stream_is_cut_makes_no_difference(pieces):
    parser = MidiByteStreamParser()
    messages = [raw for piece in pieces for raw in parser.feed(piece)]
    assert messages == MidiByteStreamParser().feed(b"".join(pieces))
    assert all(map(is_well_formed, messages))


@given(st.binary())
def test_what_is_written_reads_back(noise):
    messages, writer = MidiByteStreamParser().feed(noise), RunningStatusEncoder()
    assert MidiByteStreamParser().feed(b"".join(map(writer.write, messages))) == messages


def test_the_writer_uses_running_status():
    writer = RunningStatusEncoder()
    assert [writer.write(b"\x90\x3c\x40") for _ in range(2)] == [b"\x90\x3c\x40", b"\x3c\x40"]


def test_a_sysex_over_the_limit_is_dropped_whole():
    parser = MidiByteStreamParser()
    assert len(parser.feed(b"\xf0" + bytes(MAX_EVENT_BYTES - 2) + b"\xf7")) == 1
    assert parser.feed(b"\xf0" + bytes(MAX_EVENT_BYTES - 1) + b"\xf7\xf8") == [b"\xf8"]
    assert parser.broken_sysex == 1
