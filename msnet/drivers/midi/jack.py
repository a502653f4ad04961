"""JACK, with each event stamped with its frame, so that the period does not round its time.

JACK's callback needs the GIL within a period. A busy node would make the whole audio graph
stutter, so the callback runs in a small process of its own: `jack_worker`.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import logging
import os
import sys
from pathlib import Path
from typing import Any

import msgspec

from msnet.drivers.midi.system import OnBytes, SystemPort
from msnet.errors import MsnetError
from msnet_protocol.midi.event import Event

MAX_EVENT_BYTES = 32_000  # what JACK's buffer for one period holds
_MAX_UNSENT_BYTES = 32 * 2**20
_ANSWER_SECONDS = 5

log = logging.getLogger(__name__)


def may_be_running() -> bool:
    """Looks for a server's socket, which is far cheaper than starting a worker to ask."""
    pipewire = Path(os.environ.get("XDG_RUNTIME_DIR", "/run")) / "pipewire-0"
    server, user = os.environ.get("JACK_DEFAULT_SERVER", "default"), os.getuid()
    sockets = [
        Path(f"/dev/shm/jack_{server}_{user}_0"),
        Path(f"/dev/shm/jack-{user}/{server}/jack_0"),
    ]
    return sys.platform != "linux" or any(path.exists() for path in (pipewire, *sockets))


class _JackPort:
    def __init__(self, system: JackSystem, number: int) -> None:
        self._system, self._number = system, number

    def write(self, event: Event) -> None:
        self._system.tell("write", self._number, event.raw, event.date)

    def close(self) -> None:
        self._system.listeners.pop(self._number, None)
        self._system.tell("close", self._number)


class JackSystem:
    name = "JACK"
    max_event_bytes: int | None = MAX_EVENT_BYTES

    def __init__(self, worker: asyncio.subprocess.Process) -> None:
        assert worker.stdin and worker.stdout
        self.listeners: dict[int, OnBytes] = {}
        self._worker, self._to_worker, self._from_worker = worker, worker.stdin, worker.stdout
        self._numbers = itertools.count()
        self._scans: asyncio.Queue[Any] = asyncio.Queue()
        self._scanning = asyncio.Lock()
        self._period_us = 0
        self._reader = asyncio.create_task(self._read())

    @classmethod
    async def open(cls, client_name: str) -> JackSystem:
        # In a session of its own, it outlives a killed node long enough to release the notes.
        pipe = asyncio.subprocess.PIPE
        worker = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "msnet.drivers.midi.jack_worker", client_name,
            stdin=pipe, stdout=pipe, stderr=asyncio.subprocess.DEVNULL, start_new_session=True,
        )  # fmt: skip
        return cls(worker)

    async def scan(self) -> list[SystemPort]:
        async with self._scanning:
            self.tell("scan")
            try:
                answer = await asyncio.wait_for(self._scans.get(), _ANSWER_SECONDS)
            except TimeoutError:
                answer = None
        if answer is None:
            raise MsnetError("no JACK server answers")
        self._period_us, ports = answer
        return [
            SystemPort(key, key, sends, not sends, is_hardware) for key, sends, is_hardware in ports
        ]

    def attach(self, port: SystemPort, on_bytes: OnBytes) -> _JackPort:
        return self._open_port(on_bytes, "attach", port.key, port.sends)

    def make_virtual(self, name: str, on_bytes: OnBytes) -> _JackPort:
        return self._open_port(on_bytes, "make_virtual", name)

    def describe(self) -> dict[str, object]:
        return {"period_us": self._period_us}

    def tell(self, *order: Any) -> None:
        if self._to_worker.is_closing():
            return
        if self._to_worker.transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            log.warning("JACK takes no more events: some are dropped")
            return
        body = msgspec.msgpack.encode(order)
        self._to_worker.write(len(body).to_bytes(4) + body)

    async def close(self) -> None:
        self._to_worker.close()
        try:
            await asyncio.wait_for(self._worker.wait(), 2)
        except TimeoutError:
            self._worker.kill()
        self._reader.cancel()

    def _open_port(self, on_bytes: OnBytes, order: str, *arguments: Any) -> _JackPort:
        number = next(self._numbers)
        self.listeners[number] = on_bytes
        self.tell(order, number, *arguments)
        return _JackPort(self, number)

    async def _read(self) -> None:
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                size = int.from_bytes(await self._from_worker.readexactly(4))
                match msgspec.msgpack.decode(await self._from_worker.readexactly(size)):
                    case ["input", number, data, date] if number in self.listeners:
                        self.listeners[number](data, date)
                    case ["ports", period_us, ports]:
                        self._scans.put_nowait((period_us, ports))
                    case ["problem", text]:
                        log.warning("JACK: %s", text)
        self._scans.put_nowait(None)
