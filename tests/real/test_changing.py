"""Changing songs and machines, and checking that all is there."""

import json
import shutil
import signal
import sys

import mido
import pytest

from tests.rig.studio import PIPE, until


def patch_of(machine):
    listing = machine.call("list", everything=True)
    return [(c["source"], c["destination"]) for c in listing["connections"]]


def faults(machine, *words):
    done = machine.attempt("doctor", "--json", *words)
    found = [(each["fault"], each["cause"]) for each in json.loads(done.stdout)]
    assert done.returncode == bool(found)
    return [(fault, cause) for fault, cause in found if "gone" in fault or "missing" in fault]


@pytest.fixture
def show(studio):
    """a:keys plays through a:up to b:synth, as saved in the file."""
    a, b = studio.start("ab")
    keys, synth = a.pipe("keys"), b.pipe("synth")
    a.msnet("start", "transpose", "up", "semitones=12")
    a.connect("keys", "up")
    a.connect("up", "b:synth")
    a.msnet("studio", "save", file := studio.folder / "show.toml")
    return a, b, keys, synth, file


def test_open_with_replace_leaves_just_the_file_and_a_held_note_of_it_sounding(show):
    a, b, keys, synth, file = show
    before = a.call("list", everything=True)
    keys.write("90 30 40")
    synth.expect(1)
    b.msnet("folder", "add", "effects")
    b.msnet("start", "echo", "effects/echo")
    b.msnet("start", "zone", "bass", "--from", "a:keys", "--to", "synth")
    b.msnet("studio", "open", file, "--replace")
    assert a.call("list", everything=True) == before
    keys.write("90 31 40")
    assert synth.expect(2) == [b"\x90\x3c\x40", b"\x90\x3d\x40"]


def test_nothing_is_replaced_or_renamed_for_a_host_that_is_only_absent(show):
    a, b, _, _, file = show
    b.msnet("start", "echo", "echo")
    a.stop()
    until(lambda: b.hosts() == ["b"])
    assert "nothing was replaced" in b.refusal("studio", "open", file, "--replace")
    assert "a is a host that is absent" in b.refusal("host", "rename", "b", "a")
    assert b.clients() == ["b:echo", "b:synth"]


def test_a_forgotten_host_loses_the_connections_to_it(show):
    a, b, _, _, _ = show
    b.stop()
    until(lambda: a.hosts() == ["a"])
    assert a.msnet("host", "forget", "B") == "disconnected a:up -> b:synth\n"
    assert "no host named b" in a.refusal("connect", "up", "b:synth")


def test_a_setting_that_an_earlier_document_left_out_goes_back_to_its_default(show):
    a, _, _, _, file = show
    a.msnet("start", "arpeggiator", "arp", "follow_clock=on")
    file.write_text(
        'version = 2\n[[components]]\naddress = "a:arp"\ncomponent = "arpeggiator"\n'
        "[components.state]\nbpm = 90.0\n[end]"
    )
    a.msnet("studio", "load", file)
    settings = a.msnet("get", "arp", "--json")
    assert (settings["bpm"], settings["follow_clock"]) == (90, False)


def test_a_host_that_only_sent_is_missed_until_it_is_forgotten(show):
    a, b, _, _, file = show
    whole = file.read_text()
    a.stop()
    until(lambda: b.hosts() == ["b"])
    b.stop()
    b.start()
    assert "the host a is absent" in b.refusal("studio", "save", file)
    assert file.with_suffix(".toml.1.bak").read_text() == whole
    assert faults(b) == [
        (
            "host_gone",
            "the host a is absent, and these wait for it: a:keys -> a:up, a:up -> b:synth.",
        )
    ]
    assert "b is present" in b.refusal("host", "forget", "b")
    b.msnet("host", "forget", "a")
    b.msnet("studio", "save", file)


