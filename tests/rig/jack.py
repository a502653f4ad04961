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


class Jack:
    def __init__(self, studio, frames=256):
        self.studio, self.frames = studio, frames
        # JACK has room for eight servers, and reclaims a dead one's place only by name.
        studio.environment |= {
            "JACK_DEFAULT_SERVER": "msnet-test",
            "JACK_NO_AUDIO_RESERVATION": "1",
        }
        studio.environment["JACK_NO_START_SERVER"] = "1"
        self.environment = os.environ | studio.environment
        self.start()

    def start(self):
        command = [
            "jackd",
            "-n",
            "msnet-test",
            "-S",
            "-d",
            "dummy",
            "-r",
            "48000",
            "-p",
            str(self.frames),
        ]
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
