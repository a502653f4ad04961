import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.rig.bindings import BINDINGS
from tests.rig.studio import until
from tests.rig.virtual import dump

MESSAGES = [bytes.fromhex(text) for text in ("90 3c 40", "90 3c 00", "f8", "f1 23", "fe")] + [
    dump(9000)
]
CLOSE_WHILE_BUSY = """
import asyncio, ctypes, sys, time, types
from msnet.drivers.devices import rtmidi_binding
ctypes.CDLL("libjack.so.0", ctypes.RTLD_GLOBAL)  # before the one in supriya-midi's wheel
rtmidi_binding._APIS["jack"] = 3  # it stands in for CoreMIDI, whose input has a thread too
from msnet.drivers.device import PortDirection
from msnet.drivers.devices.rtmidi import RtMidiBackend
async def main():
    system = RtMidiBackend("msnet", "rtmidi-jack")
    (port,) = [port for port in await system.scan() if "flood" in port.key]
    for _ in range(10):
        heard = asyncio.Event()
        device = system.device(port).traits.port
        device.open(PortDirection.IN, types.SimpleNamespace(feed=lambda data, date: heard.set()))
        await heard.wait()
        time.sleep(0.008)  # its thread ends that call, and comes with another while we are busy
        busy_until = time.monotonic() + 0.03
        while time.monotonic() < busy_until:
            pass
        device.remove()
        time.sleep(0.008)
        # The callback came in a tuple. Freed twice, that would be handed out twice.
        assert len({id(pair) for pair in [(n, n) for n in range(5000)]}) == 5000
        await system.wait_for_removals()
    await system.close()
sys.setswitchinterval(1)  # so that rtmidi's thread cannot get the GIL while we are busy
asyncio.run(main())
"""


def test_from_a_jack_port_on_one_host_to_one_on_another(studio, jack, tmp_path):
    a, b = studio.start("ab", "--midi", "jack")
    a.msnet("port", "add", "keys")
    b.msnet("port", "add", "synth")
    a.connect("keys", "b:synth")
    b.kill()
    b.start("--midi", "jack")
    until(lambda: all(c["active"] for c in a.call("list")["connections"]))
    probe = jack.probe(to=jack.port("keys in"), hears=jack.port("synth out"))
    _, heard = probe.play([(0.02 * step, raw) for step, raw in enumerate(MESSAGES)], wait=1)
    assert [raw for _, raw in heard] == MESSAGES

    (tmp_path / "big.syx").write_bytes(dump(40_000))
    assert "too large" in a.refusal("send", "--to", "b:synth", "--file", tmp_path / "big.syx")
    b.msnet("port", "remove", "synth")
    until(lambda: not any("synth" in port for port in jack.ports()))


def test_devices_with_odd_names_are_followed_as_they_are_plugged(studio, jack):
    (a,) = studio.start("a", "--midi", "jack")
    sink = a.pipe("sink")
    device = jack.probe("Flûte ピアノ", port="1/2")
    address = "a:Flûte ピアノ%3A1%2F2 out"
    until(lambda: address in a.clients())
    a.msnet("connect", "ピアノ%3A1%2F2 out", "sink")
    time.sleep(0.2)
    device.play([(0, b"\x90\x3c\x40")], wait=0)
    device.unplug()
    assert sink.expect(2) == [b"\x90\x3c\x40", b"\x80\x3c\x40"]
    a.stop()
    a.start("--midi", "jack")
    sink, device = a.pipe("sink"), jack.probe("Flûte ピアノ", port="1/2")
    until(lambda: address in a.clients())
    time.sleep(0.2)
    device.play([(0, b"\xf8")], wait=0)
    assert sink.expect(1) == [b"\xf8"]


def test_notes_are_released_after_the_node_is_killed(studio, jack):
    device = jack.probe("synth")
    (a,) = studio.start("a", "--midi", "jack")
    keys = a.pipe("keys")
    a.connect("keys", "synth ear")
    time.sleep(0.2)
    keys.write("90 3c 40 b0 40 7f")
    until(lambda: len(device.heard()) == 2)
    a.kill()
    until(lambda: device.heard()[2:4] == [b"\x80\x3c\x40", b"\xb0\x40\x00"])


def test_ports_opened_and_closed_200_times_leak_nothing(studio, jack):
    (a,) = studio.start("a", "--midi", "jack")

    def handles():
        return len(list(Path(f"/proc/{a.node.pid}/fd").iterdir())), len(jack.ports())

    with a.line() as line:
        line.call("hosts")
        before = min(handles() for _ in range(10))  # a file may be open for an instant
        for _ in range(200):
            line.call("add_port", name="daw")
            line.call("remove_port", name="daw")
        assert until(lambda: handles() == before)


