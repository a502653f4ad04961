"""TCP on loopback, for Windows: its Python has no Unix sockets, and its pipes are no sockets.

A private file holds the port and two secrets, new at each start. A program sends the first and the
node the second, so that another user can pose as neither.
"""

from __future__ import annotations

import asyncio
import contextlib
import errno
import hmac
import secrets
import select
import socket
import struct
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msnet.errors import MsnetError, NodeGone
from msnet.system import files, user

MAX_PROGRAMS, MAX_UNVERIFIED = 320, 64  # together well under the 512 that `select` takes
_SECRET_BYTES = 32
_SOCKET_FILE = struct.Struct(f">BH{_SECRET_BYTES}s{_SECRET_BYTES}s")  # version, port and secrets
_VERSION = 1
_FULL = b"full"
_CONNECT_SECONDS, _HANDSHAKE_SECONDS = 0.3, 10  # Windows takes two seconds to say that none listens
_WAKE_SECONDS, _RETRY_SECONDS = 0.2, 0.001
_BUFFER_BYTES = 2**18


class LoopbackListener:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._socket = socket.socket()
        self.client_secret, self.server_secret = (
            secrets.token_bytes(_SECRET_BYTES) for _ in range(2)
        )
        self.unverified: list[asyncio.Transport] = []
        self.programs: list[asyncio.Transport] = []
        try:
            if exclusive := getattr(socket, "SO_EXCLUSIVEADDRUSE", 0):
                self._socket.setsockopt(socket.SOL_SOCKET, exclusive, 1)
            self._socket.bind(("127.0.0.1", 0))
            port = self._socket.getsockname()[1]
            user.set_mode(path.parent, 0o700)  # a disk that cannot keep a secret is refused
            path.unlink(missing_ok=True)
            content = _SOCKET_FILE.pack(_VERSION, port, self.client_secret, self.server_secret)
            files.replace_content(path, content, 0o600)
        except OSError:
            self._socket.close()
            raise

    async def serve(self, attach: Callable[[], asyncio.Protocol]) -> asyncio.Server:
        loop = asyncio.get_running_loop()
        return await loop.create_server(
            lambda: _SecretCheckProtocol(self, attach), sock=self._socket, backlog=32
        )

    def close(self) -> None:
        with contextlib.suppress(OSError):  # someone is reading it
            self._path.unlink()
        for transport in self.unverified:
            transport.abort()
        self._socket.close()


class _SecretCheckProtocol(asyncio.Protocol):
    def __init__(self, listener: LoopbackListener, attach: Callable[[], asyncio.Protocol]) -> None:
        self._listener, self._attach, self._received = listener, attach, b""

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        unverified = self._listener.unverified
        unverified.append(transport)
        if len(unverified) > MAX_UNVERIFIED:
            unverified.pop(0).abort()

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) < _SECRET_BYTES:
            return
        listener, transport = self._listener, self._transport
        listener.unverified.remove(transport)
        listener.programs = [each for each in listener.programs if not each.is_closing()]
        if not hmac.compare_digest(self._received, listener.client_secret):
            transport.abort()
            return
        if len(listener.programs) >= MAX_PROGRAMS:
            transport.write(_FULL)
            transport.close()
            return
        listener.programs.append(transport)
        _tune(transport.get_extra_info("socket"))
        transport.write(listener.server_secret)
        transport.set_protocol(program := self._attach())
        program.connection_made(transport)


class _LoopbackSocket(socket.socket):
    def recv(self, size: int, flags: int = 0) -> bytes:
        """Receive, waking now and then, or Ctrl-C would not end the wait."""
        began, timeout = time.monotonic(), self.gettimeout()
        while timeout != 0 and not select.select([self], [], [], _WAKE_SECONDS)[0]:
            if timeout and time.monotonic() - began > timeout:
                raise TimeoutError
        return super().recv(size, flags)


def connect(path: Path) -> socket.socket:
    if len(content := path.read_bytes()) != _SOCKET_FILE.size or content[0] != _VERSION:
        raise OSError(errno.EINVAL, "it is not a node's")
    _, port, client_secret, server_secret = _SOCKET_FILE.unpack(content)
    with contextlib.ExitStack() as stack:
        _tune(sock := stack.enter_context(_LoopbackSocket()))
        sock.settimeout(_CONNECT_SECONDS)
        sock.connect(("127.0.0.1", port))
        sock.settimeout(_HANDSHAKE_SECONDS)
        sock.sendall(client_secret)
        try:
            answer = sock.recv(_SECRET_BYTES)
        except TimeoutError:
            raise NodeGone("the node does not answer. Restart it.") from None
        if answer == _FULL:
            raise MsnetError(f"{MAX_PROGRAMS} programs are attached, the limit. End one of them.")
        if not hmac.compare_digest(answer, server_secret):
            raise OSError(errno.ECONNREFUSED, "something else listens there")
        sock.settimeout(None)
        stack.pop_all()
    return sock


async def send_all(loop: asyncio.AbstractEventLoop, sock: socket.socket, data: bytearray) -> None:
    """Send all data by polling: Windows' usual loop cannot watch a duplicate of a read socket."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[sock.send(rest) :]
            await asyncio.sleep(0)
        except BlockingIOError:
            await asyncio.sleep(_RETRY_SECONDS)


def _tune(sock: socket.socket) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
