"""Child processes that are sure to end, and waiting for things with a limit."""

import contextlib
import ctypes
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from msnet.errors import MsnetError

T = TypeVar("T")

MSNET = [sys.executable, "-m", "msnet"]
_SET_PARENT_DEATH_SIGNAL = 1


@contextlib.contextmanager
def child(command: list[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that ends with the block, and on Linux also if we are killed.

    It has its own session, so that Ctrl-C reaches only us and we end things in order.
    """
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        options["preexec_fn"] = lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)
    options.setdefault("stdin", subprocess.DEVNULL)
    process = subprocess.Popen(command, start_new_session=True, bufsize=0, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        for stream in filter(None, (process.stdin, process.stdout, process.stderr)):
            stream.close()


def wait_until_ready(stream: IO[bytes] | None, seconds: float = 30) -> None:
    assert stream
    said = b""
    while not said.startswith(b"ready"):
        line = stream.readline() if select.select([stream], [], [], seconds)[0] else b""
        if not line:
            raise MsnetError(f"a process did not start. {said.decode(errors='replace').strip()}")
        said = line


def wait_for(condition: Callable[[], T], seconds: float, failure: str) -> T:
    give_up_at = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > give_up_at:
            raise MsnetError(failure)
        time.sleep(0.02)
    return result
