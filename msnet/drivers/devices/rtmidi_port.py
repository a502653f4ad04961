"""One device or virtual port that is played through RtMidi."""

import asyncio
import threading
from typing import Any, Protocol

from msnet.drivers.device import DeviceError, DeviceInputListener, PortDirection
from msnet.drivers.devices.namesakes import IdenticalDeviceTracker
from msnet.drivers.devices.rtmidi_binding import PythonRtMidiAdapter
from msnet.drivers.devices.system import virtual_name
from msnet_netdriver.clock import now
from msnet_protocol.midi.event import Event

MAYBE_UNPLUGGED = DeviceError(
    "may be unplugged: one of its name is gone, and the system does not say which",
    "Play the one that is left, or plug the other in again.",
    is_partial=True,
)


class RtMidiHandleOpener(Protocol):
    """The system, as one of its ports sees it."""

    binding: PythonRtMidiAdapter
    namesakes: IdenticalDeviceTracker

    def open_handle(self, direction: PortDirection, name: str, key: str | None) -> Any: ...
    def close_input(self, handle: Any) -> None: ...
    def cancel_input_close(self, handle: Any) -> bool: ...
    def mark_failed(self, key: str | None) -> None: ...


class RtMidiPort:
    """A device, or with no `key` a virtual port. A handle is RtMidi's object for one direction."""

    def __init__(self, system: RtMidiHandleOpener, name: str, key: str | None) -> None:
        self.key = key
        self.handles: dict[PortDirection, Any] = {}
        self._system, self._name = system, name
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._slots: dict[
            PortDirection, DeviceInputListener
        ] = {}  # of the directions that are open
        self._closing_input: Any = None
        self._is_writing = False
        self._error = ""  # of the write in progress

    def make(self, direction: PortDirection) -> None:
        if direction in self.handles:
            return
        name = direction.value if self.key else virtual_name(self._name, direction)
        # Windows refuses to open a device again while its old handle is closing.
        if direction is PortDirection.IN and self._system.cancel_input_close(self._closing_input):
            handle = self.handles[direction] = self._closing_input
        else:
            handle = self.handles[direction] = self._system.open_handle(direction, name, self.key)
        handle.set_error_callback(lambda _, text, __: self._on_error(direction, handle, text))
        if direction is PortDirection.IN:
            call = self._loop.call_soon_threadsafe
            handle.ignore_types(sysex=False, timing=False, active_sense=False)
            self._system.binding.listen(handle, lambda raw: call(self._feed, raw, now()))

    def open(self, direction: PortDirection, slot: DeviceInputListener) -> None:
        self.make(direction)
        self._slots[direction] = slot

    def write(self, event: Event) -> None:
        self._is_writing, self._error = True, ""
        try:
            self.handles[PortDirection.OUT].send_message(event.raw)
        except OSError as error:
            self._error = str(error)
        finally:
            self._is_writing = False
        if self._error:
            self._close_failed(PortDirection.OUT)
            raise DeviceError(f"does not take data ({self._error})", "Check its cable.")

    def backlog(self) -> int:
        return int(getattr(self.handles.get(PortDirection.OUT), "backlog", int)())

    def wind_down(self) -> None:
        pass

    def close(self, direction: PortDirection) -> None:
        self._slots.pop(direction, None)
        if self.key:
            handle = self._close_now(direction)
            self._closing_input = handle if direction is PortDirection.IN else self._closing_input

    def remove(self) -> None:
        self._slots.clear()
        for direction in PortDirection:
            self._close_now(direction)

    def report_ambiguity(self) -> None:
        error = MAYBE_UNPLUGGED if self.key in self._system.namesakes.ambiguous else None
        for direction, slot in self._slots.items():
            slot.report(direction, error)

    def _close_now(self, direction: PortDirection) -> Any:
        if (handle := self.handles.pop(direction, None)) and direction is PortDirection.IN:
            self._system.close_input(handle)
        elif handle:
            handle.close_port()
            self._loop.call_soon(handle.delete)
        return handle

    def _feed(self, raw: bytes, date: int) -> None:
        if slot := self._slots.get(PortDirection.IN):
            slot.feed(raw, date)
        if self.key in self._system.namesakes.ambiguous:
            self._system.namesakes.mark_heard(self.key)

    def _on_error(self, direction: PortDirection, handle: Any, text: str) -> None:
        """Handle an error, which RtMidi reports inside a write or from a thread of its own."""
        if self._is_writing and threading.get_ident() == self._thread:
            self._error = text
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._reopen, direction, handle)

    def _reopen(self, direction: PortDirection, handle: Any) -> None:
        if self.handles.get(direction) is handle:
            self._close_failed(direction)
            if slot := self._slots.get(direction):
                slot.count_dropped("device_unavailable")
                slot.reopen(direction)

    def _close_failed(self, direction: PortDirection) -> None:
        """Close a failed handle. After a replug both are dead, but only an output ever says so."""
        self._system.mark_failed(self.key)
        if self.key:
            self._close_now(direction)
            if direction is PortDirection.OUT and PortDirection.IN in self.handles:
                self._close_now(PortDirection.IN)
                if slot := self._slots.get(PortDirection.IN):
                    self._loop.call_soon(slot.reopen, PortDirection.IN)
