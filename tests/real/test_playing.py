"""The main job, on real processes."""

import json
import signal
import socket
import subprocess
import sys
import time
from datetime import datetime
from statistics import median

import mido
import pytest

from msnet import Sequence
from msnet.measure.processes import MSNET
from tests.rig.studio import until
from tests.rig.virtual import dump


def test_the_demo_plays_across_two_nodes():
    report = json.loads(subprocess.check_output([*MSNET, "demo", "--speed", "5", "--json"]))
    assert report["events_received"] == report["events_sent"] == 64
    assert report["delay_us"] > 75_000


def test_from_pipe_to_pipe_with_clocks_hours_apart(studio):
    a, b, keys, synth = studio.patched_pair()
    assert b.call("clock") - a.call("clock") > 4 * 3600e6
    written = []
    for piece in ("90 3c 40", "3c 00", "80 3c 40", "f0 7d 01 f8", "02 f7"):
        written.append(keys.write(piece))
        time.sleep(0.15)
    keys.process.stdin.close()
    assert keys.process.wait(5) == 0
    synth.expect(5)
    assert synth.hex == ["90 3c 40", "90 3c 00", "80 3c 40", "f8", "f0 7d 01 02 f7"]
    assert (
        median(heard - sent for sent, (heard, _) in zip(written, synth.arrivals, strict=True))
        > 0.075
    )


def test_a_recording_holds_the_messages_of_the_file_at_their_times(studio, music, tmp_path):
    a, b = studio.start("ab")
    b.msnet("folder", "add", "tape")
    a.msnet("connect", "b:tape/", "b:tape/")
    recorder = b.attach("record", tmp_path / "take.mid", "--from", "tape")
    piece = min(music, key=lambda path: path.stat().st_size)
    a.msnet("play", piece, "--to", "b:tape", "--speed", "20")
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(20) == 0

    def timed(path, speed):
        now, found = 0, []
        for message in mido.MidiFile(path):
            now += message.time / speed
            if not message.is_meta:
                found.append((now, message.bytes()))
        return [date - found[0][0] for date, _ in found], [data for _, data in found]

    (dates, messages), (recorded_dates, recorded) = (
        timed(piece, 20),
        timed(tmp_path / "take.mid", 1),
    )
    assert recorded == messages
    assert recorded_dates == pytest.approx(dates, abs=0.02)


def test_all_41_real_files_cross_once_and_in_order(studio, music):
    a, b = studio.start("ab")
    synth = b.pipe("synth")
    for path in music:
        expected = [
            bytes(message.bytes()) for message in mido.MidiFile(path) if not message.is_meta
        ]
        assert [event.raw for event in Sequence.load(path) if event.type != "meta"] == expected
        synth.arrivals.clear()
        a.msnet("play", path, "--to", "b:synth", "--speed", "10000")
        heard = synth.expect(len(expected))
        assert heard[: len(expected)] == expected
        time.sleep(0.15)  # a file may leave notes down, which are then released
        assert all(raw[0] & 0xF0 in (0x80, 0xB0) for raw in synth.messages[len(expected) :])


def test_sysex_arrives_intact(studio, tmp_path):
    a, b, keys, synth = studio.patched_pair()
    sent = [dump(size) for size in (3, 1023, 1024, 1025, 4095, 4096)]
    keys.write(b"".join(sent))
    assert (synth.expect(len(sent)), b.peer("a")["acks_sent"]) == (sent, 0)
    for size in (4097, 2**20):
        (tmp_path / "dump.syx").write_bytes(dump(size))
        a.msnet("send", "--to", "b:synth", "--file", tmp_path / "dump.syx")
        sent.append(dump(size))
    assert synth.expect(len(sent)) == sent
    assert b.peer("a")["acks_sent"] >= 5 + 1024


def test_a_link_cut_during_a_transfer_is_undone(studio, tmp_path):
    a, b, _, synth = studio.patched_pair()
    (tmp_path / "dump.syx").write_bytes(dump(2**20))
    b.net.drop("udp length > 1000 quota over 200000 bytes")
    assert "undone" in a.refusal("send", "--to", "b:synth", "--file", tmp_path / "dump.syx")
    assert (synth.messages, a.peer("b")["undos_sent"]) == ([], 1)


def test_send_leaves_its_note_sounding_until_panic(studio):
    a, _, _, synth = studio.patched_pair()
    a.msnet("send", "--to", "b:syn", "90", "3C", "40")
    time.sleep(0.3)
    assert synth.hex == ["90 3c 40"]
    a.msnet("panic")
    assert synth.expect(2)[1] == b"\x80\x3c\x40"


@pytest.mark.parametrize("address", [["a:keys"], []])
def test_monitor_shows_readable_lines(studio, address):
    a, b, keys, _ = studio.patched_pair()
    monitor = b.attach("monitor", *address)
    keys.write("91 3c 40")
    when, *words = monitor.stdout.readline().decode().split()
    assert (datetime.now() - datetime.strptime(when, "%H:%M:%S.%f")).seconds < 10
    assert " ".join(words) == "note_on ch 2 note 60 (C4) velocity 64 from a:keys"
    monitor.terminate()
    assert monitor.wait(5) == 0
    until(lambda: "b:monitor" not in a.clients())


@pytest.mark.parametrize("repair", ["on", "off"])
def test_packets_lost_equals_the_event_packets_dropped(studio, repair):
    _, b, keys, _ = studio.patched_pair("--repair", repair)
    b.net.drop("udp dport 21941 @th,105,7 16 numgen inc mod 4 0")  # the kind, in byte 5
    for _ in range(100):
        keys.write("b0 07 01")
        time.sleep(0.01)
    time.sleep(1)
    dropped = b.heal()
    assert until(lambda: b.peer("a")["packets_lost"] == dropped > 3)


def test_junk_is_counted_and_the_node_plays_on(studio):
    a, b, keys, synth = studio.patched_pair()
    throw = (
        f"[s.sendto(d, ('{b.net.address}', 21941)) for d in (b'abc', b'', bytes(1400), b'MSNT')]"
    )
    a.spawn(
        sys.executable,
        "-c",
        f"import socket; s = socket.socket(type={int(socket.SOCK_DGRAM)}); {throw}",
    ).wait()
    keys.write("f8")
    assert synth.expect(1) == [b"\xf8"]
    assert b.msnet("stats", "--json")["packets_refused"] == {"not_msnet": 3, "truncated": 1}
