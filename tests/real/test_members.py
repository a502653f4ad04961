"""A studio is the machines that hold one key. No machine here is given a flag for that."""

import json
import signal
import statistics
import sys
import time

import mido
import pytest

from msnet.measure.processes import wait_until_ready
from msnet.system import membership
from msnet.system.home import ConfigAndStatePaths
from tests.rig.capture import capturing
from tests.rig.studio import PIPE, until

# Runs a command of msnet, and kills it just before its nth write, or its nth word with the node.
CUT_OFF = """
import itertools, os, sys
from msnet.cli import main
count, last = itertools.count(1), int(sys.argv.pop(1))
def watch(event, arguments):
    is_local = event == "socket.connect" and not isinstance(arguments[1], tuple)
    if (event == "os.rename" or is_local) and next(count) == last:
        os._exit(9)
sys.addaudithook(watch)
main()
"""
NAMED = "import socket; socket.gethostname = lambda: {!r}; from msnet.cli import main; main()"
EMBEDDED = """
import time, msnet
with msnet.Node("script", midi="none"):
    print("ready", flush=True)
    time.sleep(60)
"""
IN_THE_SONG = {"current": "Song", "scenes": [{"name": "Song"}], "changed": False}


def alone(studio, *names):
    return [studio.machine(name, is_member=False).start() for name in names]


def pair(inviter, *joiners):
    invitation = inviter.invite()
    for joiner in joiners:
        joiner.msnet("join", invitation.code)
    invitation.send_signal(signal.SIGINT)
    assert invitation.wait(5) == 0
    return invitation.stdout.read().decode()


def nearby(machine):
    return [each["name"] for each in machine.msnet("hosts", "--nearby", "--json")]


def scenes(machine):
    return [each["name"] for each in machine.call("scenes")["scenes"]]


def wrong(code, by=1):
    return code[:-1] + str((int(code[-1]) + by) % 10)


def test_two_pair_and_play_sealed_and_the_third_can_do_and_read_nothing(
    studio, music, needs, tmp_path
):
    needs("dumpcap")
    stage, rack, stranger = alone(studio, "stage", "rack", "stranger")
    assert (rack.home / "membership.json").stat().st_mode & 0o077 == 0
    until(lambda: nearby(stage) == ["rack", "stranger"])
    listed = stage.msnet("hosts", "--nearby", "--json")[0]
    assert (list(listed), listed["address"]) == (
        ["name", "address", "studio", "version"],
        f"{rack.net.address}:21941",
    )
    path, speed = music[0], 40
    played, elapsed = [], 0
    for message in mido.MidiFile(path):
        elapsed += message.time / speed
        played += [] if message.is_meta else [(elapsed, bytes(message.bytes()))]

    with capturing(stranger, overheard := tmp_path / "overheard.pcapng"):
        with capturing(rack, capture := tmp_path / "rack.pcapng"):
            assert pair(stage, rack) == "rack has joined\n"
            assert stage.hosts() == rack.hosts() == ["rack", "stage"]
            rack.msnet("file", "put", path, "rack:secret take.mid")
            for _ in ("at first", "after kill -9"):
                synth = rack.pipe("mellotron")
                until(lambda: "rack:mellotron" in stage.clients())
                stage.msnet("play", path, "--to", "rack:mellotron", "--speed", speed)
                assert synth.expect(len(played))[: len(played)] == [raw for _, raw in played]
                delays = [a - p for (a, _), (p, _) in zip(synth.arrivals, played, strict=False)]
                usual = statistics.median(delays)
                # Grouping alone would spread them over 50 ms.
                assert statistics.median(abs(each - usual) for each in delays) < 0.003
                stage.kill(), rack.kill()
                studio.meet(stage.start(), rack.start())
        synth = rack.pipe("mellotron")
        for words in (
            "send --to rack:mellotron fa",
            "connect keys rack:mellotron",
            "connect rack:mellotron keys",
            "start echo rack:echo",
            "monitor rack:mellotron",
            "panic rack:",
            "components rack",
            "file list rack",
            "file get rack:take.mid take.mid",
            "host forget rack",
            "load --to rack",
        ):
            refusal = stranger.refusal(*words.split())
            assert ("`msnet invite`" in refusal, "`msnet join CODE`" in refusal) == (True, True)
    assert (synth.messages, stranger.clients(), stranger.hosts()) == ([], [], ["stranger"])
    assert "rack" not in stranger.msnet("log")
    for each in (stage, stranger):
        assert each.attempt("doctor", "--json").stdout.strip() == "[]"
    key = membership.read(ConfigAndStatePaths(stage.home)).key
    recorded = capture.read_bytes() + overheard.read_bytes()
    assert [word in recorded for word in (key, b"mellotron", b"secret")] == [False] * 3
    assert "note_on" in rack.msnet("decode", capture)
    assert "note_on" not in stranger.msnet("decode", capture)


