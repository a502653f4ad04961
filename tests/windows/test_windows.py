import signal
import sys
import time

import mido
import pytest

from tests.real.test_recovery import is_heard
from tests.rig import wine
from tests.rig.midi_files import long_file
from tests.rig.studio import MUSIC, PIPE, until
from tests.rig.virtual import dump

LIBRARY = """
import asyncio, mido, msnet
async def main():  # on Windows' usual loop
    async with msnet.Client("one") as one, msnet.Client("two") as two:
        await one.connect("one", "two")
        one.send(big := msnet.Event(b"\\xf0" + bytes(4_000_000) + b"\\xf7"))
        assert (await two.receive()).raw == big.raw
asyncio.run(main())
with mido.Backend("msnet.mido_backend").open_output("linux:synth") as port:
    port.send(mido.Message("program_change", program=7))
"""
STRANGER = """
import socket, sys
for said in (bytes(32), b"\\0\\0\\0\\x10" + bytes(60)):
    line = socket.create_connection(("127.0.0.1", int(sys.argv[1])), 5)
    line.sendall(said)
    try:
        assert line.recv(99) == b""
    except ConnectionResetError:
        pass
"""
STOP_TASK = """
from msnet.cli import service
service._let_node_finish(service.services.manager(), service.ConfigAndStatePaths())
"""
IPMIDI = """
import socket, sys
socket.socket(type=socket.SOCK_DGRAM).sendto(bytes([0xC0, int(sys.argv[2])]), (sys.argv[1], 21928))
"""
PAGE = """
import sys, urllib.request
print(urllib.request.urlopen(sys.argv[1] + "metrics").read().decode())
print(urllib.request.urlopen(sys.argv[1] + "static/main.js").headers.get_content_type())
"""


@pytest.fixture
def linux(studio, pc, tmp_path):
    """In one keyed studio with the Windows machine."""
    pc.msnet("key", "new", wine.path(key := tmp_path / "key"))
    pc.flags = "--key-file", wine.path(key), "--interface", "lan0"
    pc.start(*pc.flags)
    linux = studio.machine("linux").start("--key-file", key)
    until(lambda: linux.hosts() == ["linux", "pc"], 20)
    return linux


def test_the_demo_plays(pc):
    report = pc.msnet("demo", "--json")
    assert report["events_received"] == report["events_sent"] == 64


@pytest.mark.parametrize("direction", ["to Windows", "from Windows"])
def test_a_real_file_and_a_dump_cross_whole(pc, linux, tmp_path, direction):
    sender, receiver = (linux, pc) if direction == "to Windows" else (pc, linux)
    spelt = wine.path if sender is pc else str
    synth, to = receiver.pipe("synth"), f"{receiver.name}:synth"
    song = min(MUSIC, key=lambda path: path.stat().st_size)
    wanted = [bytes(message.bin()) for message in mido.MidiFile(song) if not message.is_meta]
    sender.msnet("play", spelt(song), "--to", to, "--speed", 20)
    assert synth.expect(len(wanted))[: len(wanted)] == wanted
    (file := tmp_path / "bank.syx").write_bytes(dump(2**20))
    sender.msnet("send", "--to", to, "--file", spelt(file))
    until(lambda: synth.messages[-1] == dump(2**20))


def test_it_is_patched_from_linux_and_comes_back_after_it_is_killed(pc, linux):
    synth = linux.pipe("synth")
    keys = pc.pipe("Flûte 鍵盤 *")
    linux.msnet("connect", "pc:Flûte 鍵盤 *", "synth")
    keys.write("90 0a 1a 90 0d 0a")  # which a text stream would alter
    assert [raw.hex() for raw in synth.expect(2)] == ["900a1a", "900d0a"]
    assert "pc:Flûte 鍵盤 *" in pc.msnet("list")
    assert "already running" in pc.refusal("run", "--name", "pc", "--midi", "none")
    pc.kill()
    assert [raw.hex()[:4] for raw in synth.expect(4)[2:]] == ["800a", "800d"]
    assert "no node is running" in pc.refusal("hosts")
    keys = pc.start(*pc.flags).pipe("Flûte 鍵盤 *")
    until(lambda: is_heard(keys, synth))


def test_the_library_the_mido_backend_a_bridge_and_the_page_work(pc, linux):
    synth = linux.pipe("synth")
    script = pc.spawn(*wine.PYTHON, "-c", LIBRARY, stdout=PIPE, stderr=PIPE)
    assert (script.communicate(timeout=60), script.returncode) == ((b"", b""), 0)
    assert synth.expect(1) == [b"\xc0\x07"]
    for kind in ("rtp", "midi2", "ipmidi"):
        pc.msnet(
            "bridge", "add", kind, kind, *["--invite", f"{kind} on linux"] * (kind != "ipmidi")
        )
        linux.msnet("bridge", "add", kind, kind)
    keys = pc.pipe("keys")
    for kind in ("rtp", "midi2", "ipmidi"):
        linux.connect("pc:keys", f"pc:{kind}")
        linux.connect(kind, f"ear {kind}")
        ear = linux.pipe(f"ear {kind}")
        until(lambda ear=ear: is_heard(keys, ear), 20)
    url = (
        pc.spawn(*pc.program, "ui", stdout=PIPE, stderr=PIPE).stdout.readline().split()[1].decode()
    )
    said = pc.spawn(sys.executable, "-c", PAGE, url, stdout=PIPE).stdout.read().decode()
    assert ("msnet_" in said, said.split()[-1]) == (True, "text/javascript")


