"""Real nodes on the guest's loopback, driven only by their commands."""

import contextlib
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

PATIENCE = 40  # seconds. The guest is slow, so content and order are judged, and never timing


def until(condition, seconds=PATIENCE):
    give_up_at = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up_at, f"still not so after {seconds} s"
        time.sleep(0.05)
    return found


class Launcher:
    def __init__(self, folder, is_released=False):
        self.path = str(folder / "launcher")
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        listener.bind(self.path)
        listener.listen()
        release = {"PYTHONPATH": os.environ["MSNET_RELEASE"]} if is_released else {}
        script, fd = Path(__file__).with_name("launcher.py"), listener.fileno()
        with listener:
            self.process = subprocess.Popen(
                [sys.executable, "-P", script, str(fd)], pass_fds=[fd], env=os.environ | release
            )


class Command:
    _numbers = itertools.count()

    def __init__(self, host, words):
        stem = host.folder / str(next(self._numbers))
        self._outputs = [stem.with_suffix(".out"), stem.with_suffix(".err")]
        reading, self.stdin = os.pipe()
        streams = [reading, *(os.open(p, os.O_WRONLY | os.O_CREAT) for p in self._outputs)]
        self._line = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._line.connect(host.launcher.path)
        self._line.settimeout(3 * PATIENCE)
        environment = {"MSNET_HOME": str(host.home), "MSNET_RTMIDI": host.binding}
        order = {"words": list(map(str, words)), "environment": environment, "user": host.user}
        socket.send_fds(self._line, [json.dumps(order).encode()], streams)
        for stream in streams:
            os.close(stream)
        self.pid, self.status = int(self._line.recv(16)), None

    @property
    def stdout(self):
        return self._outputs[0].read_bytes()

    @property
    def stderr(self):
        return self._outputs[1].read_text()

    def write(self, message):
        os.write(self.stdin, bytes.fromhex(message))

    def wait(self):
        if self.status is None:
            self.status = int(self._line.recv(16))
            self._line.close()
            os.close(self.stdin)
        return self.status

    def stop(self, how=signal.SIGTERM):
        if self.status is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, how)
        return self.wait()


class Host:
    def __init__(self, name, folder, launcher):
        self.name, self.folder, self.launcher = name, folder, launcher
        self.home, self.user, self.commands = folder / name, 0, []
        self.binding = ""
        self.home.mkdir()

    def begin(self, *words):
        self.commands.append(Command(self, words))
        return self.commands[-1]

    def start(self, *flags):
        own = ["--name", self.name, "--interface", "lo", "--realtime", "off"]
        self.node = self.begin("run", *own, *flags)
        until(lambda: b"ready" in self.node.stdout)
        return self

    def msnet(self, *words):
        command = self.begin(*words)
        assert command.wait() == 0, command.stderr
        return json.loads(command.stdout) if "--json" in words else command.stdout.decode()

    def refusal(self, *words):
        command = self.begin(*words)
        assert (command.wait(), command.stderr.count("\n")) == (1, 1), command.stderr
        return command.stderr

    def pipe(self, name):
        command = self.begin("pipe", name)
        until(lambda: "ready" in command.stderr)
        return command

    def clients(self):
        return {client["address"]: client for client in self.msnet("list", "--json")["clients"]}

    def connections(self):
        return self.msnet("list", "--json")["connections"]

    def find(self, part):
        """The address that holds it, once there is one."""
        return until(lambda: [address for address in self.clients() if part in address])[0]

    def faults(self):
        command = self.begin("doctor", "--json")
        status, found = command.wait(), json.loads(command.stdout)
        assert status == bool(found)
        return [each for each in found if each["fault"] not in ("coarse_timer", "jitter")]

    def dropped(self):
        return self.msnet("stats", "--json")["events_dropped"]

    def send(self, to, content):
        """Begins to."""
        path = self.folder / f"{len(self.commands)}{self.name}.syx"
        path.write_bytes(content)
        return self.begin("send", "--to", to, "--file", path)
