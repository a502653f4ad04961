"""A real QmidiNet, on JACK, inside a test host."""

import contextlib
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
    with (machine.home / "qmidinet.log").open("wb") as log:
        streams = {"stdout": subprocess.DEVNULL, "stderr": log}
        machine.spawn("qmidinet", "-g", "-a", "0", "-j", "1", env=environment, **streams)
    return until(lambda: len(new := sorted(set(jack.ports()) - before)) == 2 and new)


def fumbles(machine):
    """How many messages QmidiNet took from the network, and then failed to give to JACK.

    Version 0.9.8 puts one that comes on a period's first frame just past the period's end.
    JACK refuses that, and says so.
    """
    return (machine.home / "qmidinet.log").read_text().count("time parameter is out of range")


@contextlib.contextmanager
def expecting(message, machine, relay):
    """Check that QmidiNet gives JACK the message sent in the block, or logs that it failed to."""
    before = fumbles(machine)
    yield
    until(lambda: relay.has_message(0.1) or fumbles(machine) > before)
    if fumbles(machine) == before:
        assert relay.read() == message
