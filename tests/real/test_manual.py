"""The commands of the README and the tutorials, typed in order. They are judged on JACK."""

import re
import shlex
from pathlib import Path

import pytest

from msnet.measure.processes import wait_until_ready
from tests.rig.midi_files import smf
from tests.rig.studio import PIPE, until

ROOT = Path(__file__).parents[2]
NOTE = ["90 3c 40", "80 3c 40"]


class Reader:
    """Sits at `stage` and at `rack`."""

    def __init__(self, studio, jack):
        self.studio, self.jack = studio, jack
        self.machines = {name: studio.machine(name, is_member=False) for name in ("stage", "rack")}
        self.terminals = {}

    def follow(self, page, first="", before=None):
        text = (ROOT / page).read_text()
        part = text[text.index(first) : before and text.index(before)]
        commands = re.findall(r"^(stage|rack)\$ msnet (.*)", part, re.MULTILINE)
        assert commands
        for name, line in commands:
            self.type(self.machines[name], *shlex.split(line, comments=True))

    def type(self, machine, verb, *words):
        if verb == "run":
            machine.start("--midi", "jack", *words)
            return
        if verb == "invite":
            self.terminals[verb] = machine.invite()
            return
        if verb == "join":
            machine.msnet(verb, self.terminals["invite"].code)
        elif verb == "monitor":
            self.terminals[verb] = machine.attach(verb, *words)
        elif verb == "ui":
            wait_until_ready(machine.spawn(*machine.program, verb, *words, stdout=PIPE).stdout)
        else:
            done = machine.attempt(verb, *words, cwd=self.studio.folder)
            faults = re.findall("fault: (?!the timer|with its jitter).*", done.stdout)  # if busy
            assert faults == [] if verb == "doctor" else done.returncode == 0, done

    def hears(self, played, into, at):
        probe = self.jack.probe(to=self.jack.port(into), hears=self.jack.port(at))
        probe.play([(0.05 * step, bytes.fromhex(text)) for step, text in enumerate(played)])
        until(lambda: len(probe.heard()) >= len(played))
        heard = [raw.hex(" ") for raw in probe.heard(wait=0.3)]
        probe.unplug()
        return heard


@pytest.fixture
def reader(studio, jack):
    return Reader(studio, jack)


def test_the_readme(studio, reader):
    (studio.folder / "song.mid").write_bytes(smf("00 90 30 40 10 80 30 40 00 ff 2f 00"))
    reader.follow("README.md")
    assert reader.hears(NOTE, "keys in", "synth out") == NOTE


def test_the_first_studio(studio, reader):
    page = "docs/first-studio.md"
    reader.follow(page, before="## Add an effect")
    assert b"note_on" in reader.terminals["monitor"].stdout.readline()
    assert reader.hears(NOTE, "keys in", "synth out") == NOTE
    reader.follow(page, "## Add an effect")
    assert reader.hears(NOTE, "keys in", "synth out") == ["90 48 40", "80 48 40"]
    assert reader.hears(NOTE, "tracks in", "near out") == NOTE

    for machine in reader.machines.values():
        machine.stop()
        machine.start("--midi", "jack")
    until(lambda: all(c["active"] for c in reader.machines["stage"].call("list")["connections"]))
    assert reader.hears(NOTE, "tracks in", "synth out") == NOTE


def test_the_page_on_members(reader):
    reader.follow("docs/first-studio.md", before="Pair the two")
    reader.follow("docs/members.md", before="## Leave")
    assert reader.machines["rack"].hosts() == ["rack", "stage"]
    reader.follow("docs/members.md", "## Leave")
    assert reader.machines["rack"].hosts() == ["rack"]


def test_the_page_on_undo(reader):
    reader.follow("docs/first-studio.md", before="## Play")
    reader.follow("docs/history.md")
    stage = reader.machines["stage"]
    assert (stage.call("list")["connections"], stage.call("scenes")["changed"]) == ([], True)


def test_the_walk_through_with_a_daw(reader):
    reader.follow("docs/first-studio.md", before="## Play")
    synth = reader.machines["rack"].pipe("synth")
    reader.follow("docs/daw.md")
    daw = reader.jack.probe(to=reader.jack.port("daw in"), hears=reader.jack.port("daw out"))
    daw.play([(0, b"\xfa"), (0.05, b"\xc0\x05")])
    synth.write("b0 07 40")
    until(lambda: (synth.hex, daw.heard()) == (["fa", "c0 05"], [b"\xb0\x07\x40"]))