def test_wrong_codes_taken_names_and_no_invitation_are_refused_plainly(studio):
    stage, rack, twin = alone(studio, "stage", "rack", "Stage")
    before = (rack.home / "membership.json").read_bytes()
    assert "eight digits" in rack.refusal("join", "4821-093", status=2)
    invitation = stage.invite()
    assert "the name Stage is taken" in twin.refusal("join", invitation.code)
    for attempt in (1, 2, 3):
        assert "that code is wrong" in rack.refusal("join", wrong(invitation.code, attempt))
    assert invitation.wait(5) == 1
    assert b"three wrong codes" in invitation.stderr.read()
    began = time.monotonic()
    assert "--peer" in rack.refusal("join", invitation.code)
    assert time.monotonic() - began < 10
    assert ((rack.home / "membership.json").read_bytes(), stage.hosts()) == (before, ["stage"])


def test_two_invitations_make_two_studios_and_neither_is_at_fault(studio):
    a, b, c, d = machines = alone(studio, *"abcd")
    first, second = a.invite(), c.spawn(*c.program, "invite", "--json", stdout=PIPE, stderr=PIPE)
    code = json.loads(second.stdout.readline())["code"]
    joins = [
        b.spawn(*b.program, "join", *first.code.split("-")),
        d.spawn(*d.program, "join", code.replace("-", "")),
    ]
    assert [each.wait(20) for each in joins] == [0, 0]
    assert json.loads(second.stdout.readline()) == {"joined": "d"}
    assert ["".join(each.hosts()) for each in machines] == ["ab", "ab", "cd", "cd"]
    assert (nearby(a), a.msnet("doctor")) == (["c", "d"], "All is well. Hosts present: a, b.\n")


def test_a_peer_is_joined_without_multicast_and_found_again_after_a_restart(studio):
    stage, keys = studio.start(["stage", "keys"], "--port", "4000", "--studio", "abbey")
    rack = studio.machine("rack", is_member=False)
    for machine in (stage, keys):
        machine.net.drop(f"ip saddr {rack.net.address} ip daddr 224.0.0.0/4")
    rack.net.drop("ip daddr 224.0.0.0/4")
    rack.start()
    rack.msnet("join", stage.invite().code, "--peer", stage.net.address)
    assert rack.hosts() == ["keys", "rack", "stage"]
    rack.kill()
    studio.meet(stage, keys, rack.start())
    assert rack.call("stats")["studio"] == "abbey"


def test_a_machine_keeps_its_show_as_a_document_and_its_programs_running(studio):
    stage, rack, laptop = alone(studio, "stage", "rack", "laptop")
    pair(stage, rack)
    stage.connect("keys", "rack:synth")
    stage.msnet("scene", "save", "Song")
    keys, synth = laptop.pipe("keys"), laptop.pipe("synth")
    laptop.connect("keys", "synth")
    laptop.msnet("scene", "save", "Song")
    laptop.msnet("scene", "save", "Home")
    kept = laptop.attempt("join", stage.invite().code).stderr.split(" kept in ")[1].strip()
    assert laptop.call("scenes") == IN_THE_SONG
    latest, *earlier = [each["what"] for each in rack.msnet("history", "--json")]
    assert latest == "joined the studio, and put its own show aside (2 scenes removed)"
    assert earlier == ['saved scene "Song"', "connected stage:keys -> rack:synth"]
    keys.write("fa")
    assert synth.expect(1) == [b"\xfa"]
    for _ in range(2):
        laptop.msnet("studio", "open", kept)
    all_three = ["Song", "Song (from laptop)", "Home"]
    for name in all_three:
        laptop.msnet("scene", "go", name)
        assert (scenes(stage), len(stage.call("list")["connections"])) == (all_three, 2)

    laptop.msnet("leave")
    until(lambda: (stage.hosts(), nearby(stage)) == (["rack", "stage"], ["laptop"]))
    assert (laptop.hosts(), scenes(laptop)) == (["laptop"], all_three)
    assert [each.attempt("doctor").returncode for each in (stage, laptop)] == [0, 0]
    keys.write("fc")
    assert synth.expect(2)[1:] == [b"\xfc"]


