"""Captures a test host's traffic."""

import contextlib
import subprocess
import time

from tests.rig.studio import until


@contextlib.contextmanager
def capturing(machine, path):
    with path.open("wb") as file:
        dumpcap = machine.spawn(
            "dumpcap", "-q", "-i", "lan0", "-w", "-", stdout=file, stderr=subprocess.DEVNULL
        )
        until(lambda: path.stat().st_size)
        time.sleep(0.3)
        yield
        time.sleep(0.5)
        dumpcap.terminate()
        dumpcap.wait(10)
