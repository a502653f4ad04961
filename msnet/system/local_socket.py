"""A node's name lock, and the socket on which it accepts local programs."""

import contextlib
from collections.abc import Iterator

import filelock

from msnet.errors import MsnetError
from msnet.system.home import ConfigAndStatePaths
from msnet.system.sockets import Listener


@contextlib.contextmanager
def lock(home: ConfigAndStatePaths, name: str) -> Iterator[None]:
    """Lock the node name under this home."""
    folder = home.folder_of(name)
    with contextlib.ExitStack() as stack:
        with _explaining_failure(home, name):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / "lock", timeout=0, thread_local=False))
        yield


@contextlib.contextmanager
def claim(home: ConfigAndStatePaths, name: str) -> Iterator[Listener]:
    """Lock the node name, and bind a socket that only the user can open."""
    with lock(home, name):
        with _explaining_failure(home, name):
            listener = Listener(home.socket_of(name))
        with contextlib.closing(listener):
            yield listener


@contextlib.contextmanager
def _explaining_failure(home: ConfigAndStatePaths, name: str) -> Iterator[None]:
    try:
        yield
    except filelock.Timeout:
        raise MsnetError(
            f"a node named {name} is already running. Stop it, or use another --name."
        ) from None
    except OSError as error:
        raise MsnetError(
            f"cannot use {home.folder_of(name)}: {error.strerror}. "
            "Set MSNET_HOME to another folder."
        ) from None