def test_undo_brings_the_show_that_a_join_put_aside_into_the_studio(studio):
    stage, laptop = alone(studio, "stage", "laptop")
    laptop.msnet("scene", "save", "Home")
    stage.msnet("scene", "save", "Song")
    pair(stage, laptop)
    stage.msnet("undo")
    assert scenes(stage) == scenes(laptop) == ["Song", "Home"]


def test_a_machine_whose_node_is_stopped_joins_too(studio):
    stage, laptop = alone(studio, "stage", "laptop")
    laptop.msnet("scene", "save", "Home")
    laptop.stop()
    assert "Start its node" in laptop.msnet("join", stage.invite().code)
    studio.meet(stage, laptop.start())
    assert (scenes(stage), scenes(laptop)) == ([], [])


def test_a_join_that_is_cut_anywhere_leaves_the_machine_as_it_was_or_a_member(studio):
    stage, laptop = alone(studio, "stage", "laptop")
    stage.msnet("scene", "save", "Song")
    laptop.msnet("scene", "save", "Home")
    code, studio_key, outcomes = (
        stage.invite().code,
        membership.read(ConfigAndStatePaths(stage.home)).key,
        [],
    )
    for step in range(1, 20):
        cut = laptop.spawn(sys.executable, "-c", CUT_OFF, step, "join", code, stderr=PIPE)
        assert cut.wait(20) == 9
        outcomes.append(
            is_member := membership.read(ConfigAndStatePaths(laptop.home)).key == studio_key
        )
        if is_member:
            break
        laptop.kill()
        assert (laptop.start().hosts(), scenes(laptop)) == (["laptop"], ["Home"])
    assert outcomes[:4] == [False] * 4  # among them, one after each write
    until(lambda: (stage.hosts(), scenes(laptop)) == (["laptop", "stage"], ["Song"]))
    assert (scenes(stage), len(list(laptop.home.glob("laptop-before*.toml")))) == (["Song"], 1)


@pytest.mark.parametrize("damage", ["a digit", "cut off", "empty"])
def test_a_damaged_key_is_named_and_kept_and_a_join_mends_it(studio, damage):
    stage, rack = studio.start(["stage", "rack"])
    text = (path := rack.home / "membership.json").read_text()
    key = studio.membership.key_hex
    damaged = {"a digit": text.replace(key, key[1:] + key[0]), "cut off": text[:40], "empty": ""}
    path.write_text(damaged[damage])
    assert (f"{path} is damaged" in rack.attempt("doctor").stdout, len(rack.hosts())) == (True, 2)
    rack.stop()
    assert f"{path} is damaged" in rack.refusal("run", "--name", "rack", "--midi", "none")
    assert path.read_text() == damaged[damage]
    assert f"{path} is damaged" in rack.attempt("doctor").stdout
    until(lambda: stage.hosts() == ["stage"])
    rack.msnet("join", stage.invite().code)
    studio.meet(stage, rack.start())
    assert path.with_suffix(".damaged").read_text() == damaged[damage]


def test_a_key_that_has_gone_is_named_and_comes_back_by_a_join_with_no_restart(studio):
    stage, rack = studio.start(["stage", "rack"])
    rack.msnet("scene", "save", "Song")
    (path := rack.home / "membership.json").unlink()
    assert f"{path} has gone" in rack.attempt("doctor").stdout
    assert rack.attempt("join", stage.invite().code).stderr == ""
    rack.stop()
    studio.meet(stage, rack.start())
    rack.stop()
    path.unlink()
    rack.start()
    until(lambda: "has made one. To play with stage again" in rack.log.read_text())


