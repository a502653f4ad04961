"""A real QmidiNet, on JACK, inside a test host."""

import subprocess

from tests.rig.studio import until


def start_qmidinet(machine, jack):
    """Returns the names of its JACK input and output."""
    machine.net.script("ip", "route add 224.0.0.0/4 dev lan0")
    before = set(jack.ports())
    folders = dict.fromkeys(
        ["HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR", "TMPDIR"], str(machine.home)
    )
    environment = machine.environment | folders | {"QT_QPA_PLATFORM": "offscreen"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    machine.spawn("qmidinet", "-g", "-a", "0", "-j", "1", env=environment, **quiet)
    return until(lambda: len(new := sorted(set(jack.ports()) - before)) == 2 and new)
