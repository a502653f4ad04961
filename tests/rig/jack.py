"""A real JACK server with no sound card, and a client that plays into it and listens."""

import json
import os
import select
import subprocess
import sys
from pathlib import Path

from msnet.measure.processes import child, wait_until_ready
from tests.rig.studio import PIPE, until

PROBE = Path(__file__).with_name("jack_probe.py")
RELAY = Path(__file__).with_name("jack_relay.py")


JACK1 = Path(__file__).parents[2] / ".tools/jack1/usr"  # unpacked, since it conflicts with JACK2


def library_folder(kind):
    """Of the libjack that stands in for the system's. None if there is none."""
    patterns = {
        "jack1": (JACK1, "lib/*/libjack.so.0"),
        "pipewire": (Path("/usr/lib"), "*/pipewire-0.3/jack/libjack.so.0"),
    }
    root, pattern = patterns[kind]
    return next((path.parent for path in root.glob(pattern)), None)


class Jack:
    """`kind` is jack1, jack2 or pipewire."""

    def __init__(self, studio, frames=256, kind="jack2"):
        self.studio, self.frames, self.kind = studio, frames, kind
        # JACK has room for eight servers, and reclaims a dead one's place only by name.
        self.name = "msnet-test1" if kind == "jack1" else "msnet-test"
        studio.environment |= {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_AUDIO_RESERVATION": "1",
            "JACK_NO_START_SERVER": "1",
            "XDG_RUNTIME_DIR": str(studio.folder),
        }
        if kind != "jack2":
            studio.environment["LD_LIBRARY_PATH"] = str(library_folder(kind))
        if kind == "jack1":
            studio.environment["JACK_DRIVER_DIR"] = str(library_folder(kind) / "jack")
            studio.environment["PATH"] = f"{JACK1 / 'bin'}:{os.environ['PATH']}"
        if kind == "pipewire":
            del studio.environment["JACK_DEFAULT_SERVER"]
            studio.environment |= {"PIPEWIRE_QUANTUM": f"{frames}/48000", "DISABLE_RTKIT": "1"}
        self.environment = os.environ | studio.environment
        self.start()

    def start(self):
        dummy = ["-d", "dummy", "-r", "48000", "-p", str(self.frames)]
        command = {
            "jack1": ["jackd", "-n", self.name, "-Z", "-t", "5000", *dummy],
            "jack2": ["jackd", "-n", self.name, "-S", *dummy],
            "pipewire": ["pipewire"],
        }[self.kind]
        quiet = {
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
            "env": self.environment,
        }
        self.server = self.studio.enter_context(child(command, **quiet))
        until(lambda: subprocess.run(["jack_lsp"], **quiet).returncode == 0)

    def ports(self):
        return subprocess.check_output(["jack_lsp"], env=self.environment, text=True).splitlines()

    def port(self, *parts):
        return until(lambda: [p for p in self.ports() if all(part in p for part in parts)])[0]

    def probe(self, name="probe", to=None, hears=None, port="midi"):
        return Probe(self, [name, port, to or "", hears or ""])

    def flood(self):
        """Start a sequencer that plays in every period, and wait for its port."""
        command = ["jack_midiseq", "flood", "128", "0", "60", "64"]
        self.studio.enter_context(child(command, env=self.environment, stdout=subprocess.DEVNULL))
        self.port("flood")


class Relay:
    """Writes to one port and reads from another, a message at a time."""

    def __init__(self, jack, to, hears):
        command = [sys.executable, "-P", RELAY, to, hears]
        self.process = jack.studio.enter_context(
            child(command, env=jack.environment, stdin=PIPE, stdout=PIPE)
        )
        wait_until_ready(self.process.stdout)

    def write(self, raw):
        self.process.stdin.write(f"{raw.hex()}\n".encode())

    def has_message(self, within):
        return bool(select.select([self.process.stdout], [], [], within)[0])

    def read(self):
        return bytes.fromhex(self.process.stdout.readline().decode())


class Probe:
    def __init__(self, jack, arguments):
        command = [sys.executable, "-P", PROBE, *arguments]
        self.process = jack.studio.enter_context(
            child(command, env=jack.environment, stdin=PIPE, stdout=PIPE)
        )
        wait_until_ready(self.process.stdout)
        self._answers = open(os.dup(self.process.stdout.fileno()))  # noqa: PTH123, SIM115
        jack.studio.callback(self._answers.close)

    def play(self, messages=(), wait=0.4):
        """Play (seconds, bytes) pairs. Returns those sent and all heard so far, timed."""
        order = [[[seconds, raw.hex()] for seconds, raw in messages], wait]
        with open(self.process.stdin.fileno(), "w", closefd=False) as orders:
            print(json.dumps(order), file=orders)
        answer = json.loads(self._answers.readline())
        return [[(seconds, bytes.fromhex(text)) for seconds, text in part] for part in answer]

    def heard(self, wait=0.0):
        return [raw for _, raw in self.play(wait=wait)[1]]

    def unplug(self):
        self.process.stdin.close()
        self.process.wait(5)
