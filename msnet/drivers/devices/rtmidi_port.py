"""One device or virtual port that is played through RtMidi."""

import asyncio
import threading
from typing import Any, Protocol

from msnet.drivers.device import DeviceError, DeviceListener, Direction
from msnet.drivers.devices.namesakes import IdenticalDeviceTracker
from msnet.drivers.devices.rtmidi_binding import PythonRtMidi
from msnet_netdriver.clock import now
from msnet_protocol.midi.event import Event

IN_DOUBT = DeviceError(
    "may be unplugged: one of its name is gone, and the system does not say which",
    "Play the one that is left, or plug the other in again.",
    is_partial=True,
)


class RtMidiHandleOpener(Protocol):
    """The system, as one of its ports sees it."""

    binding: PythonRtMidi
    namesakes: IdenticalDeviceTracker

    def open_handle(self, way: Direction, name: str, key: str | None) -> Any: ...
    def close_input(self, handle: Any) -> None: ...
    def keep_input(self, handle: Any) -> bool: ...
    def note_failure(self, key: str | None) -> None: ...


def virtual_name(name: str, way: Direction) -> str:
    return f"{name} {way.name.lower()}"


class RtMidiPort:
    """With no `key`, it is a virtual one. A handle is RtMidi's object for one direction."""

    def __init__(self, system: RtMidiHandleOpener, name: str, key: str | None) -> None:
        self.key = key
        self.handles: dict[Direction, Any] = {}
        self._system, self._name = system, name
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._slots: dict[Direction, DeviceListener] = {}  # of the directions that are open
        self._closing_input: Any = None
        self._is_writing = False
        self._error = ""  # of the write in progress

    def make(self, way: Direction) -> None:
        if way in self.handles:
            return
        name = way.value if self.key else virtual_name(self._name, way)
        # Windows refuses to open a device again while its old handle is closing.
        if way is Direction.IN and self._system.keep_input(self._closing_input):
            handle = self.handles[way] = self._closing_input
        else:
            handle = self.handles[way] = self._system.open_handle(way, name, self.key)
        handle.set_error_callback(lambda _, text, __: self._take_error(way, handle, text))
        if way is Direction.IN:
            call = self._loop.call_soon_threadsafe
            handle.ignore_types(sysex=False, timing=False, active_sense=False)
            self._system.binding.listen(handle, lambda raw: call(self._feed, raw, now()))

    def open(self, way: Direction, slot: DeviceListener) -> None:
        self.make(way)
        self._slots[way] = slot

    def write(self, event: Event) -> None:
        self._is_writing, self._error = True, ""
        try:
            self.handles[Direction.OUT].send_message(event.raw)
        except OSError as error:
            self._error = str(error)
        finally:
            self._is_writing = False
        if self._error:
            self._give_up(Direction.OUT)
            raise DeviceError(f"does not take data ({self._error})", "Check its cable.")

    def backlog(self) -> int:
        return int(getattr(self.handles.get(Direction.OUT), "backlog", int)())

    def wind_down(self) -> None:
        pass

    def close(self, way: Direction) -> None:
        self._slots.pop(way, None)
        if self.key:
            handle = self._close_now(way)
            self._closing_input = handle if way is Direction.IN else self._closing_input

    def remove(self) -> None:
        self._slots.clear()
        for way in Direction:
            self._close_now(way)

    def tell_doubt(self) -> None:
        for way, slot in self._slots.items():
            slot.report(way, IN_DOUBT if self.key in self._system.namesakes.in_doubt else None)

    def _close_now(self, way: Direction) -> Any:
        if (handle := self.handles.pop(way, None)) and way is Direction.IN:
            self._system.close_input(handle)
        elif handle:
            handle.close_port()
            self._loop.call_soon(handle.delete)
        return handle

    def _feed(self, raw: bytes, date: int) -> None:
        if slot := self._slots.get(Direction.IN):
            slot.feed(raw, date)
        if self.key in self._system.namesakes.in_doubt:
            self._system.namesakes.note_heard(self.key)

    def _take_error(self, way: Direction, handle: Any, text: str) -> None:
        """RtMidi calls this inside a write, or from a thread of its own."""
        if self._is_writing and threading.get_ident() == self._thread:
            self._error = text
        elif not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._reopen, way, handle)

    def _reopen(self, way: Direction, handle: Any) -> None:
        if self.handles.get(way) is handle:
            self._give_up(way)
            if slot := self._slots.get(way):
                slot.count_dropped("device_unavailable")
                slot.reopen(way)

    def _give_up(self, way: Direction) -> None:
        """After a replug both handles are dead, but only an output ever says so."""
        self._system.note_failure(self.key)
        if self.key:
            self._close_now(way)
            if way is Direction.OUT and Direction.IN in self.handles:
                self._close_now(Direction.IN)
                if slot := self._slots.get(Direction.IN):
                    self._loop.call_soon(slot.reopen, Direction.IN)