@pytest.mark.parametrize("binding", BINDINGS)
def test_an_rtmidi_input_is_closed_while_its_thread_waits_with_a_message(studio, jack, binding):
    jack.flood()
    environment = jack.environment | {"PYTHONMALLOC": "debug"}  # a use of freed memory is fatal
    environment["MSNET_RTMIDI"] = binding
    closer = studio.machine("a").spawn(sys.executable, "-c", CLOSE_WHILE_BUSY, env=environment)
    assert closer.wait(30) == 0


def test_the_node_comes_back_to_a_server_that_restarts(studio, any_jack):
    (a,) = studio.start("a", "--midi", "auto")
    a.msnet("port", "add", "daw")
    any_jack.server.terminate()
    until(lambda: "a:daw" not in a.clients())
    any_jack.server.wait()
    any_jack.start()
    probe = any_jack.probe(hears=any_jack.port("daw out"))
    a.msnet("send", "--to", "daw", "c0 05")
    assert probe.heard(wait=0.2) == [b"\xc0\x05"]


def test_a_dump_is_whole_up_to_the_servers_limit_and_refused_beyond(studio, any_jack, tmp_path):
    (a,) = studio.start("a", "--midi", "jack")
    a.msnet("port", "add", "daw")
    probe, path = any_jack.probe(hears=any_jack.port("daw out")), tmp_path / "bank.syx"
    path.write_bytes(dump(40_000))
    limit = int(re.search(r"takes (\d+)", a.refusal("send", "--to", "daw", "--file", path))[1])
    assert limit >= (1000 if any_jack.kind == "jack1" else 32_000)
    dumps = [dump(size) for size in (3, 256, 4000, 4104, 20_000, limit, limit) if size <= limit]
    path.write_bytes(b"".join(dumps))
    a.msnet("send", "--to", "daw", "--file", path)
    keys = a.pipe("keys")
    a.connect("keys", "daw")
    keys.write(dump(limit + 1) + b"\xc0\x05")
    until(lambda: b"\xc0\x05" in probe.heard())
    assert probe.heard() == [*dumps, b"\xc0\x05"]
    assert a.call("stats")["events_dropped"] == {"too_large": 1}


def test_a_connection_that_someone_removes_is_made_again(studio, jack):
    device = jack.probe("synth")
    (a,) = studio.start("a", "--midi", "jack")
    keys = a.pipe("keys")
    a.connect("keys", "synth ear")
    ends = jack.port("to device"), jack.port("synth ear")
    until(lambda: keys.write("f8") and device.heard())
    subprocess.run(["jack_disconnect", *ends], env=jack.environment, check=True)
    until(lambda: keys.write("fa") and b"\xfa" in device.heard())


def test_a_port_that_is_slow_to_close_holds_up_no_other(studio, jack):
    """A bank of 200 periods is still going out of it. Only the order of things is judged."""
    (a,) = studio.start("a", "--midi", "jack")
    for name in ("slow", "other"):
        a.msnet("port", "add", name)
    probe, (bank, keys) = jack.probe(hears=jack.port("slow out")), map(a.pipe, ("bank", "keys"))
    subprocess.run(
        ["jack_connect", jack.port("other out"), jack.port("probe ear")],
        env=jack.environment,
        check=True,
    )
    a.connect("bank", "slow")
    a.connect("keys", "other")
    with a.line() as line:
        bank.write(dump(17_000) * 200)
        until(lambda: line.call("stats")["clients"]["a:slow"][1] == 200)
        removing = threading.Thread(target=line.call, args=["remove_port"], kwargs={"name": "slow"})
        removing.start()
        until(lambda: "a:slow" not in a.clients())
        keys.write("c0 05")
        removing.join()
    heard = until(lambda: b"\xc0\x05" in (heard := probe.heard(wait=0.3)) and heard)
    assert heard[-1] != b"\xc0\x05"


@pytest.mark.parametrize("realtime", ["on", "off"])
def test_the_worker_takes_real_time_priority_only_with_the_node(studio, jack, realtime):
    (a,) = studio.start("a", "--midi", "jack", "--realtime", realtime)
    (worker,) = Path(f"/proc/{a.node.pid}/task/{a.node.pid}/children").read_text().split()
    assert os.sched_getparam(int(worker)) == os.sched_getparam(a.node.pid)
