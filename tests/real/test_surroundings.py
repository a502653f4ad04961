"""A node on a machine that is not as it should be."""

import sys
import time

import pytest

from tests.rig.jack import Jack
from tests.rig.studio import PIPE, until

MDNS_QUESTION = """
import sys, zeroconf
kind = "_apple-midi._udp.local."
mdns = zeroconf.Zeroconf(sys.argv[1:])
server = mdns.get_service_info(kind, f"net on a.{kind}", 9000).server
(found := zeroconf.AddressResolverIPv4(server)).request(mdns, 9000)  # IPv6 may be answered first
print(*found.parsed_addresses(zeroconf.IPVersion.V4Only))
"""
REFUSING_MAC = """
import errno, socket
class Socket(socket.socket):
    def sendto(self, *_):
        raise OSError(errno.EHOSTUNREACH, "No route to host")
socket.socket = Socket
"""


def with_modules(machine, **sources):
    (folder := machine.home / "modules").mkdir()
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    machine.environment["PYTHONPATH"] = str(folder)
    return folder


def problems(machine):
    return machine.attempt("doctor").stdout


def test_a_node_runs_without_a_stored_bridge_that_cannot_be_imported(studio):
    (a,) = studio.start("a")
    a.msnet("bridge", "add", "rtp", "net")
    a.stop()
    with_modules(a, zeroconf="raise ImportError('it is broken')")
    assert "it is broken" in problems(a.start())
    assert "Reinstall" in a.refusal("bridge", "add", "rtp", "other")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import nowhere", "nowhere"),
        ("class Driver: pass", "no Options"),
        ("import msgspec\nclass Driver:\n  class Options(msgspec.Struct): pass", "TypeError"),
    ],
)
def test_a_node_runs_without_a_configured_driver_that_is_broken(studio, source, cause):
    a = studio.machine("a")
    (package := with_modules(a, odd=source) / "odd-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: odd\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[msnet.drivers]\nodd = odd:Driver\n")
    (a.home / "config.toml").write_text('[drivers.lamp]\ndriver = "odd"\n')
    assert "lamp" in (found := problems(a.start())) and cause in found


def test_a_low_limit_of_open_files_is_raised(studio):
    a = studio.machine("a")
    a.program = ["prlimit", "--nofile=64:", *a.program]
    a.start()
    for _ in range(100):
        studio.enter_context(a.line()).call("hosts")
    a.msnet("panic")


def test_a_system_that_refuses_the_local_network_is_named(studio):
    a = studio.machine("a")
    with_modules(a, sitecustomize=REFUSING_MAC)
    assert "Privacy & Security" in problems(a.start())
    assert "Privacy & Security" in a.log.read_text()


def test_a_jack_server_for_all_users_is_found_without_its_variable(studio, needs, monkeypatch):
    needs("jackd")
    with monkeypatch.context() as patch:
        patch.setenv("JACK_PROMISCUOUS_SERVER", "")
        jack = Jack(studio)
    (a,) = studio.start("a", "--midi", "jack")
    a.msnet("port", "add", "daw")
    assert jack.port("daw out")


def test_a_bridge_tells_each_network_only_its_address_there(studio):
    a, near, far = (studio.machine(name) for name in ("a", "near", "far"))
    studio.hub.script("ip", "link add spare type bridge mcast_snooping 0", "link set spare up")
    for number, machine in enumerate((a, far), 1):
        studio.plug(machine.net, "lan1", f"spare{number}", f"10.78.0.{number}")
        studio.hub.script("ip", f"link set spare{number} master spare")
    a.start().msnet("bridge", "add", "rtp", "net")
    askers = [
        machine.spawn(sys.executable, "-c", MDNS_QUESTION, address, stdout=PIPE)
        for machine, address in ((near, near.net.address), (far, "10.78.0.2"))
    ]
    assert [each.stdout.read().split() for each in askers] == [[b"10.77.0.1"], [b"10.78.0.1"]]


def test_drafts_of_a_killed_node_are_swept_and_odd_text_is_stored_as_it_is(studio, tmp_path):
    (a,) = studio.start("a")
    (secret := tmp_path / "my\xa0secret").write_text("sesame\n")
    a.msnet("bridge", "add", "midi2", "net", "--secret-file", secret)
    a.msnet("scene", "save", family := "\U0001f468\u200d\U0001f469\u200d\U0001f467")
    a.kill()
    (draft := a.home / "nodes" / "a" / ".state.json.k3x_9abc").write_text("{")
    a.start()
    assert not draft.exists() and "a:net" in a.clients()
    assert family in a.msnet("scene", "list")
    assert "50%" in (error := a.refusal("send", "--to", "50%", "f8")) and "%25" not in error


def test_a_monitor_that_has_stalled_still_gets_the_releases(studio):
    (a,) = studio.start("a")
    keys, monitor = a.pipe("keys"), a.attach("monitor")
    keys.write("90 3c 40")
    assert b"note_on" in monitor.stdout.readline()
    while "slow_client" not in a.call("stats")["events_dropped"]:
        keys.write(b"\xf0" + bytes(500_000) + b"\xf7" + b"\xb0\x07\x01" * 500)
    keys.write("80 3c 40")
    time.sleep(0.2)
    until(lambda: any(b"note_off" in line for line in monitor.stdout))


FLOODED_LOG = """
import logging, time
from msnet.node.process.main import _logging
with _logging():
    logging.getLogger("msnet").warning("x" * 2**20)
    time.sleep(0.3)
"""


def test_a_node_ends_though_nobody_reads_its_log(studio):
    process = studio.machine("a").spawn(sys.executable, "-c", FLOODED_LOG, stderr=PIPE)
    assert process.wait(20) == 0
