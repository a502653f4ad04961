"""A MIDI system through python-rtmidi: whatever it drives, with no flow control."""

import asyncio
import gc
import logging
import re
from typing import Any

from msnet.drivers.device import DeviceError, Reports, Traits, Way
from msnet.drivers.midi.system import (
    FIRST_ALSA_PROGRAM,
    SCAN_SECONDS,
    Opening,
    SystemPort,
    alsa_label,
)
from msnet.errors import MsnetError
from msnet_netdriver.timer import now
from msnet_protocol.midi.event import Event

# Beyond these rtmidi cuts or drops a message, and says nothing. On ALSA, it sends each as one
# event, which must fit a card's buffer; and the next must wait for that to empty.
_LIMITS = {
    "rtmidi-jack": Traits(max_event_bytes=16_379),
    "rtmidi-alsa": Traits(max_event_bytes=4_000, fastest_pace=30_000),
}
_NAMES = {"rtmidi-jack": "JACK (rtmidi)", "rtmidi-alsa": "ALSA (rtmidi)"}
_MAX_ALSA_PORTS = 12  # each takes two of the machine's 64 clients, and one of its 32 queues
_GRACE_SECONDS = 0.05
_MOST_LOOKS = 10
_ALSA_NUMBERS = re.compile(r" (\d+):\d+$")

log = logging.getLogger(__name__)


def describe_port(key: str, sends: bool, receives: bool, is_jack: bool) -> SystemPort:
    """ALSA's numbers change from one plugging to the next, so they are no part of the name."""
    if is_jack:
        return SystemPort(key, key, sends, receives, key.startswith(("system:", "a2j:")))
    if not (numbers := _ALSA_NUMBERS.search(key)):
        return SystemPort(key, key, sends, receives, is_hardware=True)
    name = key[: numbers.start()]
    label = alsa_label(*name.partition(":")[::2])
    return SystemPort(key, name, sends, receives, int(numbers[1]) < FIRST_ALSA_PROGRAM, label)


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
    """With no `key`, it is a virtual one."""

    def __init__(self, system: "RtMidiSystem", name: str, key: str | None) -> None:
        self._system, self._name, self._key = system, name, key
        self._ends: dict[Way, Any] = {}

    def make(self, way: Way) -> None:
        if way not in self._ends:
            name = way.value if self._key else f"{self._name} {way.name.lower()}"
            self._ends[way] = self._system.open_port(way, name, self._key)

    def open(self, way: Way, slot: Reports) -> None:
        self.make(way)
        if way is Way.IN:
            call = asyncio.get_running_loop().call_soon_threadsafe
            self._ends[way].ignore_types(sysex=False, timing=False, active_sense=False)
            self._ends[way].set_callback(lambda said, _: call(slot.feed, bytes(said[0]), now()))

    def write(self, event: Event) -> None:
        self._ends[Way.OUT].send_message(event.raw)

    def close(self, way: Way) -> None:
        if end := self._ends.pop(way, None):
            # rtmidi's thread may be waiting for the GIL, with a bare pointer to the callback, which
            # cancelling would free. Only the collector can give us a reference to keep it alive by.
            in_use = gc.get_referents(end)
            if way is Way.IN:
                end.cancel_callback()
            self._system.retire([end], in_use)

    def remove(self) -> None:
        for way in Way:
            self.close(way)


class RtMidiSystem:
    def __init__(self, client_name: str, choice: str) -> None:
        try:
            import rtmidi
        except ImportError as error:
            cause = f"python-rtmidi does not load ({error})"
            raise DeviceError(cause, "Install libasound2.") from None
        self.name = _NAMES.get(choice, "rtmidi")
        self.max_ports = _MAX_ALSA_PORTS if choice == "rtmidi-alsa" else 128
        self._rtmidi = rtmidi
        self._is_jack = choice == "rtmidi-jack"
        self._traits = _LIMITS.get(choice, Traits())
        apis = {"rtmidi-alsa": rtmidi.API_LINUX_ALSA, "rtmidi-jack": rtmidi.API_UNIX_JACK}
        self._api = apis.get(choice, rtmidi.API_UNSPECIFIED)
        self._client_name = client_name
        self._retiring: dict[asyncio.Task[None], object] = {}  # each with what it keeps alive
        self._listers = [self._new(way) for way in Way]

    async def scan(self) -> list[SystemPort]:
        senders, receivers = (self._names_of(lister) for lister in self._listers)
        return [
            describe_port(key, key in senders, key in receivers, self._is_jack)
            for key in dict.fromkeys(senders + receivers)
            if key
        ]

    async def wait_for_change(self) -> None:
        await asyncio.sleep(SCAN_SECONDS)

    def device(self, port: SystemPort) -> Opening:
        device = _RtMidiPort(self, port.name, port.key)
        return Opening(device.write, self._traits._replace(door=device))

    def make_virtual(self, name: str) -> Opening:
        port = _RtMidiPort(self, name, None)
        try:
            for way in Way:
                port.make(way)
        except DeviceError as error:
            port.remove()
            raise MsnetError(f"{name} {error}") from None
        return Opening(port.write, self._traits._replace(door=port, stays_open=True), port.remove)

    def describe(self) -> dict[str, object]:
        return {}

    async def close(self) -> None:
        await asyncio.gather(_dispose_of(self._listers), *self._retiring)

    def open_port(self, way: Way, name: str, key: str | None) -> Any:
        port = self._new(way)
        try:
            if key is None:
                port.open_virtual_port(name)
            else:
                port.open_port(self._names_of(port).index(key), name)
        except (self._rtmidi.RtMidiError, ValueError, NotImplementedError) as error:
            port.delete()
            raise DeviceError(
                f"cannot be opened ({error})", "Close any other program that holds it."
            ) from None
        port.set_error_callback(lambda _, text, __: log.warning("%s: %s", self.name, text))
        return port

    def retire(self, ports: list[Any], in_use: object) -> None:
        task = asyncio.create_task(_dispose_of(ports))
        self._retiring[task] = in_use
        task.add_done_callback(self._retiring.pop)

    def _names_of(self, lister: Any) -> list[str]:
        """rtmidi counts the ports and then names each, so one that goes between shifts the rest."""
        earlier = None
        for _ in range(_MOST_LOOKS):
            try:
                names: list[str] = lister.get_ports(encoding="utf-8")
            except self._rtmidi.RtMidiError:
                continue
            if names == earlier:
                break
            earlier = names
        return earlier or []

    def _new(self, way: Way) -> Any:
        try:
            port_class = self._rtmidi.MidiIn if way is Way.IN else self._rtmidi.MidiOut
            return port_class(self._api, self._client_name)
        except (self._rtmidi.RtMidiError, SystemError) as error:
            cause = f"{self.name} does not answer ({error})"
            raise DeviceError(cause, "See that it is running.") from None
