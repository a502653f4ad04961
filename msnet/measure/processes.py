"""Child processes that are sure to end, and waits with a timeout."""

import contextlib
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from msnet.errors import MsnetError
from msnet.system import children

T = TypeVar("T")

MSNET = [sys.executable, "-m", "msnet"]


@contextlib.contextmanager
def child(command: list[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a process until the block ends. Ctrl-C reaches only us, so we end things in order."""
    options.setdefault("stdin", subprocess.DEVNULL)
    process = subprocess.Popen(command, bufsize=0, **children.detached_options(), **options)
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
    last_line = [b""]

    def listen() -> None:
        with contextlib.suppress(OSError, ValueError):
            while not last_line[0].startswith(b"ready") and (line := stream.readline()):
                last_line[0] = line

    listener = threading.Thread(target=listen, daemon=True)  # Windows cannot select on a pipe
    listener.start()
    listener.join(seconds)
    if not last_line[0].startswith(b"ready"):
        raise MsnetError(
            f"a process did not start. {last_line[0].decode(errors='replace').strip()}"
        )


def wait_for(condition: Callable[[], T], seconds: float, failure: str) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise MsnetError(failure)
        time.sleep(0.02)
    return result