def test_a_change_of_key_keeps_what_was_patched_by_hand(studio):
    stage, rack, lost = studio.start(["stage", "rack", "lost"])
    stage.msnet("scene", "save", "Song")
    rack.connect("keys", "organ")
    earlier = stage.invite()
    stage.msnet("leave")
    assert "has changed its key" in lost.refusal("join", earlier.code)
    pair(stage, rack)
    assert (rack.call("scenes")["current"], len(stage.call("list")["connections"])) == ("Song", 1)
    until(lambda: (stage.hosts(), lost.hosts()) == (["rack", "stage"], ["lost"]))


def test_several_nodes_of_one_machine_all_take_the_show_of_the_studio(studio):
    stage, laptop = alone(studio, "stage", "stopped")
    stage.msnet("scene", "save", "Song")
    laptop.msnet("scene", "save", "Private")
    laptop.stop()
    for laptop.name in ("one", "two"):
        laptop.start()
    time.sleep(2)  # so that those two count as playing
    pair(stage, laptop)
    laptop.name = "stopped"
    laptop.start()
    until(lambda: len(stage.hosts()) == 4)
    shown = [laptop.msnet("scene", "list", "--json", "--node", n) for n in ("one", "stopped")]
    assert [*shown, stage.call("scenes")] == [IN_THE_SONG] * 3


def test_a_node_inside_a_program_needs_no_folder_that_it_can_write(studio):
    machine = studio.machine("box", is_member=False)
    environment = machine.environment | {"MSNET_HOME": "/dev/null"}
    program = machine.spawn(sys.executable, "-c", EMBEDDED, stdout=PIPE, env=environment)
    wait_until_ready(program.stdout)
    assert program.poll() is None


def test_open_nodes_meet_with_no_key_and_the_doctor_only_notes_it(studio):
    a, b = (studio.machine(name, is_member=False) for name in "ab")
    (b.home / "config.toml").write_text("open = true\n")
    (keyed,) = alone(studio, "c")
    studio.meet(a.start("--open"), b.start())
    doctor = a.attempt("doctor")
    assert (doctor.returncode, "this studio is open" in doctor.stderr) == (0, True)
    assert (keyed.hosts(), list(a.home.glob("membership*"))) == (["c"], [])
    assert "is open" in a.refusal("invite")
    assert "--open" in a.refusal("join", keyed.invite().code)
    assert "cannot be open and have a key file" in b.refusal("run", "--key-file", "key")


def test_a_node_inside_a_program_is_a_member_with_its_machine(studio):
    (stage,), laptop = alone(studio, "stage"), studio.machine("laptop", is_member=False)
    wait_until_ready(laptop.spawn(sys.executable, "-c", EMBEDDED, stdout=PIPE).stdout)
    laptop.start()
    until(lambda: laptop.hosts() == ["laptop", "script"])
    pair(stage, laptop)
    until(lambda: stage.hosts() == ["laptop", "script", "stage"])


def test_a_host_whose_name_differs_only_in_case_is_not_let_in(studio):
    stage, _ = studio.start(["stage", "Rack"])
    second = studio.machine("rack").start()
    until(lambda: "two hosts have one name" in second.attempt("doctor").stdout)
    assert stage.hosts() == ["Rack", "stage"]


def test_a_host_keeps_its_name_when_the_network_renames_the_machine(studio):
    mac = studio.machine("")

    def start_as(machine_name):
        mac.program = [sys.executable, "-c", NAMED.format(machine_name)]
        return mac.start().hosts()

    assert start_as("Rosas-MacBook.local") == ["Rosas-MacBook"]
    mac.msnet("start", "echo", "echo")
    mac.stop()
    assert (start_as("dhcp-17.venue.example"), mac.clients()) == (
        ["Rosas-MacBook"],
        ["Rosas-MacBook:echo"],
    )
    mac.msnet("host", "rename", "Rosas-MacBook", "keys")
    mac.stop()
    assert (start_as("dhcp-18"), mac.clients()) == (["keys"], ["keys:echo"])
