"""JACK, with each event stamped with its frame, so that the period does not round its time.

JACK's callback needs the GIL within a period. A busy node would make the whole audio graph
stutter, so the callback runs in a small process of its own: `jack_worker`.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import os
import sys
from pathlib import Path
from typing import Any

import msgspec

from msnet.control.frames import ControlFrameReader
from msnet.drivers.device import DeviceError, DeviceInputListener, DeviceTraits, PortDirection
from msnet.drivers.devices.system import (
    SCAN_SECONDS,
    DeviceOutputCallbacks,
    SystemPort,
    virtual_name,
)
from msnet.model.directory import MAX_PORTS
from msnet.system import abilities, user
from msnet_protocol.midi.event import Event

_MAX_UNSENT_BYTES = 32 * 2**20
_SCAN_TIMEOUT_SECONDS = 5
_READ_BYTES = 8192  # in one turn


def may_be_running() -> bool:
    """Return whether a server's socket exists, which is far cheaper than starting a worker."""
    pipewire = Path(os.environ.get("XDG_RUNTIME_DIR", "/run")) / "pipewire-0"
    sockets = pipewire, _shared_socket(), *_own_sockets()
    return not abilities.HAS_ALSA or any(path.exists() for path in sockets)


def _server_name() -> str:
    return os.environ.get("JACK_DEFAULT_SERVER", "default")


def _own_sockets() -> list[Path]:
    """Return the socket paths of this user's JACK2 and JACK1 servers."""
    server, uid = _server_name(), user.identity()
    return [Path(f"/dev/shm/jack_{server}_{uid}_0"), Path(f"/dev/shm/jack-{uid}/{server}/jack_0")]


def _shared_socket() -> Path:
    """Return the socket path of a JACK2 that a group shares by JACK_PROMISCUOUS_SERVER."""
    return Path(f"/dev/shm/jack_{_server_name()}_0")


def _worker_environment() -> dict[str, str]:
    # JACK's library finds a shared server only with this variable, which a service lacks.
    with contextlib.suppress(OSError):
        if not any(path.exists() for path in _own_sockets()):
            return {"JACK_PROMISCUOUS_SERVER": str(_shared_socket().stat().st_gid), **os.environ}
    return dict(os.environ)


class _JackPort:
    """A JACK device, or with no `key` a virtual port. The worker knows each opening by number."""

    def __init__(self, system: JackMidiBackend, name: str, key: str | None) -> None:
        self.slot: DeviceInputListener | None = None
        self.unplayed_bytes = 0  # of SysEx. Anything else is out within a period
        self._system, self._name, self._key = system, name, key
        self._numbers: dict[PortDirection, int] = {}

    def open(self, direction: PortDirection, slot: DeviceInputListener) -> None:
        self.slot = slot
        number = self._numbers[direction] = self._system.register(self, direction)
        name = f"{direction.value} {number}" if self._key else virtual_name(self._name, direction)
        self._system.send("open", number, name, direction is PortDirection.IN, self._key)

    def write(self, event: Event) -> None:
        number = self._numbers[PortDirection.OUT]
        self._system.send("write", number, event.raw, event.date, may_fail=True)
        self.unplayed_bytes += len(event.raw) if event.raw[0] == 0xF0 else 0

    def close(self, direction: PortDirection) -> None:
        del self._system.openings[number := self._numbers.pop(direction)]
        self._system.send("close", number)
        self.unplayed_bytes *= direction is PortDirection.IN

    def backlog(self) -> int:
        return self.unplayed_bytes

    def wind_down(self) -> None:
        pass


