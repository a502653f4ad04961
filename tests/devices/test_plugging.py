"""Devices and programs come and go, and keep their names and their connections."""

import contextlib
import os
import signal
import subprocess
import time
from random import Random

import pytest

from tests.rig.bindings import BINDINGS
from tests.rig.guest import programs
from tests.rig.guest.dumps import dump
from tests.rig.guest.hosts import Launcher, until
from tests.rig.synth import Synth

KEYS = "Keys%3AKeys MIDI 1"


def messages(stream):
    """It has no running status. A dump that was cut off is left out."""
    starts = [place for place, byte in enumerate(stream) if byte >= 0x80 and byte != 0xF7]
    parts = (bytes(stream[a:b]) for a, b in zip(starts, [*starts[1:], len(stream)], strict=True))
    return [part for part in parts if part[0] != 0xF0 or part[-1] == 0xF7]


def unsettled(stream):
    synth = Synth()
    for raw in messages(stream):
        synth.hear(raw)
    return synth.unsettled()


def test_twenty_replugs_each_end_with_the_route_playing_and_nothing_hanging(keys, a):
    a.start()
    other, random = a.pipe("other"), Random(1)
    a.msnet("connect", "other", KEYS)
    a.msnet("connect", KEYS, "other")

    def plays_both_ways(mark):
        other.write(f"b0 10 {mark:02x}")
        keys.play(f"b1 10 {mark:02x}")
        time.sleep(0.1)
        return bytes([0xB0, 16, mark]) in keys.heard and bytes([0xB1, 16, mark]) in other.stdout

    for turn in range(20):
        note = f"{40 + turn:02x}"
        other.write(f"90 {note} 40 b0 40 7f" + (dump(3000).hex() if turn % 3 == 0 else ""))
        keys.play(f"91 {note} 40" + (dump(3000)[:900].hex() if turn % 4 == 0 else ""))
        time.sleep(random.uniform(0, 0.4))
        if turn % 2:  # lifted just as the cable goes
            other.write(f"80 {note} 40 b0 40 00")
        keys.unplug()
        time.sleep(random.choice([0, 0, 0.05, 0.25, 0.8]))
        keys.plug()
        until(lambda turn=turn: plays_both_ways(turn), 20)
        until(lambda: not unsettled(keys.heard) and not unsettled(other.stdout), 10)
        other.write(f"80 {note} 40 b0 40 00")
    ends_a_cut_dump = b"\xf0\xf7"
    assert {raw for raw in messages(keys.heard) if raw[0] == 0xF0} <= {dump(3000), ends_a_cut_dump}
    assert keys.heard.rfind(0xF7) >= keys.heard.rfind(0xF0)
    assert 0xF0 not in other.stdout
    assert all(connection["active"] for connection in a.connections())


def test_send_fails_if_the_device_is_replugged_in_mid_dump(keys, a):
    sending = a.start().send(KEYS, dump(30_000))
    until(lambda: keys.heard)
    keys.unplug()
    keys.plug()
    assert sending.wait() == 1


def test_a_subscription_that_someone_removes_is_made_again(keys, a):
    a.start()
    other = a.pipe("other")
    a.msnet("connect", "other", KEYS)
    a.msnet("connect", KEYS, "other")
    subprocess.run(["aconnect", "-x"], check=True)

    def plays():
        other.write("f8")
        keys.play("f8")
        return keys.heard and other.stdout

    assert until(plays, 10)


@pytest.mark.parametrize("serials", [("A1", "B2"), (None, None), ("0001", "0001")])
def test_identical_devices_keep_their_names_in_any_order(bench, a, serials):
    first = bench.instrument(0, serial=serials[0])
    a.start().find(KEYS)
    second = bench.instrument(1, serial=serials[1])
    a.find("#2")
    labels = [client["label"] for address, client in a.clients().items() if KEYS in address]
    assert labels == ["Keys MIDI 1", "Keys MIDI 1 #2"]
    first.remove()
    second.remove()
    a.node.stop()
    has_serials = serials[0] != serials[1]  # then they may change sockets too
    second = bench.instrument(0 if has_serials else 1, serial=serials[1])
    a.start()
    first = bench.instrument(1 if has_serials else 0, serial=serials[0])
    until(lambda: sum(KEYS in address for address in a.clients()) == 2)
    a.msnet("send", "--to", KEYS, "c0 01")
    a.msnet("send", "--to", "Keys MIDI 1 #2", "c0 02")
    first.expect("c0 01")
    second.expect("c0 02")


