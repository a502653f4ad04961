"""TCP on loopback, for Windows: its Python has no Unix sockets, and its pipes are no sockets.

A private file holds the port and two secrets, new at each start. A program says the first, and the
node the second, so that neither can be posed as by another user.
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

MAX_PROGRAMS, MAX_STRANGERS = 320, 64  # together well under the 512 that `select` takes
_SECRET_BYTES = 32
_CARD = struct.Struct(f">BH{_SECRET_BYTES}s{_SECRET_BYTES}s")  # version, port and secrets
_VERSION = 1
_FULL = b"full"
_CONNECT_SECONDS, _PROOF_SECONDS = 0.3, 10  # Windows takes two seconds to say that none listens
_LOOK_SECONDS, _RETRY_SECONDS = 0.2, 0.001
_BUFFER_BYTES = 2**18


class LoopbackListener:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._socket = socket.socket()
        self.password, self.countersign = (secrets.token_bytes(_SECRET_BYTES) for _ in range(2))
        self.strangers: list[asyncio.Transport] = []
        self.programs: list[asyncio.Transport] = []
        try:
            if exclusive := getattr(socket, "SO_EXCLUSIVEADDRUSE", 0):
                self._socket.setsockopt(socket.SOL_SOCKET, exclusive, 1)
            self._socket.bind(("127.0.0.1", 0))
            port = self._socket.getsockname()[1]
            user.set_mode(path.parent, 0o700)  # a disk that cannot keep a secret is refused
            path.unlink(missing_ok=True)
            card = _CARD.pack(_VERSION, port, self.password, self.countersign)
            files.replace_content(path, card, 0o600)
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
        for stranger in self.strangers:
            stranger.abort()
        self._socket.close()


class _SecretCheckProtocol(asyncio.Protocol):
    def __init__(self, listener: LoopbackListener, attach: Callable[[], asyncio.Protocol]) -> None:
        self._listener, self._attach, self._said = listener, attach, b""

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        strangers = self._listener.strangers
        strangers.append(transport)
        if len(strangers) > MAX_STRANGERS:
            strangers.pop(0).abort()

    def data_received(self, data: bytes) -> None:
        self._said += data
        if len(self._said) < _SECRET_BYTES:
            return
        listener, transport = self._listener, self._transport
        listener.strangers.remove(transport)
        listener.programs = [each for each in listener.programs if not each.is_closing()]
        if not hmac.compare_digest(self._said, listener.password):
            transport.abort()
            return
        if len(listener.programs) >= MAX_PROGRAMS:
            transport.write(_FULL)
            transport.close()
            return
        listener.programs.append(transport)
        _tune(transport.get_extra_info("socket"))
        transport.write(listener.countersign)
        transport.set_protocol(program := self._attach())
        program.connection_made(transport)


class _LoopbackSocket(socket.socket):
    def recv(self, size: int, flags: int = 0) -> bytes:
        """It looks up now and then, or Ctrl-C would not end the wait."""
        began, patience = time.monotonic(), self.gettimeout()
        while patience != 0 and not select.select([self], [], [], _LOOK_SECONDS)[0]:
            if patience and time.monotonic() - began > patience:
                raise TimeoutError
        return super().recv(size, flags)


def connect(path: Path) -> socket.socket:
    if len(card := path.read_bytes()) != _CARD.size or card[0] != _VERSION:
        raise OSError(errno.EINVAL, "it is not a node's")
    _, port, password, countersign = _CARD.unpack(card)
    with contextlib.ExitStack() as stack:
        _tune(line := stack.enter_context(_LoopbackSocket()))
        line.settimeout(_CONNECT_SECONDS)
        line.connect(("127.0.0.1", port))
        line.settimeout(_PROOF_SECONDS)
        line.sendall(password)
        try:
            answer = line.recv(_SECRET_BYTES)
        except TimeoutError:
            raise NodeGone("the node does not answer. Restart it.") from None
        if answer == _FULL:
            raise MsnetError(f"{MAX_PROGRAMS} programs are attached, the limit. End one of them.")
        if not hmac.compare_digest(answer, countersign):
            raise OSError(errno.ECONNREFUSED, "something else listens there")
        line.settimeout(None)
        stack.pop_all()
    return line


async def send_all(loop: asyncio.AbstractEventLoop, line: socket.socket, data: bytearray) -> None:
    """Windows' usual loop cannot watch the twin of a socket that it reads."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[line.send(rest) :]
            await asyncio.sleep(0)
        except BlockingIOError:
            await asyncio.sleep(_RETRY_SECONDS)


def _tune(line: socket.socket) -> None:
    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