def test_a_take_and_a_file_are_kept_and_ctrl_c_is_a_clean_end(pc, linux, tmp_path):
    keys, take = linux.pipe("keys"), tmp_path / "take.mid"
    recorder = pc.attach("record", wine.path(take), "--from", "linux:keys")
    monitor = pc.attach("monitor", "linux:keys")
    keys.write("90 3c 40 80 3c 40")
    assert b"C4" in monitor.stdout.readline()
    time.sleep(1.5)
    for process in (recorder, monitor):
        process.send_signal(signal.SIGINT)
        assert process.wait(10) == 0
    assert [m.type for m in mido.MidiFile(take) if not m.is_meta] == ["note_on", "note_off"]
    for _ in range(2):
        linux.msnet("file", "put", take, "pc:", "--force")
    assert (pc.home / "midi" / "take.mid").read_bytes() == take.read_bytes()
    (long := tmp_path / "long.mid").write_bytes(long_file(2 * 2**20))  # it is not read whole
    linux.msnet("file", "put", long, "pc:")
    assert (pc.home / "midi" / "long.mid").read_bytes() == long.read_bytes()
    for words in (("key", "new", "nul"), ("record", "take 12:30.mid", "--from", "linux:keys")):
        assert "Windows allows no" in pc.attempt(*words).stderr
    assert "Windows allows no" in linux.refusal("file", "put", take, "pc:aux.mid")
    assert pc.stop(signal.SIGINT) == 0


def test_only_who_can_read_its_file_reaches_the_node(pc):
    pc.start()
    card = pc.home / "nodes" / "pc" / "socket"
    assert card.stat().st_mode & 0o007 == card.parent.stat().st_mode & 0o007 == 0  # Wine's mapping
    port = int.from_bytes(card.read_bytes()[1:3])
    assert pc.spawn(sys.executable, "-c", STRANGER, port).wait(20) == 0
    assert [host["name"] for host in pc.msnet("hosts", "--json")] == ["pc"]


def test_what_windows_cannot_do_is_said_in_one_line(pc):
    assert "does not run on Windows" in pc.refusal("testbed", "--nodes", 2)
    assert "--transport udp" in pc.refusal("run", "--transport", "ethernet", "--midi", "none")
    pc.start("--midi", "auto")
    assert "loopMIDI" in pc.refusal("port", "add", "keys")


def test_an_output_reaches_windows_own_library(pc):
    script = "from msnet.drivers.devices.winmm import *; WinMmOutput().open_port(99, '')"
    opening = pc.spawn(*wine.PYTHON, "-c", script, stdin=PIPE, stdout=PIPE, stderr=PIPE)
    assert b"Windows' error 2" in opening.stderr.read()  # MMSYSERR_BADDEVICEID


def test_a_node_that_runs_as_a_task_ends_its_notes_when_it_is_asked_to_stop(studio, pc):
    windowless = (
        "import sys, runpy; sys.__stderr__ = None; runpy.run_module('msnet', None, '__main__')"
    )
    usual, pc.program = pc.program, [*wine.PYTHON, "-c", windowless]
    pc.start()
    pc.program = usual
    keys, synth = pc.pipe("keys"), pc.pipe("synth")
    pc.msnet("connect", "keys", "synth")
    keys.write("90 3c 40")
    synth.expect(1)
    assert (
        pc.spawn(*wine.PYTHON, "-c", STOP_TASK, stdin=PIPE, stdout=PIPE, stderr=PIPE).wait(30) == 0
    )
    assert pc.node.wait(10) == 0 and synth.expect(2)[1] == b"\x80\x3c\x40"


def test_an_ipmidi_bridge_hears_only_its_interface(studio, pc):
    other = studio.machine("other")
    for number, machine in enumerate((pc, other), 1):
        studio.plug(machine.net, "lan1", f"spare{number}", f"10.78.0.{number}")
    pc.start("--interface", "lan1").msnet("bridge", "add", "ipmidi", "net")
    synth = pc.pipe("synth")
    pc.msnet("connect", "net", "synth")
    for program, address in enumerate((pc.net.address, "10.78.0.1")):
        assert other.spawn(sys.executable, "-c", IPMIDI, address, program).wait(10) == 0
    assert synth.expect(1) == [b"\xc0\x01"]
