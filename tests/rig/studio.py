"""Real nodes, each in its own network namespace and with its clock hours from the others'."""

import json
import os
import re
import signal
import subprocess
import threading
import time
from pathlib import Path

import msgspec

from msnet.client.node_socket import NodeSocket
from msnet.measure.lab import IsolatedTestNetwork, tool
from msnet.measure.processes import MSNET, child, wait_for, wait_until_ready
from msnet.system import membership, priority
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.midi.stream import MidiByteStreamParser
from tests.rig.requests import named

PIPE = subprocess.PIPE
MUSIC = sorted(
    path
    for folder in ("/usr/share/planetblupi/music", "/usr/share/games/openttd/baseset/openmsx")
    for path in Path(folder).glob("*.mid")
)


def until(condition, seconds=10):
    return wait_for(condition, seconds, f"still not so after {seconds} s")


class Line(NodeSocket):
    def call(self, wire_name, host=None, /, **fields):
        """A request by its names on the wire, and its reply as `--json` would show it."""
        fields = msgspec.to_builtins(fields, builtin_types=[bytes])
        reply = self.ask(msgspec.convert(fields, named(wire_name)), host)
        return msgspec.json.decode(msgspec.json.encode(reply))


class Pipe:
    """An `msnet pipe`, with the time at which each message was seen from outside."""

    def __init__(self, process):
        self.process, self.arrivals = process, []
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        priority.raise_if_allowed()
        parser, fd = MidiByteStreamParser(), os.dup(self.process.stdout.fileno())
        while chunk := os.read(fd, 2**16):
            now = time.monotonic()
            self.arrivals += [(now, raw) for raw in parser.feed(chunk)]
        os.close(fd)

    @property
    def messages(self):
        return [raw for _, raw in self.arrivals]

    @property
    def hex(self):
        return [raw.hex(" ") for raw in self.messages]

    def write(self, message):
        data = memoryview(bytes.fromhex(message) if isinstance(message, str) else message)
        written_at = time.monotonic()
        while data:
            data = data[self.process.stdin.write(data) :]
        return written_at

    def expect(self, count, seconds=10):
        until(lambda: len(self.arrivals) >= count, seconds)
        return self.messages


