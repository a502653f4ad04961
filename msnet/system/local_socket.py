"""The socket on which a node takes the programs of its machine."""

import contextlib
import fcntl
import os
import socket
from collections.abc import Iterator

from msnet.errors import MsnetError
from msnet.system.home import Home


@contextlib.contextmanager
def lock(home: Home, name: str) -> Iterator[None]:
    """Take the name under this home."""
    folder = home.folder_of(name)
    with contextlib.ExitStack() as stack:
        with _explaining_failure(home, name):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = stack.enter_context((folder / "lock").open("w"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


@contextlib.contextmanager
def claim(home: Home, name: str) -> Iterator[socket.socket]:
    """Take the name, and bind a socket that only the user can open."""
    with lock(home, name), socket.socket(socket.AF_UNIX) as listener:
        with _explaining_failure(home, name):
            path = home.socket_of(name)
            path.unlink(missing_ok=True)
            listener.bind(os.fspath(path))
            path.chmod(0o600)
        try:
            yield listener
        finally:
            path.unlink(missing_ok=True)


@contextlib.contextmanager
def _explaining_failure(home: Home, name: str) -> Iterator[None]:
    try:
        yield
    except BlockingIOError:
        raise MsnetError(
            f"a node named {name} is already running. Stop it, or use another --name."
        ) from None
    except OSError as error:
        raise MsnetError(
            f"cannot use {home.folder_of(name)}: {error.strerror}. "
            "Set MSNET_HOME to another folder."
        ) from None
