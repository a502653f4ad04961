"""Writes the data files of this folder anew, from the released commit:

    python -m tests.released.capture [PART...]

It needs what tests/real needs. Only counters, identifiers and the key differ from run to run.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from msgspec.msgpack import decode

from tests.released import DATA, outputs
from tests.released.conversation import converse
from tests.rig import release
from tests.rig.studio import Studio


def released(studio, name):
    machine = studio.machine(name)
    machine.program = release.program()
    return machine


def run_script(name, *arguments):
    return subprocess.check_output([*release.python(), DATA / name, *arguments], text=True)


def write(name, data):
    (DATA / name).write_text(_laid_out(data) + "\n")


def _laid_out(data, indent=""):
    """JSON in which whatever fits on a line has one, so that it can be read."""
    flat, inner = json.dumps(data), indent + "  "
    if len(flat) <= 80 or not isinstance(data, dict | list):
        return flat
    if isinstance(data, list):
        lines = [inner + _laid_out(item, inner) for item in data]
    else:
        lines = [f"{inner}{json.dumps(k)}: {_laid_out(item, inner)}" for k, item in data.items()]
    return "\n".join([flat[0], ",\n".join(lines), indent + flat[-1]])


def commands(studio):
    calls = map(bytes.fromhex, run_script("in_release/calls.py").split())
    node = released(studio, "a")
    entries = [
        {"command": decode(call)[2], "call": call.hex(), "reply": reply.hex()}
        for call, reply in converse(node, calls)
    ]
    write("commands.json", entries)
    write("after_commands.json", node.msnet("list", "--all", "--json"))


def interface(studio):
    for part in ("command_line", "library"):
        write(f"{part}.json", json.loads(run_script("surface.py", part)))
    node = outputs.busy_studio(studio, release.program())
    write("web.json", outputs.web(node))
    write("json_outputs.json", outputs.json_shapes(node))


PARTS = [commands, interface]

if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    for name in sys.argv[1:] or by_name:
        with tempfile.TemporaryDirectory() as folder, Studio(Path(folder)) as studio:
            by_name[name](studio)
