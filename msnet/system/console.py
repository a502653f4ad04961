"""The three standard streams."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_MAX_LOG_BYTES = 2**20


def prepare() -> None:
    """Let any name print. Windows' console takes any, but its pipes would get an old code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if sys.platform == "win32" else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def write_to_log(path: Path) -> None:
    """Redirect stdout and stderr to a log file, which is begun anew if it has grown long."""
    path.parent.mkdir(parents=True, exist_ok=True)
    is_long = path.exists() and path.stat().st_size > _MAX_LOG_BYTES
    sys.stdout = sys.stderr = path.open("w" if is_long else "a", buffering=1, encoding="utf-8")


def set_binary_mode() -> None:
    """Make stdin and stdout binary. Windows would add 0D to each 0A, and end the input at 1A."""
    if sys.platform == "win32":
        import msvcrt

        for descriptor in (0, 1):
            with contextlib.suppress(OSError):
                msvcrt.setmode(descriptor, os.O_BINARY)


@contextlib.contextmanager
def nonblocking_stdout() -> Iterator[None]:
    """Drop output that the reader does not take at once, where the system can do that."""
    if sys.platform == "win32":
        with contextlib.suppress(OSError):
            yield
    else:
        with contextlib.suppress(OSError):
            os.set_blocking(sys.stdout.fileno(), False)
            yield
        os.set_blocking(sys.stdout.fileno(), True)


@contextlib.contextmanager
def translating_broken_pipes() -> Iterator[None]:
    """Raise BrokenPipeError where Windows reports a broken pipe as an invalid argument."""
    try:
        yield
    except OSError as error:
        is_of_stream = not error.filename and not getattr(error, "winerror", None)
        if sys.platform == "win32" and error.errno == errno.EINVAL and is_of_stream:
            raise BrokenPipeError from None
        raise


def shell_quoted(command: list[str]) -> str:
    import shlex
    import subprocess

    return subprocess.list2cmdline(command) if sys.platform == "win32" else shlex.join(command)


def is_windowless() -> bool:
    """Return whether this is pythonw, as in a task on Windows."""
    return sys.__stderr__ is None
