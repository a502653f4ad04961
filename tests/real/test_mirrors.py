"""`port mirror` on JACK. The hosts share one server, on which a probe stands in for the DAW."""

import pytest

from tests.rig.studio import until

NOTE = [b"\x90\x3c\x40", b"\x80\x3c\x40"]


@pytest.fixture
def hosts(studio, jack):
    return studio.start("ab", "--midi", "jack")


def ports_of(machine):
    return sorted(c["address"] for c in machine.call("list")["clients"] if c["role"] == "port")


def test_a_daw_plays_one_far_instrument_and_records_another_also_after_a_replug(jack, hosts):
    a, b = hosts
    juno = jack.probe("Juno")
    until(lambda: sum("b:Juno" in each for each in a.clients()) == 2)
    assert "Juno" in a.msnet("port", "mirror", "b:")
    a.msnet("scene", "save", "empty")
    assert all(each["always"] for each in a.call("list")["connections"])
    daw = jack.probe(
        "daw", to=jack.port("Juno ear", "on b in"), hears=jack.port("Juno midi", "on b out")
    )
    for _ in range(2):
        until(
            lambda: all(c["active"] for c in a.call("list")["connections"] if "Juno" in c["source"])
        )
        before = len(daw.heard(wait=0.3))
        daw.play([(0, NOTE[0]), (0.05, NOTE[1])])
        juno.play([(0, b"\xc0\x05")])
        until(lambda juno=juno, n=before: (juno.heard(), daw.heard()[n:]) == (NOTE, [b"\xc0\x05"]))
        juno.unplug()
        until(lambda: not any("b:Juno" in each for each in a.clients()))
        juno = jack.probe("Juno")
    ports = until(lambda: len(found := ports_of(a)) == 4 and found)  # b sees the DAW's two too
    b.kill()
    a.stop()
    assert ports_of(a.start("--midi", "jack")) == ports
    assert not any(each["cut"] for each in a.call("list")["connections"])


def test_mirrors_are_removed_undone_and_follow_a_renamed_host(jack, hosts):
    a, b = hosts
    b.pipe("synth")
    for _ in range(2):
        assert "synth on b" in a.msnet("port", "mirror", "b:synth")
    assert (ports_of(a), len(a.call("list")["connections"])) == (["a:synth on b"], 2)
    a.msnet("undo")
    assert (ports_of(a), a.call("list")["connections"]) == ([], [])
    a.msnet("redo")
    assert "has no device now" in a.attempt("port", "mirror", "b:").stderr
    jack.probe("Juno")
    until(lambda: len(ports_of(a)) == 3)
    a.msnet("host", "rename", "b", "rack")
    jack.probe("Moog")
    until(lambda: sum("Moog" in each for each in ports_of(a)) == 2)
    assert "Did you mean rack" in a.refusal("port", "unmirror", "rakc:")
    assert "another host's" in a.refusal("port", "mirror", "a:")
    assert a.msnet("port", "unmirror", "rack:").count("removed the port") == 5
    assert (ports_of(a), a.call("list")["connections"]) == ([], [])
    assert not any(" on " in port for port in jack.ports())
