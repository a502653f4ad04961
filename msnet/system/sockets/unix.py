"""A Unix socket."""

from __future__ import annotations

import hashlib
import os
import socket
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from msnet.errors import MsnetError

if TYPE_CHECKING:
    import asyncio

assert sys.platform != "win32"

_MAX_PATH_BYTES = 100


class UnixListener:
    def __init__(self, path: Path) -> None:
        self._path = _short(path)
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._path.unlink(missing_ok=True)
            self._socket.bind(os.fspath(self._path))
            self._path.chmod(0o600)
        except OSError:
            self._socket.close()
            raise

    async def serve(self, attach: Callable[[], asyncio.Protocol]) -> asyncio.Server:
        import asyncio

        loop = asyncio.get_running_loop()
        return await loop.create_unix_server(attach, sock=self._socket, backlog=512)

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        self._socket.close()


def connect(path: Path) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.connect(os.fspath(_short(path)))
    except BaseException:
        sock.close()
        raise
    return sock


async def send_all(loop: asyncio.AbstractEventLoop, sock: socket.socket, data: bytearray) -> None:
    await loop.sock_sendall(sock, data)


def _short(path: Path) -> Path:
    """Return the path, or one in a private temporary folder if it is too long for a socket."""
    if len(bytes(path)) <= _MAX_PATH_BYTES:
        return path
    folder = Path(tempfile.gettempdir()) / f"msnet-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid() or folder.lstat().st_mode & 0o077:
        raise MsnetError(f"{folder} is not private. Remove it, or use a shorter MSNET_HOME.")
    return folder / hashlib.sha256(bytes(path)).hexdigest()[:24]
