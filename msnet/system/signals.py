"""The signals that ask a process to end cleanly, such as Ctrl-C."""

from __future__ import annotations

import signal
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import asyncio

# On Windows no signal ends a wait, so whoever waits has to wake this often, in seconds.
LONGEST_WAIT = 0.2 if sys.platform == "win32" else None


def service_stop_signals() -> list[signal.Signals]:
    if sys.platform == "win32":
        return [signal.SIGINT, signal.SIGTERM, signal.SIGBREAK]
    return [signal.SIGINT, signal.SIGTERM]


def command_stop_signals() -> list[signal.Signals]:
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup's
        return [*service_stop_signals(), signal.SIGHUP]
    return service_stop_signals()


def stop_request() -> asyncio.Event:
    import asyncio

    stopped, loop = asyncio.Event(), asyncio.get_running_loop()

    def keep_waking(seconds: float) -> None:
        loop.call_later(seconds, keep_waking, seconds)

    for each in service_stop_signals():
        if LONGEST_WAIT:
            signal.signal(
                each, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stopped.set)
            )
        else:
            loop.add_signal_handler(each, stopped.set)
    if LONGEST_WAIT:
        keep_waking(LONGEST_WAIT)
    return stopped
