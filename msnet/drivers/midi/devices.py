"""The machine's MIDI system: its ports appear as clients, and virtual ones are made for a DAW."""

import asyncio
import logging
import time
from collections import Counter
from dataclasses import dataclass

from msgspec.structs import replace

from msnet.drivers.manager import DriverManager
from msnet.drivers.midi import jack, rtmidi
from msnet.drivers.midi.system import MidiSystem, OpenPort, SystemPort
from msnet.drivers.slot import Slot, Traits
from msnet.errors import MsnetError
from msnet.model.address import escape, tamed_name, unescape
from msnet_protocol.midi.event import Event

OWN_PREFIX = "msnet"  # of the system's clients that are nodes; they are not shown as devices
MAX_PORTS = 128  # virtual ones
_SCAN_SECONDS = 1  # nothing announces a plugged device
_LONGEST_REST_SECONDS = 8

log = logging.getLogger(__name__)


@dataclass
class _Plug:
    slot: Slot | None = None
    opened: OpenPort | None = None

    def write(self, event: Event) -> None:
        if self.opened:
            self.opened.write(event)

    def feed(self, data: bytes, date: int) -> None:
        if self.slot:
            self.slot.feed(data, date)

    def pull(self, is_still_there: bool) -> None:
        slot, self.slot = self.slot, None
        if slot:
            slot.close(is_still_there)
        if self.opened:
            self.opened.close()


class SystemMidi:
    def __init__(self, manager: DriverManager) -> None:
        self.system: MidiSystem | None = None
        self.problem = ""
        self._manager = manager
        self._store = manager.store
        self._devices: dict[SystemPort, _Plug] = {}
        self._virtual: dict[str, _Plug] = {}
        self._follower: asyncio.Task[None] | None = None

    async def start(self) -> None:
        if self._manager.config.midi != "none":
            await self._refresh()
            self._follower = asyncio.create_task(self._follow())

    async def close(self) -> None:
        if self._follower:
            self._follower.cancel()
        await self._let_go(is_still_there=True)

    def check_port(self, name: str) -> None:
        if not self.system:
            cause = self.problem or "the node runs with --midi none"
            raise MsnetError(f"a port needs a MIDI system, but {cause}. Start JACK or load ALSA.")
        if len(self._store.state.ports) >= MAX_PORTS:
            raise MsnetError(f"there are {MAX_PORTS} ports, the limit. Remove one.")
        self._manager.router.check_vacant(name)

    async def add_port(self, name: str) -> None:
        self.check_port(name)
        assert self.system
        self._plug_virtual(self.system, name)
        try:
            await self.system.scan()  # by its answer, the port exists
        except MsnetError:
            self.remove_port(name)
            raise

    def remove_port(self, name: str) -> None:
        if plug := self._virtual.pop(name, None):
            plug.pull(is_still_there=True)

    async def _follow(self) -> None:
        while True:
            started = time.monotonic()
            await self._refresh()
            # A failure that took work is tried again less soon, so that it costs little all day.
            rest = (
                0 if self.system else min(50 * (time.monotonic() - started), _LONGEST_REST_SECONDS)
            )
            await asyncio.sleep(_SCAN_SECONDS + rest)

    async def _refresh(self) -> None:
        try:
            self.system = self.system or await _open_system(self._manager)
            ports = await self.system.scan()
        except MsnetError as error:
            if self.system or not self.problem:
                log.warning("running without MIDI devices: %s", error)
            self.problem = str(error)
            await self._let_go(is_still_there=False)
            return
        self.problem = ""
        ports = [port for port in ports if not port.key.startswith(OWN_PREFIX)]
        for port in self._devices.keys() - ports:
            self._devices.pop(port).pull(is_still_there=False)
        try:
            for name in [name for name in self._store.state.ports if name not in self._virtual]:
                self._plug_virtual(self.system, name)
            for port, name in self._names_for_new(ports).items():
                self._plug_device(self.system, port, name)
        except MsnetError as error:
            log.warning("a MIDI port is left out: %s", error)

    def _names_for_new(self, ports: list[SystemPort]) -> dict[SystemPort, str]:
        """Identical devices get a number, and each keeps its own while the system's name lasts."""
        remembered = dict(self._store.state.device_names)
        twins = Counter(port.name for port in ports)
        taken = self._manager.router.own.members.keys() | self._manager.slots.keys()
        names = {}
        new = [port for port in ports if port not in self._devices]
        for port in sorted(new, key=lambda port: port.key not in remembered):
            plain = escape(tamed_name(port.name))
            choices = [
                remembered.get(port.key, plain),
                plain,
                *(f"{plain} #{n}" for n in range(2, 999)),
            ]
            name = names[port] = next(choice for choice in choices if choice not in taken)
            taken.add(name)
            if twins[port.name] > 1:
                for stale in [key for key, known in remembered.items() if known == name]:
                    del remembered[stale]
                remembered[port.key] = name
        if remembered != self._store.state.device_names:
            self._store.note(lambda state: replace(state, device_names=remembered))
        return names

    def _plug_device(self, system: MidiSystem, port: SystemPort, name: str) -> None:
        plug = _Plug()

        def attach() -> None:
            try:
                plug.opened = system.attach(port, plug.feed)
            except MsnetError as error:
                log.warning("cannot open %s: %s", port.key, error)

        traits = Traits(
            port.sends, port.receives, system.max_event_bytes, port.is_hardware, open=attach
        )
        plug.slot = self._manager.plug(name, "device", plug.write, traits)
        self._devices[port] = plug

    def _plug_virtual(self, system: MidiSystem, name: str) -> None:
        plug = _Plug()
        plug.opened = system.make_virtual(unescape(name), plug.feed)
        try:
            plug.slot = self._manager.plug(
                name, "port", plug.write, Traits(max_event_bytes=system.max_event_bytes)
            )
        except MsnetError:
            plug.opened.close()
            raise
        plug.slot.use()
        self._virtual[name] = plug

    async def _let_go(self, is_still_there: bool) -> None:
        for plug in [*self._devices.values(), *self._virtual.values()]:
            plug.pull(is_still_there)
        self._devices.clear()
        self._virtual.clear()
        system, self.system = self.system, None
        if system:
            await system.close()


async def _open_system(manager: DriverManager) -> MidiSystem:
    choice, client_name = manager.config.midi, f"{OWN_PREFIX}-{manager.router.host}"
    absence = "no JACK server is running"
    if choice == "auto" and not rtmidi.has_native_system():
        choice, absence = "jack", "there is no ALSA sequencer and no JACK server"
    if "jack" in choice and not jack.may_be_running():
        raise MsnetError(absence)
    if choice == "jack":
        return await jack.JackSystem.open(client_name)
    return rtmidi.RtMidiSystem(client_name, choice)
