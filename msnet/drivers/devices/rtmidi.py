"""A MIDI system through RtMidi: CoreMIDI, Windows or ALSA, with no flow control."""

import asyncio
import contextlib
import weakref
from typing import Any

from msnet.drivers.device import DeviceError, DeviceTraits, PortDirection
from msnet.drivers.devices import rtmidi_binding, winmm
from msnet.drivers.devices.namesakes import IdenticalDeviceTracker
from msnet.drivers.devices.rtmidi_names import as_coremidi_lists, keys_of, ports_of
from msnet.drivers.devices.rtmidi_port import RtMidiPort
from msnet.drivers.devices.system import (
    SCAN_SECONDS,
    DeviceOutputCallbacks,
    SystemPort,
    virtual_name,
)
from msnet.errors import MsnetError
from msnet.model.directory import MAX_PORTS
from msnet.system import macos

_TRAITS = {
    # RtMidi sends each message as one event, which must fit a card's buffer; and the next must
    # wait for that to empty.
    "alsa": DeviceTraits(max_event_bytes=4_000, fastest_pace=30_000),
    "core": DeviceTraits(paced_piece_bytes=3),  # the bindings refuse a longer piece that has no F0
}
_NAMES = {"alsa": "ALSA (rtmidi)", "core": "CoreMIDI", "winmm": "Windows"}
_NO_VIRTUAL_PORTS = (
    "Windows has no virtual MIDI ports. Make a loopback port with loopMIDI or Windows MIDI "
    "Services. It then appears as a device."
)
_MAX_ALSA_PORTS = 12  # each takes two of the machine's 64 clients, and one of its 32 queues
_GRACE_SECONDS = 0.05
_MAX_LISTINGS = 10


