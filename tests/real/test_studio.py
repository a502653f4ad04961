import shutil
import signal
import sys
import time
from itertools import pairwise
from pathlib import Path

import pytest

from tests.rig.studio import PIPE, until

TEN = [
    ("transpose", "a:up", "semitones=12"),
    ("velocity", "a:soft", "high=90"),
    ("transpose", "b:fifth", "semitones=7"),
    ("split", "b:split", "point=80"),
    ("channel-map", "b:move", "to=5"),
    ("filter", "c:low", "high=100"),
    ("echo", "c:echo", "delay_ms=20"),
    ("transpose", "c:down", "semitones=-1"),
    ("velocity", "c:curve", "curve=2"),
    ("arpeggiator", "a:rack/arp", "bpm=90"),
]


def output(keys, synth):
    synth.arrivals.clear()
    keys.write("90 3c 70 b0 07 10 80 3c 40")
    time.sleep(0.8)
    return synth.hex


def test_ten_components_on_three_hosts_come_back_after_all_is_wiped(studio, tmp_path):
    machines = a, b, c = studio.start("abc")
    a.msnet("folder", "add", "rack")
    for words in TEN:
        a.msnet("start", *words)
    a.msnet("folder", "hide", "rack")
    path = ["a:keys", *(address for _, address, _ in TEN[:9]), "c:synth"]
    for ends in pairwise(path):
        a.connect(*ends)
    a.msnet("connect", "c:curve", "c:synth", "--kinds", "notes", "--delay", "5")
    before, listing = output(a.pipe("keys"), c.pipe("synth")), a.call("list", everything=True)
    b.msnet("studio", "save", tmp_path / "set.toml")
    for machine in machines:
        machine.kill()
        shutil.rmtree(machine.home / "nodes")
    for machine in machines:
        machine.start()
    studio.meet(*machines)
    keys, synth = a.pipe("keys"), c.pipe("synth")
    for _ in range(2):
        c.msnet("studio", "open", tmp_path / "set.toml")
        assert a.call("list", everything=True) == listing
        assert output(keys, synth) == before
    assert len(before) == 8


@pytest.fixture
def saved(studio, tmp_path):
    a, b = studio.start("ab")
    a.msnet("start", "transpose", "up", "semitones=12")
    a.msnet("start", "transpose", "b:down", "semitones=-5")
    a.connect("up", "b:down")
    a.msnet("studio", "save", tmp_path / "set.toml")
    return a, b, tmp_path / "set.toml"


def semitones(machine, address):
    return machine.msnet("get", address, "--json")["semitones"]


def test_load_close_and_open_without_state_each_do_their_part_and_no_more(saved):
    a, b, file = saved
    a.msnet("disconnect", "up", "b:down")
    a.msnet("set", "up", "semitones=1")
    a.msnet("stop", "b:down")
    a.msnet("start", "echo", "b:other")
    a.msnet("studio", "load", file)
    assert (semitones(a, "up"), a.clients(), a.call("list")["connections"]) == (
        12,
        ["a:up", "b:other"],
        [],
    )
    b.msnet("studio", "close", file)
    assert a.clients() == ["b:other"]
    a.msnet("studio", "open", file, "--no-state")
    assert (semitones(a, "up"), semitones(a, "b:down"), len(a.call("list")["connections"])) == (
        0,
        0,
        1,
    )
    a.msnet("studio", "load", file)
    b.kill()
    b.start()
    assert (semitones(a, "up"), semitones(b, "down")) == (12, -5)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGSTOP])
def test_an_absent_or_silent_host_is_named_and_the_rest_proceeds(saved, how):
    a, b, file = saved
    a.msnet("stop", "up")
    b.node.send_signal(how)
    assert "the host b is" in a.refusal("studio", "open", file)
    assert semitones(a, "up") == 12
    a.msnet("studio", "open", file, "--map", "B=a")
    assert semitones(a, "a:down") == -5
    b.kill()


