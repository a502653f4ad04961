"""Each finding, on the real fault."""

import json
import signal
import subprocess
import sys
import time

from tests.rig.jack import Jack
from tests.rig.studio import PIPE, until


def faults(machine):
    done = machine.attempt("doctor", "--json")
    found = json.loads(done.stdout)
    assert done.returncode == bool(found)
    return {finding["fault"] for finding in found}


def test_a_healthy_studio(studio):
    a, _ = studio.start("ab")
    assert a.msnet("doctor") == "All is well. Hosts present: a, b.\n"


def test_no_node_and_no_interface(studio):
    a = studio.machine("a", has_address=False)
    assert faults(a) == {"no_node"}
    assert faults(a.start()) == {"no_interface"}
    a.net.script("ip", f"address add {a.net.address}/24 dev lan0")
    studio.hub.script("ip", f"link set {a.net.socket} down")
    assert faults(a) == {"no_interface"}


def test_multicast_blocked_here(studio):
    (a,) = studio.start("a")
    a.net.drop("ip daddr 224.0.0.0/4")
    assert faults(a) == {"multicast_blocked"}


def test_multicast_blocked_by_the_switch(studio):
    a, b = studio.machine("a"), studio.machine("b")
    studio.hub.script(
        "ip", *(f"link set {m.net.socket} type bridge_slave mcast_flood off" for m in (a, b))
    )
    a.start(), b.start()
    assert a.hosts() == ["a"]
    assert faults(a) == {"multicast_blocked"}


def test_a_firewall_that_lets_one_direction_through(studio):
    a, b = studio.machine("a"), studio.machine("b")
    b.net.drop(f"ip saddr {a.net.address}")
    b.start()
    assert faults(a.start()) == {"unreachable"}


def test_a_twin_is_a_fault_and_other_studios_keys_and_versions_are_not(studio, tmp_path):
    a = studio.machine("a").start()
    a.msnet("key", "new", tmp_path / "key")
    studio.machine("b").start("--studio", "other")
    keyed = studio.machine("c").start("--key-file", tmp_path / "key")
    newer = studio.machine("d")
    patch = "import msnet_protocol.lan.wire as w; w.VERSION = 3; from msnet.cli import main; main()"
    newer.program = [sys.executable, "-c", patch]
    newer.start()
    assert (faults(a), faults(keyed)) == (set(), set())
    assert [each["name"] for each in a.msnet("hosts", "--nearby", "--json")] == ["b", "c", "d"]
    studio.machine("a").start()
    assert faults(a) == {"same_name"}


def test_no_midi_system_then_a_coarse_jack_period(studio, needs):
    needs("jackd")
    studio.environment["JACK_DEFAULT_SERVER"] = "msnet-test"
    (a,) = studio.start("a", "--midi", "jack")
    assert faults(a) == {"no_midi_system"}
    assert a.log.read_text().count("running without MIDI") == 1
    Jack(studio, frames=1024)
    until(lambda: "no_midi_system" not in faults(a))
    assert faults(a) == {"coarse_jack_period"}
    assert a.log.read_text().count("running without MIDI") == 1


def test_a_coarse_timer(studio):
    (a,) = studio.start("a")
    doctor = a.spawn(*a.program, "doctor", stdout=PIPE)
    while doctor.poll() is None:  # as under a CPU quota
        for how, seconds in ((signal.SIGSTOP, 0.019), (signal.SIGCONT, 0.002)):
            a.node.send_signal(how)
            time.sleep(seconds)
    assert (doctor.returncode, b"the timer is coarse" in doctor.stdout.read()) == (1, True)


def test_jitter_above_the_compensation(studio, needs):
    needs("wirefilter", "vde_switch")
    a, b = studio.machine("a"), studio.machine("b")
    studio.add_jitter(b, 10, 8)
    studio.meet(a.start("--profile", "live"), b.start())
    assert (faults(a), faults(b)) == ({"jitter"}, set())


def test_the_service_unit_is_valid(studio, needs):
    needs("systemd-analyze")
    a = studio.machine("a")
    assert "systemctl" in a.msnet(
        "service", "install", "--name", 'Rack "1" $HOME', "--interface", "100%"
    )
    verified = subprocess.run(
        ["systemd-analyze", "verify", a.home / "msnet.service"], capture_output=True
    )
    assert (verified.returncode, b"msnet" in verified.stderr) == (0, False)
    assert r'"Rack \"1\" $$HOME" "--interface" "100%%"' in (a.home / "msnet.service").read_text()
    assert "--profile" in a.refusal("service", "install", "--profile", "fast", status=2)