class RtMidiBackend:
    def __init__(self, client_name: str, choice: str) -> None:
        self.binding = rtmidi_binding.load()
        self._api = choice.partition("rtmidi-")[2]  # or empty, for the platform's default
        self.name = _NAMES.get(self._api, "rtmidi")
        self._client_name = client_name
        self._listers = {direction: self._new_handle(direction) for direction in PortDirection}
        self._api = self.binding.api_of(self._listers[PortDirection.IN]) or self._api
        self.name = _NAMES.get(self._api, "rtmidi")
        self.namesakes = IdenticalDeviceTracker(keeps_places=self._api == "core")
        self.max_ports = _MAX_ALSA_PORTS if self._api == "alsa" else MAX_PORTS
        self._traits = _TRAITS.get(self._api, DeviceTraits())
        self._closing: dict[asyncio.Task[None], object] = {}  # each with what it keeps alive
        self._unclosed: dict[Any, asyncio.Task[None]] = {}  # inputs, each with what will close it
        self._own_names: set[str] = set()  # CoreMIDI does not say whose a port is
        self._devices: weakref.WeakSet[RtMidiPort] = weakref.WeakSet()
        self._listed: list[SystemPort] = []
        self._endpoints: object = None  # of CoreMIDI, when they were last listed
        self._places: dict[str, str] = {}  # for each of our keys, that in the system's list

    async def scan(self) -> list[SystemPort]:
        if self._may_have_changed():
            senders, receivers = (self._keys_of(self._listers[each]) for each in PortDirection)
            is_virtual = macos.is_virtual_port if self._api == "core" else lambda *_: False
            self._listed = ports_of(senders, receivers, self._api, is_virtual)
        listed = {port.key: port for port in self._listed if port.key not in self._own_names}
        in_use = {device.key for device in self._devices if device.handles}
        self._places = self.namesakes.update(list(listed), in_use)
        for device in list(self._devices):
            device.report_ambiguity()
        return [listed[place]._replace(key=key) for key, place in self._places.items()]

    async def wait_for_change(self) -> None:
        await asyncio.sleep(SCAN_SECONDS)

    def device(self, port: SystemPort) -> DeviceOutputCallbacks:
        self._devices.add(device := RtMidiPort(self, port.name, port.key))
        traits = self._traits._replace(port=device, queue=device)
        return DeviceOutputCallbacks(device.write, traits, device.remove)

    def make_virtual(self, name: str) -> DeviceOutputCallbacks:
        def remove() -> None:
            port.remove()
            self._own_names -= names

        if self._api == "winmm":
            raise MsnetError(_NO_VIRTUAL_PORTS)
        port = RtMidiPort(self, name, None)
        names = {each for d in PortDirection for each in as_coremidi_lists(virtual_name(name, d))}
        try:
            for direction in PortDirection:
                port.make(direction)
        except DeviceError as error:
            port.remove()
            raise MsnetError(f"{name} {error}") from None
        self._own_names |= names
        return DeviceOutputCallbacks(
            port.write, self._traits._replace(port=port, stays_open=True), remove
        )

    def describe(self) -> dict[str, object]:
        return {}

    async def wait_for_removals(self) -> None:
        if self._closing:
            await asyncio.wait(list(self._closing))

    async def close(self) -> None:
        await self.wait_for_removals()
        for lister in self._listers.values():
            lister.delete()

    # For its ports

    def open_handle(self, direction: PortDirection, name: str, key: str | None) -> Any:
        is_ours = direction is PortDirection.OUT and self._api == "winmm"
        handle = winmm.WinMmOutput() if is_ours else self._new_handle(direction)
        try:
            if key is None:
                handle.open_virtual_port(name)  # type: ignore[union-attr]
            else:
                self._open_device(handle, direction, name, key)
        except Exception as error:  # the two bindings share no narrower class
            handle.delete()
            raise DeviceError(
                f"cannot be opened ({error})", "Close any other program that holds it."
            ) from None
        return handle

    def close_input(self, handle: Any) -> None:
        self._unclosed[handle] = task = asyncio.create_task(self._close_input(handle))
        self._closing[task] = self.binding.mute(handle)
        task.add_done_callback(self._closing.pop)

    def cancel_input_close(self, handle: Any) -> bool:
        """Cancel the closing of an input, and return whether there was still time."""
        return self._unclosed.pop(handle, None) is not None

    def mark_failed(self, key: str | None) -> None:
        if key:
            self.namesakes.mark_failed(key)

    def _open_device(self, handle: Any, direction: PortDirection, name: str, key: str) -> None:
        keys, place = self._keys_of(self._listers[direction]), self._places.get(key, key)
        if place not in keys or not self.namesakes.can_find(key):
            raise OSError("it may be unplugged")
        handle.open_port(keys.index(place), name)

    async def _close_input(self, handle: Any) -> None:
        """Close an input. RtMidi's thread needs time before each step, or it hangs or crashes."""
        await self.binding.cancel_callbacks([handle])
        await asyncio.sleep(_GRACE_SECONDS)
        if self._unclosed.get(handle) is asyncio.current_task():
            del self._unclosed[handle]
            handle.close_port()
            await asyncio.sleep(_GRACE_SECONDS)
            handle.delete()

    def _may_have_changed(self) -> bool:
        # On CoreMIDI, RtMidi leaks a little for each name that it reads.
        if self._api != "core":
            return True
        counts = [each.get_port_count() for each in self._listers.values()]  # refreshes CoreMIDI
        earlier, self._endpoints = self._endpoints, (counts, macos.endpoints())
        return self._endpoints != earlier

    def _keys_of(self, lister: Any) -> list[str]:
        """List keys until two listings agree: a port that goes meanwhile shifts the others."""
        earlier = None
        for _ in range(_MAX_LISTINGS):
            with contextlib.suppress(Exception):
                if (names := self.binding.port_names(lister)) == earlier:
                    break
                earlier = names
        return keys_of(earlier or [], self._api)

    def _new_handle(self, direction: PortDirection) -> Any:
        try:
            return self.binding.new_port(direction, self._api, self._client_name)
        except Exception as error:
            cause = f"{self.name} does not answer ({error})"
            raise DeviceError(cause, "See that it is running.") from None