class JackMidiBackend:
    name = "JACK"
    max_ports = MAX_PORTS

    def __init__(self, worker: asyncio.subprocess.Process, reports: int) -> None:
        assert worker.stdin
        self.openings: dict[int, tuple[_JackPort, PortDirection]] = {}
        self._worker, self._to_worker, self._from_worker = worker, worker.stdin, reports
        self._frames = ControlFrameReader()
        self._numbers = itertools.count()
        self._scans: asyncio.Queue[Any] = asyncio.Queue()
        self._scanning = asyncio.Lock()
        self._period_us = self._max_event_bytes = 0
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._loop.add_reader(reports, self._read)

    @classmethod
    async def open(cls, client_name: str, is_real_time: bool) -> JackMidiBackend:
        # In a session of its own, it outlives a killed node long enough to release the notes.
        flags = ["--realtime"] * is_real_time
        command = "-m", "msnet.drivers.devices.jack_worker", client_name, *flags
        reports, their_end = os.pipe()
        try:
            worker = await asyncio.create_subprocess_exec(
                sys.executable, *command, stdin=asyncio.subprocess.PIPE, stdout=their_end,
                stderr=asyncio.subprocess.DEVNULL, start_new_session=True,
                env=_worker_environment(),
            )  # fmt: skip
        except BaseException:
            os.close(reports)
            raise
        finally:
            os.close(their_end)
        return cls(worker, reports)

    async def scan(self) -> list[SystemPort]:
        async with self._scanning:
            self.send("scan")
            try:
                answer = await asyncio.wait_for(self._scans.get(), _SCAN_TIMEOUT_SECONDS)
            except TimeoutError:
                answer = None
        if answer is None:
            raise DeviceError("no JACK server answers", "Start JACK or PipeWire.")
        self._period_us, self._max_event_bytes, ports = answer
        return [
            SystemPort(key, key, sends, not sends, is_hardware) for key, sends, is_hardware in ports
        ]

    async def wait_for_removals(self) -> None:
        with contextlib.suppress(DeviceError):
            await self.scan()  # the worker answers it after all that came before

    async def wait_for_change(self) -> None:
        await asyncio.wait([self._ended], timeout=SCAN_SECONDS)

    def device(self, port: SystemPort) -> DeviceOutputCallbacks:
        return self._hooks_for(_JackPort(self, port.name, port.key), stays_open=False)

    def make_virtual(self, name: str) -> DeviceOutputCallbacks:
        return self._hooks_for(_JackPort(self, name, None), stays_open=True)

    def describe(self) -> dict[str, object]:
        return {"period_us": self._period_us}

    def register(self, port: _JackPort, direction: PortDirection) -> int:
        self.openings[number := next(self._numbers)] = port, direction
        return number

    def send(self, *command: Any, may_fail: bool = False) -> None:
        if self._to_worker.is_closing():
            return
        if may_fail and self._to_worker.transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
            raise DeviceError("gets nothing, since JACK takes no more", "Restart JACK.")
        body = msgspec.msgpack.encode(command)
        self._to_worker.write(len(body).to_bytes(4) + body)

    async def close(self) -> None:
        self._to_worker.close()
        try:
            await asyncio.wait_for(self._worker.wait(), 2)
        except TimeoutError:
            self._worker.kill()
        self._stop_reading()

    def _hooks_for(self, port: _JackPort, stays_open: bool) -> DeviceOutputCallbacks:
        limit = self._max_event_bytes
        traits = DeviceTraits(max_event_bytes=limit, port=port, stays_open=stays_open, queue=port)
        return DeviceOutputCallbacks(port.write, traits)

    def _read(self) -> None:
        if not (data := os.read(self._from_worker, _READ_BYTES)):
            self._stop_reading()
        self._frames.feed(data)
        while (body := self._frames.next()) is not None:
            what, *details = msgspec.msgpack.decode(body)
            if what == "ports":
                self._scans.put_nowait(details)
            elif opening := self.openings.get(details[0]):
                _handle_report(*opening, what, details[1:])

    def _stop_reading(self) -> None:
        if not self._ended.done():
            self._loop.remove_reader(self._from_worker)
            os.close(self._from_worker)
            self._ended.set_result(None)
            self._scans.put_nowait(None)


def _handle_report(
    port: _JackPort, direction: PortDirection, what: str, details: list[Any]
) -> None:
    assert port.slot
    match what, details:
        case "input", [data, date]:
            port.slot.feed(data, date)
        case "played", [size]:
            port.unplayed_bytes -= size
        case "dropped", [reason]:
            port.slot.count_dropped(reason)
        case "missed", []:
            port.slot.lose_input()
        case "problem", [text]:
            error = DeviceError(f"cannot be opened ({text})", "See JACK's log.")
            port.slot.report(direction, error if text else None)
