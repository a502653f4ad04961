"""Putting the files of stored/ to use, and seeing what a node has made of them."""

import os
import select
import shutil
import sys
import tty

from tests.released import DATA
from tests.rig.studio import PIPE

STORED = DATA / "stored"
PHRASE = "90 3c 70 b0 07 10 80 3c 40"
_BRIDGE_OPTIONS = ("kind", "number", "port", "invite")

# Shares the state that it is given, and prints the one that it gets.
_PROGRAM = """
import msnet, sys
with msnet.BlockingClient("mine") as client:
    restore = lambda state: print(state.hex(), flush=True)
    client.share_state("MINE", lambda: bytes.fromhex(sys.argv[1]), restore)
    print("ready", flush=True)
    sys.stdin.read()
"""


class Instrument:
    """The far end of a serial cable."""

    def __init__(self, studio):
        self._fd, port = os.openpty()
        tty.setraw(port)
        self.path = os.ttyname(port)
        for fd in (self._fd, port):
            studio.callback(os.close, fd)

    def read(self, count):
        data = b""
        while len(data) < count and select.select([self._fd], [], [], 10)[0]:
            data += os.read(self._fd, count - len(data))
        return data


def install(machine, *names):
    """Give a machine the stored configuration and key, and these files of the node `rack`.

    Returns the instrument on its serial driver.
    """
    instrument = Instrument(machine.studio)
    text = (STORED / "config.toml").read_text()
    (machine.home / "config.toml").write_text(text.replace("DEVICE", instrument.path))
    shutil.copy(STORED / "studio.key", machine.home)
    (folder := machine.home / "nodes/rack").mkdir(parents=True)
    for name in names:
        copy = shutil.copytree if (STORED / name).is_dir() else shutil.copy
        copy(STORED / name, folder / name)
    return instrument


def run_program(machine, state, python=(sys.executable,)):
    program = machine.spawn(*python, "-c", _PROGRAM, state.hex(), stdin=PIPE, stdout=PIPE)
    assert program.stdout.readline() == b"ready\n"
    return program


def open_document(machine, python=(sys.executable,)):
    """With no MIDI system its one virtual port cannot be made, and only that may be refused."""
    program = run_program(machine, b"", python)
    refusal = machine.refusal("studio", "open", STORED / "studio.toml")
    assert refusal.count("rack:") == refusal.count("rack:daw") == 1, refusal
    return view(machine) | {"program": program.stdout.readline().decode().strip()}


def view(machine):
    """All that a studio document holds, as the commands show it, and what its components play."""
    listing = machine.msnet("list", "--all", "--json")
    components = [client["address"] for client in listing["clients"] if client["component"]]
    return {
        "list": listing,
        "settings": {address: machine.msnet("get", address, "--json") for address in components},
        "played": _played(machine),
    }


def machine_view(machine):
    """What only state.json holds."""
    bridges = machine.msnet("bridge", "list", "--json")
    return {
        "map": machine.msnet("map", "show", "--json"),
        "bridges": {
            name: {key: bridge[key] for key in _BRIDGE_OPTIONS if key in bridge}
            for name, bridge in sorted(bridges.items())
        },
        "from recipes": [machine.msnet("start", name, f"{name} 2") for name in ("hall", "lead")],
        "to a known host": machine.msnet("connect", "desk", "stage:synth", "--json"),
    }


def _played(machine):
    """A bundle and a fused component show no settings: only their sound tells what is inside."""
    player = machine.pipe("player")
    player.write(PHRASE)
    player.expect(3)
    return player.hex
