"""Writes the data files of this folder anew, from release 1.0:

    python -m tests.released.capture [PART...]

It needs what tests/real needs. Only counters, identifiers and the key differ from run to run.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.released import DATA, outputs, samples
from tests.released.machines import meet
from tests.released.samples import STORED
from tests.rig import release
from tests.rig.studio import Studio


def released(studio, name):
    machine = studio.machine(name)
    machine.program = release.program("1.0")
    return machine


def run_script(name, *arguments):
    return subprocess.check_output([*release.python("1.0"), DATA / name, *arguments], text=True)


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


def interface(studio):
    for part in ("command_line", "library"):
        write(f"{part}.json", json.loads(run_script("surface.py", part)))
    node = outputs.busy_studio(studio, release.program("1.0"))
    write("web.json", outputs.web(node))
    write("json_outputs.json", outputs.json_shapes(node))


_RACK = """
port add daw
folder add effects
folder add effects/inner
folder add synths
move dx7 synths/
start transpose effects/inner/up semitones=12
start velocity effects/soft curve=2.5 high=90
start timecode code fps=29.97
start filter Flügel%3A1 kinds=notes,pitchwheel channels=1,3-5
connect effects/ effects/inner
connect effects/inner/ effects/inner/up
connect effects/inner/up effects/inner/
connect effects/inner effects/soft
connect effects/soft effects/
studio bundle effects --as hall
folder hide effects
start transpose second semitones=2
start channel-map fifth to=5
studio fuse second fifth --as lead
connect player hall --absent
connect hall lead
connect lead player --absent
connect daw effects --channels 1,10 --kinds notes,cc --ports 0-3 --delay 12.5
connect effects synths --delay network
connect synths/ synths/dx7 --allow-feedback
bridge add rtp mac --port 5008 --invite 127.0.0.1:5010 --delay-ms 9
bridge add ipmidi desk --number 2
bridge add midi2 gear --port 5680 --upscale
map add 0 dx7
map add 200 desk --only in
"""


def stored(studio):
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    (STORED / "config.toml").write_text(run_script("in_release/configuration.py"))
    rack, stage = released(studio, "rack"), released(studio, "stage")
    rack.msnet("key", "new", STORED / "studio.key")
    dx7 = samples.install(rack)
    rack.program = [*release.python("1.0"), str(DATA / "in_release/with_devices.py")]
    stage.start("--studio", "abbey", "--key-file", STORED / "studio.key")
    meet(rack.start("--midi", "auto"), stage)
    stage.stop()
    for line in _RACK.strip().splitlines():
        rack.msnet(*line.split())
    samples.run_program(rack, b"\xffstate", release.python("1.0"))
    rack.msnet("studio", "save", STORED / "studio.toml")
    rack.msnet("send", "--to", "dx7", "90 3c 40 90 3e 40 90 40 40 99 24 7f b0 40 7f 80 3e 40 f6")
    while dx7.read(1) not in (b"\xf6", b""):
        pass
    rack.kill()
    shutil.copy(rack.home / "nodes/rack/state.json", STORED)
    shutil.copytree(rack.home / "nodes/rack/held", STORED / "held")
    for path in (STORED / "held").iterdir():
        if b"\1" not in path.read_bytes():  # of an output with nothing down
            path.unlink()


def from_state(studio):
    rack = released(studio, "rack")
    samples.install(rack, "state.json")
    write("from_state.json", samples.view(rack.start()) | samples.machine_view(rack))


def from_document(studio):
    rack = released(studio, "rack")
    samples.install(rack)
    write("from_document.json", samples.open_document(rack.start(), release.python("1.0")))


PARTS = [interface, stored, from_state, from_document]

if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    for name in sys.argv[1:] or by_name:
        with tempfile.TemporaryDirectory() as folder, Studio(Path(folder)) as studio:
            by_name[name](studio)
