"""A byte-stream driver, for serial ports and /dev/midi*."""

import asyncio
import logging
import os
from typing import Annotated

import msgspec

from msnet.drivers.manager import DriverManager
from msnet.drivers.pacer import MAX_QUEUED_BYTES
from msnet.drivers.slot import Slot, Traits
from msnet.errors import MsnetError
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go
from msnet_protocol.midi.stream import StreamWriter

_RETRY_SECONDS = 0.5

log = logging.getLogger(__name__)


class SerialDriver:
    """Its client is there while the device is."""

    class Options(msgspec.Struct):
        path: str
        baud: Annotated[int, msgspec.Meta(gt=0)] = 31_250
        running_status: bool = False

    def __init__(self, manager: DriverManager, name: str, options: Options) -> None:
        self._manager = manager
        self._name = name
        self._options = options
        self._loop = asyncio.get_running_loop()
        self._slot: Slot | None = None
        self._retry: asyncio.TimerHandle | None = None
        self._unwritten = bytearray()
        self._last_problem = ""

    async def start(self) -> None:
        self._plug()

    async def close(self) -> None:
        if self._retry:
            self._retry.cancel()
        self._unplug(is_still_there=True)

    def _plug(self) -> None:
        self._writer = StreamWriter()
        self._fd = -1
        try:
            self._fd = self._open()
            self._slot = self._manager.plug(
                self._name, "device", self._write, Traits(is_hardware=True, takes_pieces=True)
            )
        except (OSError, ValueError, MsnetError) as error:
            if self._fd >= 0:
                os.close(self._fd)
            if str(error) != self._last_problem:
                log.warning("waiting for %s: %s", self._options.path, error)
            self._last_problem = str(error)
            self._retry = self._loop.call_later(_RETRY_SECONDS, self._plug)
        else:
            self._loop.add_reader(self._fd, self._read)

    def _open(self) -> int:
        import serial

        fd = os.open(self._options.path, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            if os.isatty(fd):  # the line keeps its speed and raw mode while `fd` is open
                serial.Serial(self._options.path, self._options.baud).close()
        except BaseException:
            os.close(fd)
            raise
        return fd

    def _unplug(self, is_still_there: bool) -> None:
        if self._slot:
            slot, self._slot = self._slot, None
            slot.close(is_still_there)
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            os.close(self._fd)
            self._unwritten.clear()

    def _read(self) -> None:
        try:
            data = os.read(self._fd, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data and self._slot:
            self._slot.feed(data)
        else:
            self._unplug(is_still_there=False)
            self._retry = self._loop.call_later(_RETRY_SECONDS, self._plug)

    def _write(self, event: Event) -> None:
        if self._slot and len(self._unwritten) > MAX_QUEUED_BYTES + lets_go(event.raw) * 2**20:
            self._slot.client.note_dropped("output_full")
            return
        self._unwritten += (
            self._writer.write(event.raw) if self._options.running_status else event.raw
        )
        self._flush()

    def _flush(self) -> None:
        try:
            del self._unwritten[: os.write(self._fd, self._unwritten)]
        except BlockingIOError:
            pass
        except OSError:  # the reader notices that the device has gone
            self._unwritten.clear()
        if self._unwritten:
            self._loop.add_writer(self._fd, self._flush)
        else:
            self._loop.remove_writer(self._fd)
