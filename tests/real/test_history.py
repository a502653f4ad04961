"""`history`, `undo`, `redo` and `studio diff`, on real nodes."""

import re
import sys
from datetime import datetime

import pytest

from tests.rig.midi_files import END, NOTE, smf
from tests.rig.studio import PIPE, until

PROGRAM = """
import msnet
with msnet.BlockingClient("program") as client:
    client.connect("x", "y")
    client.connect("x", "z")
    first = client.history()[1]
    print(client.undo(first.id).what, client.redo().undone, client.undo().what, sep="; ")
    print([each.undone for each in client.history(5)], isinstance(first, msnet.HistoryEntry))
"""


def saved(machine, folder):
    machine.msnet("studio", "save", file := folder / "now.toml")
    return file.read_text()


def whats(machine):
    return [each["what"] for each in machine.msnet("history", "--json")]


def test_a_command_is_one_change_which_outlives_every_node_being_killed(studio):
    a, b = studio.start("ab")
    assert "nothing to undo" in a.refusal("undo")
    a.msnet("start", "transpose", "b:up", "semitones=12", "--from", "keys", "--to", "b:synth")
    for machine in (a, b):
        machine.kill()
    studio.meet(a.start(), b.start())
    (entry,) = b.msnet("history", "--json")
    what = "started the transpose b:up (also 2 connections added)"
    assert list(entry) == ["id", "time", "host", "what", "undone"]
    assert (entry["host"], entry["what"], entry["undone"]) == ("a", what, False)
    line = f"{datetime.fromisoformat(entry['time']):%H:%M} on a: {what}"
    assert b.msnet("undo") == f"undone: {line}\n"
    assert a.msnet("history", "--limit", "1") == f"{entry['id']}  {line} [undone]\n"
    assert (a.clients(), a.call("list")["connections"]) == ([], [])
    keys, synth = a.pipe("keys"), b.pipe("synth")
    assert a.msnet("redo", "--json") == entry
    keys.write("90 30 40")
    assert synth.expect(1) == [b"\x90\x3c\x40"]
    until(lambda: f"redone on a: {what}" in b.msnet("log"))


def test_diff_names_what_open_would_change_and_undo_takes_the_opening_back(studio, tmp_path):
    a, b = studio.start("ab")
    a.msnet("start", "echo", "b:fx", "repeats=2", "--from", "keys")
    a.msnet("scene", "save", "Ballad")
    a.msnet("studio", "save", file := tmp_path / "show.toml")
    assert b.msnet("studio", "diff", file) == "the studio is as in the file\n"
    a.msnet("set", "b:fx", "repeats=5")
    a.msnet("connect", "keys", "b:fx", "--delay", "7")
    a.msnet("folder", "add", "rack")
    assert a.msnet("scene", "list", "--json")["changed"] and "changed" in b.msnet("scene", "list")
    a.msnet("scene", "save", "Ballad")
    a.msnet("scene", "save", "Junk")
    before, found = saved(a, tmp_path), b.attempt("studio", "diff", file)
    assert (found.returncode, found.stdout.splitlines()) == (
        1,
        [
            "remove the folder a:rack",
            "change the component b:fx: repeats 2 instead of 5",
            "change the connection a:keys -> b:fx: no settings, instead of delay 7 ms",
            'change the scene "Ballad": 1 connection changed, 1 setting changed',
            'remove the scene "Junk"',
            'change the current scene: "Ballad" instead of "Junk"',
        ],
    )
    b.msnet("studio", "open", file, "--replace")
    assert b.msnet("studio", "diff", file, "--json") == []
    assert "opened show.toml with --replace (" in a.msnet("undo")
    assert saved(a, tmp_path) == before
    file.write_text(file.read_text().replace("repeats = 2", "repeats = 999", 1))
    assert b.refusal("studio", "diff", file) == b.refusal("studio", "open", file, "--replace")


def test_a_file_that_was_replaced_or_removed_comes_back(studio, tmp_path):
    a, b = studio.start("ab")
    song, stored = tmp_path / "song.mid", b.home / "midi/song.mid"
    for content in (first := smf(NOTE + END), second := smf(NOTE * 2 + END)):
        song.write_bytes(content)
        a.msnet("file", "put", song, "b", "--force")
    a.msnet("file", "remove", "b:song.mid")
    b.kill()
    studio.meet(a, b.start())
    for content in (second, first):
        a.msnet("undo")
        assert stored.read_bytes() == content
    stored.write_bytes(smf(END))
    assert "song.mid has changed since" in a.refusal("redo")


