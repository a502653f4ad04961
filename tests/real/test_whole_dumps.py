"""A dump is whole at the instrument and in its file, or the command says that it is not."""

import functools
import operator
import os
import resource
import select
import struct
import threading

import pytest

from tests.rig.serial import plug_serial
from tests.rig.studio import until
from tests.rig.virtual import dump

SAMPLE_HEADER = bytes.fromhex("f0 7e 00 01 00 00 0c 14 31 01 78 00 00 00 00 00 00 00 00 7f f7")
SAMPLE_REQUEST = "f0 7e 00 03 00 00 f7"
ROLAND = [
    bytes.fromhex(each)
    for each in ("f0 41 00 14 40 02 00 00 00 00 02 7c f7", "f0 41 00 14 42 02 00 00 05 06 73 f7")
] + [bytes.fromhex("f0 41 00 14 45 f7")]


def sample_packet(number):
    body = bytes([0x7E, 0, 2, number, *range(120)])
    return b"\xf0" + body + bytes([functools.reduce(operator.xor, body)]) + b"\xf7"


SAMPLE = [SAMPLE_HEADER, sample_packet(0), sample_packet(1)]


@pytest.fixture
def rack(studio):
    a = studio.machine("a")
    (instrument,) = plug_serial(a, "synth")
    yield a.start(), instrument
    instrument.unplug()


def answering(instrument, request_bytes, messages):
    """It sends each message only once the one before is answered. Returns the answers."""
    answers = []

    def run():
        instrument.read(request_bytes)
        for message in messages[:-1]:
            os.write(instrument.fd, message)
            answers.append(instrument.read(6).hex(" "))
        os.write(instrument.fd, messages[-1])

    (thread := threading.Thread(target=run, daemon=True)).start()
    return lambda: thread.join() or [*answers, instrument.read(6).hex(" ")]


def test_a_bank_with_a_broken_dump_is_refused_unless_forced(rack, tmp_path):
    a, synth = rack
    (bank := tmp_path / "bank.syx").write_bytes(dump(100) * 2 + dump(100)[:50])
    for command in (["send", "--file", bank], ["play", bank]):
        assert "broken dumps: 1 of 3" in a.refusal(*command, "--to", "synth")
    assert "broken dumps" in a.refusal("file", "put", bank, "a:")
    assert not select.select([synth.fd], [], [], 0)[0]
    a.msnet("send", "--to", "synth", "--force", "--file", bank)
    assert os.read(synth.fd, 1000) == dump(100) * 2


def test_a_sample_is_acknowledged_and_a_damaged_packet_is_asked_for_again(rack, tmp_path):
    a, sampler = rack
    damaged = SAMPLE[1][:20] + b"\x7f" + SAMPLE[1][21:]
    answers = answering(sampler, 7, [SAMPLE[0], damaged, *SAMPLE[1:]])
    a.msnet("dump", tmp_path / "s.syx", "--from", "synth", "--request", SAMPLE_REQUEST)
    assert (tmp_path / "s.syx").read_bytes() == b"".join(SAMPLE)
    assert [answer[9:14] for answer in answers()] == ["7f 00", "7e 00", "7f 00", "7f 01"]


def test_rolands_handshake_is_answered(rack, tmp_path):
    a, synth = rack
    answers = answering(synth, 2, ROLAND)
    a.msnet("dump", tmp_path / "r.syx", "--from", "synth", "--request", "c0 00")
    assert (tmp_path / "r.syx").read_bytes() == b"".join(ROLAND)
    assert answers() == ["f0 41 00 14 43 f7"] * 3


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (SAMPLE[:2], "only a part"),
        ([b"\xf0\x7e\0\x7d\0\xf7"], "refused"),
        ([b"\xf0A\x10\x16O\xf7"], "refused"),
    ],
)
def test_a_dump_that_stops_short_or_is_refused_is_not_saved(rack, tmp_path, answer, cause):
    a, sampler = rack
    answering(sampler, 7, answer)
    done = a.attempt("dump", tmp_path / "s.syx", "--from", "synth", "--request", SAMPLE_REQUEST)
    assert done.returncode == 1 and cause in done.stderr
    assert not (tmp_path / "s.syx").exists()


@pytest.mark.parametrize("mishap", ["replug", "kill"])
def test_a_dump_that_was_cut_is_ended_when_the_instrument_is_back(rack, mishap):
    a, synth = rack
    keys = a.pipe("keys")
    a.connect("keys", "synth")
    keys.write(dump(30_000))
    synth.read(300)
    if mishap == "replug":
        synth.unplug()
        until(lambda: "a:synth" not in a.clients())
        synth.plug()
    else:
        a.kill()
        a.start()
    assert [byte for byte in synth.read_until(b"\xf7") if byte > 0x7F] == [0xF7]


def test_a_large_midi_file_is_sent_in_little_memory(studio, tmp_path):
    (a,) = studio.start("a")
    sink, count = a.pipe("sink"), 400_000
    track = b"\0\xb0\x07\x01" + b"\0\x07\x02" * count + b"\0\xff\x2f\0"
    head = b"MThd" + struct.pack(">IHHH", 6, 0, 1, 96) + b"MTrk" + struct.pack(">I", len(track))
    (tmp_path / "long.mid").write_bytes(head + track)

    def limit_memory():
        resource.setrlimit(resource.RLIMIT_DATA, (44 * 2**20,) * 2)

    done = a.attempt(
        "send", "--to", "sink", "--file", tmp_path / "long.mid", preexec_fn=limit_memory
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert len(sink.expect(count + 1)) == count + 1