def test_a_save_that_drops_anything_keeps_the_earlier_file(show):
    a, b, _, _, file = show
    whole = file.read_text()
    assert b.attempt("studio", "save", file).stderr == ""
    a.kill()
    shutil.rmtree(a.home / "nodes")
    a.start()
    until(lambda: b.hosts() == ["a", "b"] and not patch_of(b))
    done = b.attempt("studio", "save", file)
    assert (done.returncode, "show.toml.1.bak, since only that has a:up" in done.stderr) == (
        0,
        True,
    )
    assert file.with_suffix(".toml.1.bak").read_text() == whole


def test_a_missing_file_of_a_player_is_named_and_the_rest_is_restored(show):
    a, _, _, _, file = show
    player = '[[components]]\naddress = "b:tape"\ncomponent = "player"\nstate = {file = "x.mid"}\n'
    file.write_text(file.read_text().replace("[end]", player + "[end]"))
    a.msnet("stop", "up")
    assert "b:tape: there is no x.mid" in a.refusal("studio", "open", file)
    assert {"a:up", "b:tape"} <= set(a.clients())


def test_the_doctor_names_what_is_missing_and_disconnect_clears_what_waits(show):
    a, _, _, synth, file = show
    synth.process.kill()
    a.msnet("connect", "keys", "up", "--delay", "5")
    a.msnet("connect", "keys", "later")
    until(lambda: "b:synth" not in a.clients())
    assert faults(a, "--expect", file) == [
        ("client_gone", "b:synth has gone, and these wait for it: a:up -> b:synth."),
        ("missing_client", "b:synth is absent."),
        ("missing_connection", "a:keys -> a:up has other options."),
        ("missing_connection", "a:up -> b:synth is dead."),
    ]
    assert len(a.msnet("disconnect", "--waiting", "--json")) == 2
    assert patch_of(a) == [("a:keys", "a:up")]


@pytest.mark.parametrize("when", ["while it runs", "after a restart"])
def test_a_renamed_host_keeps_all_that_it_had(show, studio, when):
    a, b, _, synth, _ = show
    b.connect("synth", "a:keys")
    a.pipe("stays", "--reconnect")
    assert "the name b is taken" in b.refusal("host", "rename", "a", "b")
    if when == "after a restart":
        a.stop()
        a.name = "z"
        studio.meet(a.start(), b)
        until(lambda: "run `msnet host rename a z`" in a.log.read_text())
    b.msnet("host", "rename", "a", "z")
    until(lambda: patch_of(b) == [("b:synth", "z:keys"), ("z:keys", "z:up"), ("z:up", "b:synth")])
    a.pipe("keys").write("90 30 40")
    assert synth.expect(1) == [b"\x90\x3c\x40"]
    until(lambda: "z:stays" in b.clients())
    assert b.call("absent")["hosts"] == {}


ECHOING = """
import msnet
with msnet.BlockingClient("program", reconnect=True) as client:
    client.listen_to("keys")
    client.play_to("synth")
    print("ready", flush=True)
    for event in client:
        print(event.raw.hex(), flush=True)
        client.send(event.copy(note=1))
"""


def test_clients_that_reconnect_outlive_their_node_with_no_note_down(studio):
    (a,) = studio.start("a")
    keys, synth = a.pipe("keys", "--reconnect"), a.pipe("synth", "--reconnect")
    recorder = a.attach(
        "record", take := studio.folder / "take.mid", "--from", "keys", "--reconnect"
    )
    program = a.spawn(sys.executable, "-c", ECHOING, stdout=PIPE)
    program.stdout.readline()
    keys.write("90 3c 40")
    synth.expect(1)
    until(lambda: a.call("stats")["clients"]["a:record"][1] == 1)
    a.kill()
    assert [program.stdout.readline() for _ in range(2)] == [b"903c40\n", b"803c40\n"]
    a.start()
    until(lambda: len(patch_of(a)) == 3)
    keys.write("90 3e 41")
    assert synth.expect(3) == [b"\x90\x01\x40", b"\x80\x01\x40", b"\x90\x01\x41"]
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait() == 0
    notes = [message.hex() for message in mido.MidiFile(take) if not message.is_meta]
    assert notes == ["90 3C 40", "80 3C 40", "90 3E 41", "80 3E 40"]