class Machine:
    def __init__(self, studio, name, has_address, is_member):
        self.studio, self.name = studio, name
        self.net = studio.add_host(has_address)
        self.hours_ahead = 5 * (len(studio.hosts) - 1) % 97
        self.home = studio.folder / f"home{len(studio.hosts)}"
        self.home.mkdir()
        if is_member:
            membership.write(ConfigAndStatePaths(self.home), studio.membership)
        self.log = self.home / "log"
        self.environment = os.environ | {"MSNET_HOME": str(self.home)} | studio.environment
        self.program = MSNET

    def spawn(self, *command, **options):
        """Any program, inside this machine's namespace."""
        options.setdefault("env", self.environment)
        return self.studio.enter_context(child(self.net.command(*map(str, command)), **options))

    def open_log(self):
        return self.log.open("ab")

    def launch(self, *flags):
        clock = [tool("unshare"), "--time", f"--monotonic={self.hours_ahead * 3600}"]
        midi = [] if "--midi" in flags else ["--midi", "none"]
        with self.open_log() as log:
            self.node = self.spawn(
                *clock,
                *self.program,
                "run",
                *(["--name", self.name] if self.name else []),
                *midi,
                *flags,
                stdout=PIPE,
                stderr=log,
            )
        return self

    def start(self, *flags):
        wait_until_ready(self.launch(*flags).node.stdout)
        return self

    def stop(self, how=signal.SIGTERM):
        self.node.send_signal(how)
        return self.node.wait(10)

    def kill(self):
        self.stop(signal.SIGKILL)

    def line(self):
        return Line(ConfigAndStatePaths(self.home).dial())

    def call(self, command, /, **arguments):
        with self.line() as line:
            return line.call(command, **arguments)

    def attempt(self, *words, **options):
        command = self.net.command(*self.program, *map(str, words))
        options = {"capture_output": True, "text": True, "timeout": 120} | options
        return subprocess.run(command, env=self.environment, **options)

    def msnet(self, *words):
        done = self.attempt(*words)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stdout

    def refusal(self, *words, status=1):
        done = self.attempt(*words)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (status, "", 1), done
        return done.stderr

    def attach(self, *words):
        """A command that says `ready` on stderr, and stays."""
        process = self.spawn(*self.program, *words, stdin=PIPE, stdout=PIPE, stderr=PIPE)
        wait_until_ready(process.stderr)
        return process

    def invite(self):
        """The process, with its `code`."""
        process = self.spawn(*self.program, "invite", stdout=PIPE, stderr=PIPE)
        ready = process.stdout.readline().decode()
        process.code = re.fullmatch(r"ready.* msnet join (\d{4}-\d{4})\n", ready)[1]
        return process

    def pipe(self, name, *flags):
        return Pipe(self.attach("pipe", name, *flags))

    def connect(self, source, destination, **options):
        self.call("connect", source=source, destination=destination, **options)

    def hosts(self):
        return sorted(host["name"] for host in self.call("hosts"))

    def clients(self):
        return [client["address"] for client in self.call("list")["clients"]]

    def peer(self, name):
        return self.call("stats")["peers"][name]

    def heal(self):
        """Stop dropping, and return how many packets were dropped."""
        self.net.script(
            "nft", "add rule inet faults input counter", "insert rule inet faults input accept"
        )
        listing = self.net.script("nft", "list ruleset")
        self.net.script("nft", "flush ruleset")
        return sum(map(int, re.findall(r"packets (\d+) bytes \d+ drop", listing)))

    def memory_mb(self):
        status = Path(f"/proc/{self.node.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024


class Studio(IsolatedTestNetwork):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.machines, self.environment = folder, [], {}
        self.membership = membership.StoredStudioMembership.generate()

    def machine(self, name, has_address=True, is_member=True):
        """A member has joined the others already."""
        self.machines.append(Machine(self, name, has_address, is_member))
        return self.machines[-1]

    def start(self, names, *flags, has_address=True):
        machines = [self.machine(name, has_address).launch(*flags) for name in names]
        for machine in machines:
            wait_until_ready(machine.node.stdout)
        self.meet(*machines)
        return machines

    def meet(self, *machines):
        names = {machine.name for machine in machines}
        until(lambda: all(names <= set(machine.hosts()) for machine in machines), 20)

    def patched_pair(self, *flags, **options):
        """Hosts a and b, and pipes a:keys and b:synth, connected."""
        a, b = self.start("ab", *flags, **options)
        keys, synth = a.pipe("keys"), b.pipe("synth")
        a.connect("keys", "b:synth")
        return a, b, keys, synth

    def add_jitter(self, machine, delay_ms, jitter_ms):
        """Put wirefilter in a machine's cable, in both directions."""
        name = machine.net.socket
        self.hub.script(
            "ip",
            f"tuntap add {name}a mode tap",
            f"tuntap add {name}b mode tap",
            f"link add {name}c type bridge mcast_snooping 0",
            f"link set {name} master {name}c",
            f"link set {name}a master {name}c up",
            f"link set {name}b master hub up",
            f"link set {name}c up",
        )
        quiet = {"stdin": PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        plug = self.folder / name
        switch = self.hub.command("vde_switch", "--hub", "--tap", f"{name}a", "--sock", str(plug))
        processes = [self.enter_context(child(switch, **quiet))]
        until((plug / "ctl").exists)
        wire = ["wirefilter", "-v", f"{plug}:tap://{name}b", "-d", f"{delay_ms}+{jitter_ms}"]
        processes.append(self.enter_context(child(self.hub.command(*wire), **quiet)))
        for process in processes:
            self.callback(process.kill)  # they dawdle over SIGTERM
