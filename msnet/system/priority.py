"""Real-time scheduling, or the nearest thing that the system allows."""

import os
import sys

_PRIORITY = 3  # below JACK's threads: audio comes first

if sys.platform == "win32":
    from msnet.system.windows import is_priority_raised as is_raised
    from msnet.system.windows import raise_priority as raise_if_allowed
elif sys.platform == "darwin":
    from msnet.system.macos import is_priority_raised as is_raised
    from msnet.system.macos import raise_priority as raise_if_allowed
else:

    def raise_if_allowed() -> bool:
        try:
            policy = os.SCHED_RR | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(0, policy, os.sched_param(_PRIORITY))
        except (AttributeError, OSError):
            return False
        return True

    def is_raised() -> bool:
        return os.sched_getparam(0).sched_priority > 0


__all__ = ["is_raised", "raise_if_allowed", "yield_cpu"]


def yield_cpu() -> None:
    """Yield the CPU amid long work, or a process of our priority would wait for all of it.

    On macOS, yielding lowers our priority for up to 10 ms.
    """
    if sys.platform == "linux":
        os.sched_yield()
