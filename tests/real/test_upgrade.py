"""A studio that a release stored is upgraded by the steps of CHANGELOG.md, and loses nothing."""

import json

import pytest

from msnet.measure.processes import MSNET
from tests.released.machines import meet
from tests.released.shapes import trimmed
from tests.rig.studio import until

PATCH = """
folder add rack:effects
start echo rack:echo repeats=0
start transpose up semitones=12
connect keys up --absent
connect up rack:synth --absent
connect rack:synth rack:echo --absent
bridge add rtp mac
"""
SHOW = """
scene save Verse --send rack:synth c001
set up semitones=7
scene save Chorus
scene save Gone
scene save Intro
scene remove Gone
scene move Intro 1
scene move Verse 3
scene trigger keys --next fa
spare add rack:second --for keys
spare add rack:first --for keys
scene go Chorus
"""
SET = """
start transpose up
connect keys up
connect up synth
scene save One --send synth c001 --send synth b00764
set up semitones=7
scene save Two
disconnect keys up
connect keys synth
scene save Three --send synth c102
scene save Four --send synth c001 --send synth b00720
"""


def view(machine, has_show):
    commands = ["list --all", "get stage:up", "get rack:echo"]
    commands += ["scene list", "spare list"] * has_show
    return {words: machine.msnet(*words.split(), "--json") for words in commands}


def missing(machine, document):
    """But for the spares, which were never started."""
    found = json.loads(machine.attempt("doctor", "--expect", document, "--json").stdout)
    kinds = ("missing_part", "missing_connection", "missing_host")
    return [each for each in found if each["fault"] in kinds]


@pytest.mark.parametrize("is_keyed", [False, True], ids=["unkeyed", "keyed"])
def test_a_stored_studio_has_all_that_it_had(studio, released, is_keyed, tmp_path):
    (version, program), flags = released, ["--key-file", tmp_path / "key"] * is_keyed
    has_show = version != "1.0"
    stage, rack, mac = [studio.machine(n, is_member=False) for n in ("stage", "rack", "mac")]
    stage.program = rack.program = program
    stage.msnet("key", "new", tmp_path / "key")
    meet(stage.start(*flags), rack.start(*flags))
    stage.pipe("keys"), rack.pipe("synth")
    for line in filter(None, (PATCH + SHOW * has_show).splitlines()):
        stage.msnet(*line.split())
    before = view(stage, has_show)
    stage.msnet("studio", "save", document := tmp_path / "studio.toml")

    stage.stop()
    stage.program = MSNET
    stage.start(*flags)
    (old,) = until(lambda: stage.msnet("hosts", "--nearby", "--json"))
    assert old["name"] == ("" if is_keyed else "rack")
    assert old["version"] == ("1.1.0" if version == "1.1" and not is_keyed else "1")
    assert "upgrade msnet" in stage.attempt("hosts", "--nearby").stderr
    rack.program = MSNET
    assert "restart" in rack.refusal("join", "1234-5678").lower()
    rack.stop()
    rack.start(*flags)
    if not is_keyed:
        until(
            lambda: (
                [each["version"][0] for each in stage.msnet("hosts", "--nearby", "--json")] == ["2"]
            )
        )
        for said in (stage.attempt("doctor").stdout, stage.refusal("get", "rack:echo")):
            assert ("`msnet invite`" in said, "`msnet join CODE`" in said) == (True, True)
        assert rack.attempt("join", stage.invite().code).stderr == ""
    studio.meet(stage, rack)

    keys, synth = stage.pipe("keys"), rack.pipe("synth")
    for machine in (stage, rack):
        until(lambda machine=machine: trimmed(view(machine, has_show), before) == before)
    assert (synth.messages, missing(stage, document)) == ([], [])
    keys.write("90 3c 40")
    assert synth.expect(1) == [bytes([0x90, 60 + (7 if has_show else 12), 64])]
    if has_show:
        rack.msnet("scene", "go", "Verse")
        assert (synth.expect(2)[1], rack.msnet("get", "stage:up", "--json")) == (
            b"\xc0\x01",
            {"semitones": 12},
        )

    assert stage.msnet("bridge", "list", "--json")["mac"]["open_s"] > 0
    mac.start().msnet("bridge", "add", "rtp", "net", "--invite", stage.net.address)
    until(lambda: stage.msnet("bridge", "list", "--json")["mac"]["admitted"] == ["net on mac"])
    stage.stop()
    assert stage.start(*flags).msnet("bridge", "list", "--json")["mac"]["open_s"] == 0


@pytest.mark.parametrize("released", ["1.1"], indirect=True)  # the first with scenes
def test_a_stored_show_and_its_document_sound_as_they_did_from_the_top(studio, released, tmp_path):
    stage = studio.machine("stage", is_member=False)
    stage.program = released[1]
    stage.start()

    def from_the_top(lines=()):
        keys, synth = stage.pipe("keys"), stage.pipe("synth")
        for line in lines:
            stage.msnet(*line.split())
        keys.write("f6")  # it comes after whatever the synth gets for being plugged in
        until(lambda: "f6" in synth.hex)
        synth.arrivals.clear()
        for number, step in enumerate(["1", "next", "next", "next"], 1):
            stage.msnet("scene", "go", step)
            keys.write("90 3c 40 80 3c 40")
            until(lambda n=number: sum(raw[0] == 0x80 for raw in synth.messages) == n)
        return synth.hex

    before = from_the_top(SET.strip().splitlines())
    stage.msnet("studio", "save", document := tmp_path / "show.toml")
    stage.stop()
    stage.program = MSNET
    stage.start()
    assert (len(before), from_the_top()) == (13, before)
    stage.stop()
    stage = studio.machine("new").start()
    stage.msnet("studio", "open", document, "--map", "stage=new")
    assert from_the_top() == before
