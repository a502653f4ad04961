import stat

from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.release import VERSION
from tests.rig.studio import until


def test_bad_input_gets_one_line_that_names_the_way_out(studio, tmp_path):
    a = studio.machine("a")
    assert "msnet run" in a.refusal("hosts")
    a.start("--port", "5555")
    a.pipe("synth")
    (tmp_path / "empty.mid").touch()
    (tmp_path / "text.mid").write_text("la la la")
    for words, status, expected in [
        (["play", tmp_path / "no.mid", "--to", "synth"], 1, "No such file"),
        (["play", tmp_path / "empty.mid", "--to", "synth"], 1, "is empty"),
        (["play", tmp_path / "text.mid", "--to", "synth"], 1, "not a MIDI file"),
        (["play", tmp_path / "text.mid", "--to", "synth", "--speed", "nan"], 2, "range"),
        (["record", tmp_path / "text.mid", "--from", "synth"], 1, "--force"),
        (["send", "--to", "synth", "9G"], 2, "not hex"),
        (["send", "--to", "synth", "90", "3C"], 2, "cut short"),
        (["send", "--to", "synht", "f8"], 1, "Did you mean a:synth?"),
        (["send", "--to", "z:synth", "f8"], 1, "msnet hosts"),
        (["connect", "synth", "z:synth"], 1, "--absent"),
        (["connect", "synth", "synth", "--kinds", "sysx"], 2, "Did you mean sysex?"),
        (["connect", "synth", "synth", "--channels", "0"], 2, "1 to 16"),
        (["disconnect", "synth", "synth"], 1, "no connection"),
        (["pipe", "synth"], 1, "is taken"),
        (["pipe", "\x1b[2J"], 1, "\\x1b[2J"),
        (["port", "add", "daw"], 1, "--midi none"),
        (["hosts", "--node", "z"], 1, "no node named z"),
        (["hots"], 2, "Did you mean hosts?"),
        (["run", "--name", "a"], 1, "already running"),
        (["run", "--name", "z", "--port", "5555"], 1, "--port"),
        (["run", "--name", "z", "--interface", "lan1"], 1, "Did you mean lan0?"),
        (["run", "--name", "z", "--peer", "x:99999"], 1, "HOST:PORT"),
    ]:
        assert expected in a.refusal(*words, status=status)
    assert stat.S_IMODE(ConfigAndStatePaths(a.home).socket_of("a").stat().st_mode) == 0o600


def test_patching_from_any_host_is_stored_and_survives_kill(studio):
    a, b, c = studio.start("abc")
    c.msnet("folder", "add", "a:rack")
    c.msnet("connect", "a:rack/keys", "a:rack/")
    c.msnet("connect", "a:rack", "b:synth", "--channels", "2", "--delay", "10")
    assert "connect a:rack/keys a:rack/, then connect a:rack b:synth" in c.refusal(
        "connect", "a:rack/keys", "b:synth"
    )
    a.kill()
    a.start()
    studio.meet(a, b, c)
    assert [each["active"] for each in c.msnet("list", "--json")["connections"]] == [False, False]
    keys, synth = a.pipe("rack/keys"), b.pipe("synth")
    keys.write("c0 01 c1 02")
    assert synth.expect(1) == [b"\xc1\x02"]
    c.msnet("folder", "hide", "a:rack")
    assert c.clients() == ["b:synth"]
    assert "a:rack/keys" in c.msnet("list", "--all")


def test_a_client_moves_while_it_is_played_from_another_host(studio):
    a, b, keys, synth = studio.patched_pair()
    a.msnet("folder", "add", "b:rack")
    keys.write("90 3c 40")
    a.msnet("move", "b:synth", "b:rack/")
    keys.write("90 3e 40")
    assert synth.expect(2) == [b"\x90\x3c\x40", b"\x90\x3e\x40"]
    ends = [(c["source"], c["destination"]) for c in b.call("list")["connections"]]
    assert ends == [("a:keys", "b:rack"), ("b:rack/", "b:rack/synth")]


def test_two_nodes_on_one_machine_are_told_apart(studio):
    one = studio.machine("one").start()
    one.name = "two"
    one.start()
    assert "--node" in one.refusal("hosts")
    for name, other in [("one", "two"), ("two", "one")]:
        until(lambda name=name: len(one.msnet("--node", name, "hosts", "--json")) == 2)
        for words in (["--node", name, "hosts"], ["hosts", "--node", name]):
            here, there = one.msnet(*words, "--json")
            assert here.pop("version") == there["version"] == VERSION
            assert here == {"name": name, "local": True, "address": None, "round_trip_us": None}
            assert (there["name"], there["local"]) == (other, False)


def test_the_shell_completes_addresses(studio):
    a, _, _, _ = studio.patched_pair()
    a.environment |= {
        "_MSNET_COMPLETE": "bash_complete",
        "COMP_WORDS": "msnet connect keys b:s",
        "COMP_CWORD": "3",
    }
    assert a.msnet() == "plain,b:synth\n"
