"""A MIDI system through python-rtmidi: ALSA, and whatever else rtmidi drives."""

import asyncio
import gc
import logging
import re
import sys
from pathlib import Path
from typing import Any

from msnet.drivers.midi.system import OnBytes, SystemPort
from msnet.errors import MsnetError
from msnet_netdriver.timer import now
from msnet_protocol.midi.event import Event

_JACK_LIMIT = 16_379  # rtmidi drops a larger message on JACK, and says nothing
_GRACE_SECONDS = 0.05
_FIRST_ALSA_PROGRAM = 128  # ALSA numbers its hardware below this
_ALSA_NUMBERS = re.compile(r" (\d+):\d+$")

log = logging.getLogger(__name__)


def has_native_system() -> bool:
    return sys.platform != "linux" or Path("/dev/snd/seq").exists()


def describe_port(key: str, sends: bool, receives: bool, is_jack: bool) -> SystemPort:
    """ALSA's numbers change from one plugging to the next, so they are no part of the name."""
    if is_jack:
        return SystemPort(key, key, sends, receives, key.startswith(("system:", "a2j:")))
    numbers = _ALSA_NUMBERS.search(key)
    is_hardware = int(numbers[1]) < _FIRST_ALSA_PROGRAM if numbers else True
    return SystemPort(key, _ALSA_NUMBERS.sub("", key), sends, receives, is_hardware)


async def _dispose_of(ports: list[Any]) -> None:
    """rtmidi's thread needs time to leave a port before each step, or it hangs or crashes.

    On JACK, `delete` frees an output's buffer before it stops the thread that reads it.
    """
    await asyncio.sleep(_GRACE_SECONDS)
    for port in ports:
        port.close_port()
    await asyncio.sleep(_GRACE_SECONDS)
    for port in ports:
        port.delete()


class _RtMidiPort:
    def __init__(
        self, system: "RtMidiSystem", midi_in: Any, midi_out: Any, on_bytes: OnBytes
    ) -> None:
        self._system, self._in, self._out = system, midi_in, midi_out
        if midi_in:
            call = asyncio.get_running_loop().call_soon_threadsafe
            midi_in.ignore_types(sysex=False, timing=False, active_sense=False)
            midi_in.set_callback(lambda message, _: call(on_bytes, bytes(message[0]), now()))

    def write(self, event: Event) -> None:
        if self._out:
            self._out.send_message(event.raw)

    def close(self) -> None:
        # rtmidi's thread may be waiting for the GIL, with a bare pointer to the callback, which
        # cancelling would free. Only the collector can give us a reference to keep it alive by.
        in_use = gc.get_referents(self._in)
        if self._in:
            self._in.cancel_callback()
        self._system.retire([port for port in (self._in, self._out) if port], in_use)
        self._in = self._out = None


class RtMidiSystem:
    def __init__(self, client_name: str, choice: str) -> None:
        try:
            import rtmidi
        except ImportError as error:
            raise MsnetError(
                f"python-rtmidi does not load ({error}); it needs libasound2"
            ) from None
        self._rtmidi = rtmidi
        self._is_jack = choice == "rtmidi-jack"
        self.name = (
            "JACK (rtmidi)" if self._is_jack else "ALSA" if sys.platform == "linux" else "rtmidi"
        )
        self.max_event_bytes = _JACK_LIMIT if self._is_jack else None
        if choice == "alsa" and not has_native_system():
            raise MsnetError("there is no ALSA sequencer (/dev/snd/seq)")
        apis = {"alsa": rtmidi.API_LINUX_ALSA, "rtmidi-jack": rtmidi.API_UNIX_JACK}
        self._api = apis.get(choice, rtmidi.API_UNSPECIFIED)
        self._client_name = client_name.replace(":", " ").encode()[:50].decode(errors="ignore")
        self._retiring: dict[asyncio.Task[None], object] = {}  # each with what it keeps alive
        self._listers = self._new(rtmidi.MidiIn), self._new(rtmidi.MidiOut)

    async def scan(self) -> list[SystemPort]:
        senders, receivers = (lister.get_ports(encoding="utf-8") for lister in self._listers)
        return [
            describe_port(key, key in senders, key in receivers, self._is_jack)
            for key in dict.fromkeys(senders + receivers)
        ]

    def attach(self, port: SystemPort, on_bytes: OnBytes) -> _RtMidiPort:
        midi_in = self._open(self._rtmidi.MidiIn, "from device", port.key) if port.sends else None
        midi_out = (
            self._open(self._rtmidi.MidiOut, "to device", port.key) if port.receives else None
        )
        return _RtMidiPort(self, midi_in, midi_out, on_bytes)

    def make_virtual(self, name: str, on_bytes: OnBytes) -> _RtMidiPort:
        midi_in = self._open(self._rtmidi.MidiIn, f"{name} in")
        return _RtMidiPort(self, midi_in, self._open(self._rtmidi.MidiOut, f"{name} out"), on_bytes)

    def describe(self) -> dict[str, object]:
        return {}

    def retire(self, ports: list[Any], in_use: object) -> None:
        task = asyncio.create_task(_dispose_of(ports))
        self._retiring[task] = in_use
        task.add_done_callback(self._retiring.pop)

    async def close(self) -> None:
        await asyncio.gather(_dispose_of(list(self._listers)), *self._retiring)

    def _new(self, port_class: Any) -> Any:
        try:
            return port_class(self._api, self._client_name)
        except (self._rtmidi.RtMidiError, SystemError) as error:
            raise MsnetError(f"{self.name} does not answer ({error})") from None

    def _open(self, port_class: Any, name: str, key: str | None = None) -> Any:
        port = self._new(port_class)
        try:
            if key is None:
                port.open_virtual_port(name)
            else:
                port.open_port(port.get_ports(encoding="utf-8").index(key), name)
        except (self._rtmidi.RtMidiError, ValueError, NotImplementedError) as error:
            port.delete()
            raise MsnetError(f"{self.name} cannot open {key or name} ({error})") from None
        port.set_error_callback(lambda _, text, __: log.warning("%s: %s", self.name, text))
        return port
