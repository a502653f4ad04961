"""The socket on which a node takes the programs of its machine."""

import contextlib
import fcntl
import os
import socket
from collections.abc import Iterator

from msnet.errors import MsnetError
from msnet.system.home import Home


@contextlib.contextmanager
def claim(home: Home, name: str) -> Iterator[socket.socket]:
    """Take the name under this home, and bind a socket that only the user can open."""
    folder = home.folder_of(name)
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            fcntl.flock(
                stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB
            )
            path = home.socket_of(name)
            path.unlink(missing_ok=True)
            listener = socket.socket(socket.AF_UNIX)
            stack.callback(listener.close)
            listener.bind(os.fspath(path))
            path.chmod(0o600)
        except BlockingIOError:
            raise MsnetError(
                f"a node named {name} is already running. Stop it, or use another --name."
            ) from None
        except OSError as error:
            raise MsnetError(
                f"cannot use {folder}: {error.strerror}. Set MSNET_HOME to another folder."
            ) from None
        stack.callback(path.unlink, missing_ok=True)
        yield listener