def test_a_port_and_a_bridge_come_back(studio, jack):
    (a,) = studio.start("a", "--midi", "jack")
    a.msnet("port", "add", "daw")
    a.msnet("bridge", "add", "rtp", "net")
    a.msnet("bridge", "admit", "net", "iPad")
    before = a.msnet("bridge", "list", "--json")["net"]["admitted"]
    a.msnet("bridge", "remove", "net")
    a.msnet("port", "remove", "daw")
    for _ in range(2):
        a.msnet("undo")
    assert a.msnet("bridge", "list", "--json")["net"]["admitted"] == before == ["iPad"]
    probe = jack.probe(hears=jack.port("daw out"))
    a.msnet("send", "--to", "daw", "c0 05")
    assert probe.heard(wait=0.2) == [b"\xc0\x05"]
    for _ in range(3):
        a.msnet("undo")
    assert ("a:daw" in a.clients(), a.msnet("bridge", "list", "--json")) == (False, {})


@pytest.mark.parametrize("asker", [0, 1], ids=["on itself", "from another"])
def test_a_rename_is_undone_and_so_is_what_came_before_it(studio, tmp_path, asker):
    a, b = machines = studio.start("ab")
    first = saved(a, tmp_path)
    a.msnet("start", "transpose", "up", "--from", "b:keys", "--to", "b:synth")
    a.msnet("scene", "save", "Ballad")
    before = saved(a, tmp_path)
    machines[asker].msnet("host", "rename", "a", "z")
    after, ids = saved(b, tmp_path), re.findall("^[0-9a-f]+", b.msnet("history"), re.MULTILINE)
    assert whats(b)[0].startswith("renamed the host a to z") and len(ids) == 3
    assert f"msnet undo {ids[0]}" in b.refusal("undo", ids[1])
    for command, expected in (("undo", before), ("redo", after), ("undo", before)):
        machines[asker].msnet(command)
        assert saved(b, tmp_path) == expected
    for _ in range(2):
        b.msnet("undo")
    assert (saved(b, tmp_path), b.call("absent")["hosts"]) == (first, {})


def test_a_rename_that_is_undone_in_another_scene_leaves_that_scenes_patch(studio):
    a, _ = studio.start("ab")
    for name in ("organ", "piano"):
        a.msnet("connect", "keys", f"b:{name}", "--absent")
        a.msnet("scene", "save", name)
        a.msnet("disconnect", "keys", f"b:{name}")
    a.msnet("scene", "go", "piano")
    a.msnet("host", "rename", "b", "z")
    a.msnet("scene", "go", "organ")
    a.msnet("undo")
    assert [each["destination"] for each in a.call("list")["connections"]] == ["b:organ"]


@pytest.mark.parametrize("command", [("rename", "a", "z"), ("forget", "a")], ids=str)
def test_the_state_of_an_earlier_name_is_brought_back(studio, command):
    (a,) = studio.start("a")
    a.msnet("start", "transpose", "up")
    a.stop()
    a.name = "z"
    a.start().msnet("host", *command)
    a.msnet("undo")
    assert a.clients() == []
    a.stop()
    a.name = "a"
    assert (a.start().clients(), whats(a)) == (["a:up"], ["started the transpose a:up"])


def test_a_node_that_starts_under_its_old_name_leaves_the_renamed_one_alone(studio):
    (a,) = studio.start("a")
    a.msnet("host", "rename", "a", "z")
    a.msnet("folder", "add", "rack")
    before = whats(a)
    a.stop()
    assert (whats(a.start()), a.hosts()) == ([], ["a"])
    a.stop()
    a.name = "z"
    assert whats(a.start()) == before


def test_the_library(studio):
    (a,) = studio.start("a")
    assert a.spawn(sys.executable, "-c", PROGRAM, stdout=PIPE, text=True).stdout.read() == (
        "connected a:x -> a:y; False; connected a:x -> a:y\n[False, True] True\n"
    )