def test_a_bad_document_changes_nothing(saved):
    a, _, file = saved
    a.msnet("studio", "close", file)
    file.write_text(file.read_text().replace("-5", "-99"))
    assert "b:down: semitones cannot be -99" in a.refusal("studio", "open", file)
    assert a.clients() == []


PROGRAM = """
import msnet
with msnet.BlockingClient("mine") as client:
    client.share_state("MINE", lambda: b"\\xffstate", lambda state: print(state, flush=True))
    print("ready", flush=True)
    for event in client:
        print(event)
"""


def test_a_program_takes_part(saved):
    a, b, file = saved
    program = b.spawn(sys.executable, "-c", PROGRAM, stdout=PIPE)
    program.stdout.readline()
    for action in ("save", "load", "close"):
        a.msnet("studio", action, file)
    assert (program.stdout.read(), program.wait(5)) == (b"b'\\xffstate'\n", 0)
    assert "b:mine is not running" in a.refusal("studio", "open", file)


def test_bundle_and_fuse_take_the_place_of_the_originals(studio, tmp_path):
    a, b, keys, synth = studio.patched_pair()
    a.msnet("disconnect", "keys", "b:synth")
    a.msnet("folder", "add", "b:f")
    for words in (
        "transpose one semitones=2",
        "velocity b:two high=64",
        "echo b:f/echo delay_ms=20",
    ):
        a.msnet("start", *words.split())
    for ends in (
        "keys one",
        "one b:two",
        "b:two b:f",
        "b:f/ b:f/echo",
        "b:f/echo b:f/",
        "b:f b:synth",
    ):
        a.connect(*ends.split())
    before = output(keys, synth)
    assert "b:f/echo" in a.refusal("studio", "fuse", "b:two", "b:f/echo", "--as", "no")
    a.msnet("studio", "fuse", "one", "b:two", "--as", "both", "--replace")
    a.msnet("studio", "bundle", "b:f", "--as", "hall", "--replace")
    assert a.clients() == ["a:both", "a:keys", "b:hall", "b:synth"]
    assert output(keys, synth) == before
    for action in ("save", "close", "open", "open"):
        b.msnet("studio", action, tmp_path / "set.toml")
    assert output(keys, synth) == before
    assert a.msnet("start", "hall", "second hall") == "started a:second hall\n"


def test_another_package_adds_a_component(studio, tmp_path):
    page = (Path(__file__).parents[2] / "docs/studio.md").read_text()
    (tmp_path / "extra.py").write_text(page.split("```python\n")[1].partition("```")[0])
    (tmp_path / "extra-1.dist-info").mkdir()
    (tmp_path / "extra-1.dist-info/METADATA").write_text("Name: extra\nVersion: 1\n")
    (tmp_path / "extra-1.dist-info/entry_points.txt").write_text(
        "[msnet.components]\nmirror = extra:Mirror\n"
    )
    studio.environment["PYTHONPATH"] = str(tmp_path)
    (a,) = studio.start("a")
    keys = a.pipe("keys")
    a.msnet("start", "mirror", "mirror")
    a.connect("mirror", "keys")
    a.msnet("send", "--to", "mirror", "90 3c 40")
    assert keys.expect(1) == [b"\x90\x40\x40"]


@pytest.mark.parametrize(
    "name", ["grey_melody", "accented_tremolo", "opening_tremolo", "improvisation", "cyclic_lists"]
)
def test_the_examples_of_processes_play(studio, name):
    (a,) = studio.start("a")
    synth = a.pipe("synth")
    example = a.spawn(
        sys.executable,
        Path(__file__).parents[2] / f"examples/{name}.py",
        "synth",
        "1.2",
        stderr=PIPE,
    )
    assert (example.stderr.read(), example.wait()) == (b"", 0)
    assert until(lambda: sum(raw[0] == 0x90 for raw in synth.messages) >= 4)