@contextlib.contextmanager
def fluidsynth(path):
    command = ["fluidsynth", "-sid", "-a", "file", "-o", "audio.file.name=/dev/null", "-R0", "-C0"]
    options = ["-o", "shell.port=9800", "-o", "synth.default-soundfont=", "-r", "8000"]
    with path.open("wb") as log:
        synth = subprocess.Popen(["stdbuf", "-oL", *command, *options], stdout=log, stderr=log)
    try:
        programs.port(f"FLUID Synth ({synth.pid}):Synth input port ({synth.pid}:0)")
        yield synth
    finally:
        synth.kill()
        synth.wait()


def is_played(player, log, note):
    player.write(f"90 {note:02x} 40 80 {note:02x} 40")
    return f"event_pre_noteon 0 {note} 64" in log.read_text(errors="replace")


def test_a_synth_whose_name_holds_its_pid_keeps_its_connections(bench, a):
    player, log = a.start().pipe("player"), bench.folder / "fluid"
    with fluidsynth(log):
        a.msnet("connect", "player", a.find("FLUID"))
        until(lambda: is_played(player, log, 60), 10)
    with fluidsynth(log) as synth:
        until(lambda: is_played(player, log, 61), 10)
        released_address = f"FLUID Synth ({synth.pid})%3ASynth input port ({synth.pid}%3A0)"
        a.msnet("send", "--to", released_address, "90 3e 40")
        until(lambda: "event_pre_noteon 0 62 64" in log.read_text(errors="replace"))


def test_what_the_release_stored_plays_as_before(bench, a):
    first, second = bench.instrument(0, serial="A"), bench.instrument(1, serial="B")
    log, today = bench.folder / "fluid", a.launcher
    a.launcher = Launcher(bench.folder, is_released=True)
    bench.callback(a.launcher.process.kill)
    with fluidsynth(log):
        a.start().pipe("player")
        a.msnet("port", "add", "daw")
        a.msnet("folder", "add", "rack")
        a.msnet("connect", KEYS, f"{KEYS} #2")
        a.msnet("connect", "daw", KEYS)
        a.msnet("connect", "player", a.find("FLUID"))
        a.msnet("move", f"{KEYS} #2", "rack/")
        a.node.stop()
    a.launcher = today
    with fluidsynth(log):
        player = a.start().pipe("player")
        until(lambda: is_played(player, log, 60), 10)
    first.play("90 3c 40")
    second.expect("90 3c 40")
    bench.sender("msnet-a:daw in").play("c0 05")
    first.expect("c0 05")


@pytest.mark.parametrize("binding", ["", *BINDINGS])
def test_ports_that_come_and_go_do_not_stop_the_search(bench, a, binding):
    a.binding = binding
    a.start("--midi", "rtmidi-alsa" if binding else "alsa")
    stop_at = time.monotonic() + 3
    while time.monotonic() < stop_at:
        for sender in [programs.Sender(name=f"passer {n}") for n in range(8)]:
            sender.close()
    bench.instrument()
    a.find(KEYS)
    until(lambda: not any("passer" in address for address in a.clients()))


def test_a_port_that_cannot_be_made_keeps_out_no_device(bench, a):
    a.start().msnet("port", "add", "daw")
    a.node.stop()
    state = a.home / "nodes/a/state.json"
    state.write_text(
        state.read_text().replace('"folders": []', '"folders": [{"path": "daw", "role": "folder"}]')
    )
    a.start()
    bench.instrument()
    a.find(KEYS)
    assert ["daw is left out" in fault["cause"] for fault in a.faults()] == [True]


def test_a_killed_node_releases_its_notes_when_it_is_back(bench, keys, a):
    a.start().msnet("port", "add", "daw")
    player, listener = a.pipe("player"), bench.listener("msnet-a:daw out")
    for destination in (KEYS, "daw"):
        a.msnet("connect", "player", destination)
    player.write("90 3c 40")
    keys.expect("90 3c 40")
    until(lambda: listener.notes)
    os.kill(a.node.pid, signal.SIGKILL)
    a.node.wait()
    a.start()
    keys.expect("80 3c 40")
    ends = map(programs.port, ("msnet-a:daw out", "aseqdump:aseqdump"))
    subprocess.run(["aconnect", *ends], check=True)
    until(lambda: listener.notes == [("on", 60), ("off", 60)])


def test_a_keyboard_that_is_wired_straight_to_a_port_is_released_when_it_is_unplugged(keys, a):
    a.start().msnet("port", "add", "daw")
    ear = a.pipe("ear")
    a.msnet("connect", "daw", "ear")
    subprocess.run(
        ["aconnect", *map(programs.port, ("Keys:Keys MIDI 1", "msnet-a:daw in"))], check=True
    )
    keys.play("90 3c 40")
    until(lambda: ear.stdout)
    keys.unplug()
    until(lambda: ear.stdout.hex(" ") == "90 3c 40 80 3c 40", 10)
