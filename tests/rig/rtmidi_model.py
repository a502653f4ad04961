"""A model of RtMidi on Windows and macOS, and of winmm, as their sources describe them."""

import threading
import types

from msnet.drivers.devices import rtmidi_binding
from msnet.system import abilities, macos


class Device:
    """One plugging of a device. Its handles are dead once it is unplugged."""

    def __init__(self, name):
        self.name, self.is_plugged, self.heard, self.handles = name, True, [], {}
        self.cable_is_free = threading.Event()
        self.cable_is_free.set()

    def play(self, message):
        if (handle := self.handles.get("in")) and handle.callback:
            handle.callback((list(bytes.fromhex(message)), 0), None)


class Handle:
    def __init__(self, system, way):
        self.system, self.way, self.device, self.callback = system, way, None, None

    def get_current_api(self):
        return {"core": 1, "winmm": 4}[self.system.api]

    def get_port_count(self):
        return len(self.system.devices)

    def get_ports(self, encoding):
        self.system.names_read += len(self.system.devices)
        is_numbered = self.system.api == "winmm"
        return [d.name + f" {n}" * is_numbered for n, d in enumerate(self.system.devices)]

    def open_port(self, number, name):
        device = self.system.devices[number]
        if self.system.api == "winmm" and self.way in device.handles:
            raise RuntimeError("error creating Windows MM MIDI port")
        self.device, device.handles[self.way] = device, self

    def open_virtual_port(self, name):
        self.device = self.system.plug(name.encode().decode("mac-roman"))

    def close_port(self):
        if self.device:
            self.device.handles.pop(self.way, None)

    def send_message(self, raw):
        assert len(raw) <= 3 or raw[0] == 0xF0
        if self.device.is_plugged:
            self.device.heard.append(bytes(raw))
        else:
            self.on_error(0, "error sending MIDI message to port", None)

    def set_error_callback(self, on_error):
        self.on_error = on_error

    def set_callback(self, callback):
        self.callback = callback

    def cancel_callback(self):
        self.callback = None

    def ignore_types(self, **kinds):
        pass

    def delete(self):
        pass


class MidiSystem:
    def __init__(self, api, monkeypatch):
        self.api, self.devices, self.names_read, self._outputs = api, [], 0, {}
        self._places = {}
        binding = rtmidi_binding.PythonRtMidiAdapter.__new__(rtmidi_binding.PythonRtMidiAdapter)
        binding._module = types.SimpleNamespace(
            MidiIn=lambda *_: Handle(self, "in"), MidiOut=lambda *_: Handle(self, "out")
        )
        monkeypatch.setattr(rtmidi_binding, "load", lambda: binding)
        monkeypatch.setattr(abilities, "load_winmm", lambda: self)
        monkeypatch.setattr(macos, "is_virtual_port", lambda *_: False)
        monkeypatch.setattr(macos, "endpoints", lambda: self.devices.copy(), raising=False)

    def plug(self, name):
        """CoreMIDI remembers the place of a device that comes back."""
        place = self._places.pop(name, None) if self.api == "core" else None
        self.devices.insert(len(self.devices) if place is None else place, device := Device(name))
        return device

    def unplug(self, device):
        device.is_plugged = False
        self._places[device.name] = self.devices.index(device)
        self.devices.remove(device)

    # winmm

    def midiOutOpen(self, pointer, number, *callback):
        if "out" in (device := self.devices[number]).handles:
            return 4
        pointer._obj.value = device.handles["out"] = len(self._outputs) + 1
        self._outputs[pointer._obj.value] = device
        return 0

    def midiOutClose(self, handle):
        del self._outputs[handle.value].handles["out"]

    def midiOutShortMsg(self, handle, word):
        return self._take(handle, word.to_bytes(3, "little"))

    def midiOutPrepareHeader(self, handle, pointer, size):
        return 0

    def midiOutLongMsg(self, handle, pointer, size):
        return self._take(handle, pointer._obj.data[: pointer._obj.length])

    def midiOutUnprepareHeader(self, handle, pointer, size):
        return 0 if self._outputs[handle.value].cable_is_free.is_set() else 65

    def _take(self, handle, raw):
        if not (device := self._outputs[handle.value]).is_plugged:
            return 6
        device.heard.append(raw)
        return 0
