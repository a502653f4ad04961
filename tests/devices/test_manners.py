"""msnet leaves room for other programs, and says so when they leave it none."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.rig.guest import programs
from tests.rig.guest.dumps import dump
from tests.rig.guest.hosts import until

KEYS = "Keys%3AKeys MIDI 1"
NOBODY = 65534


def test_a_device_is_open_only_in_the_direction_that_is_patched(keys, a):
    def free():
        return [way for way in ("send", "receive") if keys.is_free(way)]

    a.start().pipe("other")
    assert free() == ["send", "receive"]
    a.msnet("panic")
    assert free() == ["send", "receive"]
    assert bytes.fromhex("bf 7b 00") in keys.heard
    for ends, still_free in (((KEYS, "other"), "send"), (("other", KEYS), "receive")):
        a.msnet("connect", *ends)
        assert free() == [still_free]
        a.msnet("disconnect", *ends)
        assert free() == ["send", "receive"]
    a.msnet("send", "--to", KEYS, "90 3c 40")
    assert free() == ["send", "receive"]


def test_with_128_ports_other_programs_still_work(bench, a):
    a.start().msnet("port", "add", "p0")
    a.node.stop()
    state = a.home / "nodes/a/state.json"
    state.write_text(state.read_text().replace('"p0"', ",".join(f'"p{n}"' for n in range(127))))
    a.start().msnet("port", "add", "p127")
    assert "128 ports, the limit" in a.refusal("port", "add", "one more")
    assert (
        len({address.split(":")[0] for n, address in programs.ports().items() if "msnet" in n}) == 1
    )
    a.msnet("connect", "p127", "a:p0")
    a.msnet("connect", "a:p0", "p127")
    first, last = bench.listener("msnet-a:p0 out"), bench.listener("msnet-a:p127 in/out")
    bench.sender("msnet-a:p127 in/out").play("90 01 40")
    bench.sender("msnet-a:p0 in").play("90 02 40")
    until(lambda: (first.notes, last.notes) == ([("on", 1)], [("on", 2)]))


def test_a_device_that_another_program_holds_is_named_and_plays_once_free(bench, keys):
    a, b = bench.pair()
    holder = os.open(f"/dev/snd/midiC{keys.card}D0", os.O_RDWR)
    player = b.pipe("player")
    try:
        b.msnet("connect", "player", f"a:{KEYS}")
        (connection,) = b.connections()
        assert not connection["active"]
        assert (
            f"Keys MIDI 1 on a is held by another program (python, pid {os.getpid()})"
            in (connection["problem"])
        )
        assert [fault["fault"] for fault in b.faults()] == ["device"]
        assert "held by another program" in b.refusal("send", "--to", f"a:{KEYS}", "f8")
        assert "held by another program" in a.refusal("monitor", KEYS)
    finally:
        os.close(holder)
    until(lambda: b.connections()[0]["active"])
    player.write("90 3c 40")
    keys.expect("90 3c 40")
    assert a.node.stderr.count("held by another program") == 1


def test_a_listener_that_stalls_is_named_once_and_holds_up_no_other(bench, a):
    a.start().msnet("port", "add", "daw")
    stalled, other = (bench.listener("msnet-a:daw out") for _ in range(2))
    player, played = a.pipe("player"), [(way, n % 128) for n in range(200) for way in ("on", "off")]
    a.msnet("connect", "player", "daw")
    stalled.process.send_signal(signal.SIGSTOP)
    player.write("".join(f"{'90' if way == 'on' else '80'} {n:02x} 40 " for way, n in played))
    until(lambda: len(other.notes) >= len(played))
    assert "aseqdump, that has stopped reading" in a.refusal("send", "--to", "daw", "f0 01 f7")
    assert other.notes == played
    other.expect_sysex(b"\xf0\x01\xf7")
    assert [fault["fault"] for fault in a.faults()] == ["device"]
    stalled.process.send_signal(signal.SIGCONT)
    until(lambda: stalled.notes == played and a.connections()[0]["active"])
    assert a.node.stderr.count("stopped reading") == 1


def test_a_device_that_stops_taking_data_is_named_and_goes_on_later(bench, keys, a):
    """The gadget's own end is the device here, since it waits for the computer to read."""
    keys.switch_off()
    a.start("--pace", "20000")
    sending = a.send("f_midi", dump(40_000))
    assert sending.wait() == 1 and "stopped taking data" in sending.stderr
    path = bench.folder / "taken.syx"
    subprocess.run(["amidi", "-p", f"hw:{keys.card},0", "-r", path, "-t", "3"], check=True)
    taken = path.read_bytes()  # less what USB had queued, which comes before amidi listens
    assert len(taken) > 20_000 and dump(40_000).endswith(taken)


def test_a_user_outside_the_audio_group_is_told_so_once(a):
    os.chown(a.home, NOBODY, NOBODY)
    a.user = NOBODY
    assert Path("/dev/snd/seq").stat().st_mode & 0o006 == 0
    (fault,) = a.start().faults()
    assert "no permission" in fault["cause"] and "usermod -aG audio" in fault["remedy"]
    assert a.node.stderr.count("\n") == 1


def test_without_a_sequencer_the_node_says_so_and_waits_for_one(keys, a):
    seq, away = Path("/dev/snd/seq"), Path("/dev/snd/away")
    seq.rename(away)
    try:
        (fault,) = a.start("--midi", "alsa").faults()
    finally:
        away.rename(seq)
    assert "no ALSA sequencer" in fault["cause"] and "modprobe snd-seq" in fault["remedy"]
    assert a.node.stderr.count("\n") == 1
    a.find(KEYS)


@pytest.mark.parametrize("source", ["device", "port"])
def test_an_input_that_falls_silent_after_active_sensing_is_released(bench, keys, a, source):
    a.start().msnet("port", "add", "daw")
    ear = a.pipe("ear")
    a.msnet("connect", KEYS if source == "device" else "daw", "ear")
    player = keys if source == "device" else bench.sender("msnet-a:daw in")
    player.play("90 3c 40")
    for _ in range(20):
        player.play("fe")
        time.sleep(0.05)
    until(lambda: ear.stdout.endswith(bytes.fromhex("80 3c 40")), 10)
    assert ear.stdout.hex(" ") == "90 3c 40 " + "fe " * 20 + "80 3c 40"


def test_letting_go_of_a_stuck_device_holds_up_nothing_else(bench, keys, a):
    """The kernel takes ten seconds over it. Meanwhile the node answers."""
    keys.switch_off()
    a.start("--pace", "0")
    assert a.send("f_midi", dump(40_000)).wait() == 1
    tasks = Path(f"/proc/{a.node.pid}/task")

    def is_letting_go():
        return any("rawmidi_drain" in wait.read_text() for wait in tasks.glob("*/wchan"))

    until(is_letting_go)
    a.msnet("hosts")
    assert is_letting_go()


def test_a_listener_that_stalls_behind_midi_through_holds_up_no_other(bench, a):
    a.start()
    stalled, other = (bench.listener("Midi Through:Midi Through Port-0") for _ in range(2))
    player, played = a.pipe("player"), [(way, n % 128) for n in range(200) for way in ("on", "off")]
    a.msnet("connect", "player", "through")
    stalled.process.send_signal(signal.SIGSTOP)
    player.write("".join(f"{'90' if way == 'on' else '80'} {n:02x} 40 " for way, n in played))
    until(lambda: len(other.notes) >= len(played))
    assert ["stopped reading" in fault["cause"] for fault in a.faults()] == [True]
    assert other.notes == played
