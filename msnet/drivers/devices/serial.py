"""A byte-stream driver, for serial ports and /dev/midi*."""

import asyncio
import errno
import os
from typing import Annotated, Any

import msgspec

from msnet.drivers import DeviceTraits, Driver, DriverClient, DriverNode, option
from msnet.errors import MsnetError
from msnet.system import abilities, devices
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.stream import RunningStatusEncoder

_RETRY_SECONDS = 0.5
_PIECE_BYTES = 1024
_REMEDIES = {
    errno.ENOENT: "Plug it in, or mend its path in the configuration.",
    errno.EBUSY: "Close the program that holds it.",
    errno.EACCES: "Add this user to the device's group, often dialout or audio, and log in again.",
}


class SerialDriver(Driver):
    """The driver of one byte-stream device. It has a client only while the device is present."""

    class Options(msgspec.Struct):
        path: Annotated[str, option("The device's file.")]
        baud: Annotated[int, option("The speed of a serial line.", gt=0)] = 31_250
        running_status: Annotated[bool, option("Leave out repeated status bytes.")] = False

    def __init__(self, node: DriverNode, name: str, options: Options) -> None:
        super().__init__(node, name, options)
        self._loop = asyncio.get_running_loop()
        self._client: DriverClient | None = None
        self._retry: asyncio.TimerHandle | None = None
        self._unwritten = bytearray()
        self._fd = -1
        self._serial: Any = None  # pyserial's, if it is a serial line

    async def start(self) -> None:
        abilities.require(abilities.CAN_WATCH_FILES, "the serial driver", "Use a MIDI interface.")
        self._plug()

    async def close(self) -> None:
        if self._retry:
            self._retry.cancel()
        self._unplug(is_still_there=True)

    def room(self) -> int:
        return 0 if self._unwritten else _PIECE_BYTES

    def unsent(self) -> int:
        try:
            return len(self._unwritten) + (self._serial.out_waiting if self._serial else 0)
        except OSError:  # the reader notices that the device has gone
            return 0

    def _plug(self) -> None:
        self._writer = RunningStatusEncoder()
        try:
            self._open()
            traits = DeviceTraits(
                piece_bytes=_PIECE_BYTES,
                is_hardware=True,
                has_cable=True,
                probe=self,
                sysex_end=b"\xf7",
            )
            self._client = self.node.add_client(self.name, self._write, traits)
        except (OSError, ValueError, MsnetError) as error:
            self._close_device()
            self._report_absence(error)
            self._retry = self._loop.call_later(_RETRY_SECONDS, self._plug)
        else:
            self.node.clear_problem()
            self._loop.add_reader(self._fd, self._read)

    def _report_absence(self, error: Exception) -> None:
        reason = getattr(error, "strerror", None) or error
        remedy = _REMEDIES.get(getattr(error, "errno", 0), "Check its table in the configuration.")
        cause = f"{self.name} is waiting for {self.options.path}: {reason}"
        self.node.report_problem(cause, remedy)

    def _open(self) -> None:
        import serial

        self._fd = devices.open_without_waiting(self.options.path)
        if os.isatty(self._fd):
            self._serial = serial.Serial(self.options.path, self.options.baud)

    def _close_device(self) -> None:
        if self._serial:
            self._serial.close()
        if self._fd >= 0:
            os.close(self._fd)
        self._fd, self._serial = -1, None

    def _unplug(self, is_still_there: bool) -> None:
        if self._client:
            client, self._client = self._client, None
            client.close(is_still_there)
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            self._close_device()
            self._unwritten.clear()

    def _read(self) -> None:
        try:
            data = os.read(self._fd, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data and self._client:
            self._client.feed(data)
        else:
            self._unplug(is_still_there=False)
            self._retry = self._loop.call_later(_RETRY_SECONDS, self._plug)

    def _write(self, event: Event) -> None:
        raw = event.raw
        self._unwritten += self._writer.write(raw) if self.options.running_status else raw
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
