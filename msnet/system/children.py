"""Starting other processes."""

import ctypes
import signal
import subprocess
import sys
from typing import Any

_SET_PARENT_DEATH_SIGNAL = 1


def detached_options() -> dict[str, Any]:
    """Return `Popen` options: the child gets no Ctrl-C, and on Linux ends if we are killed."""
    options: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    elif sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        options["preexec_fn"] = lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)
    return options
