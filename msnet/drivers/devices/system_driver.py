"""The driver of the machine's MIDI system: its devices, and virtual ports for a DAW."""

import asyncio
import logging
import time
from typing import NamedTuple

from msgspec.structs import replace

from msnet.drivers.device import DeviceError
from msnet.drivers.devices import naming
from msnet.drivers.devices.choice import is_node_port, open_system
from msnet.drivers.devices.system import (
    SCAN_SECONDS,
    DeviceOutputCallbacks,
    MidiBackend,
    SystemPort,
)
from msnet.drivers.manager import DriverManager
from msnet.drivers.slots.slot import DeviceClientAdapter
from msnet.errors import MsnetError
from msnet.model.address import last_name, unescape
from msnet.model.change import Change
from msnet.model.directory import DeviceProblem

_MAX_BACKOFF_SECONDS = 8

log = logging.getLogger(__name__)


class _PluggedDevice(NamedTuple):
    slot: DeviceClientAdapter
    hooks: DeviceOutputCallbacks

    def unplug(self, is_still_there: bool) -> None:
        self.slot.close(is_still_there)
        self.hooks.remove()


class SystemMidiDriver:
    def __init__(self, manager: DriverManager) -> None:
        self.system: MidiBackend | None = None
        self.error: DeviceError | None = None  # why there is none
        self.left_out: dict[str, DeviceProblem] = {}  # by name
        self._manager = manager
        self._store = manager.store
        self._ports: list[SystemPort] = []
        self._devices: dict[SystemPort, _PluggedDevice] = {}
        self._virtual: dict[str, _PluggedDevice] = {}
        self._watcher: asyncio.Task[None] | None = None
        manager.router.change_listeners.append(self._on_changes)

    async def start(self) -> None:
        if self._manager.config.midi != "none":
            await self._refresh()
            self._watcher = asyncio.create_task(self._watch())

    async def close(self) -> None:
        if self._watcher:
            self._watcher.cancel()
        await self._close_system(is_still_there=True)

    def check_room(self, count: int) -> None:
        """Raise unless so many more ports can be made."""
        if not self.system:
            why = self.error or "the node runs with --midi none. Leave out that --midi."
            raise MsnetError(f"a port needs a MIDI system, but {why}")
        if (wanted := len(self._store.state.ports) + count) > (limit := self.system.max_ports):
            raise MsnetError(f"that makes {wanted}, over {limit} ports, the limit. Remove some.")

    async def add_ports(self, names: list[str]) -> None:
        """Make all of these ports, or none. One that a scan has made meanwhile counts."""
        assert self.system
        try:
            for name in [each for each in names if each not in self._virtual]:
                self._plug_virtual(self.system, name)
            await self.system.scan()  # by its answer, the ports exist
        except MsnetError:
            for name in names:
                self.remove_port(name)
            raise

    async def plug_stored_ports(self) -> None:
        """Make the stored ports that are missing. With no MIDI system, they wait for one."""
        if self.system:
            self._plug_all(self.system)
            await self.system.scan()
        if self.system:
            await self.system.wait_for_removals()

    def remove_port(self, name: str) -> None:
        self.left_out.pop(name, None)
        if plug := self._virtual.pop(name, None):
            plug.unplug(is_still_there=True)

    async def _watch(self) -> None:
        backoff, has_failed = 0.0, False
        while True:
            if self.system and not self.left_out and not has_failed:
                await self.system.wait_for_change()
            else:
                await asyncio.sleep(SCAN_SECONDS + backoff)
            started, has_failed = time.monotonic(), False
            try:
                await self._refresh()
            except Exception:
                log.exception("looking for MIDI devices failed")
                has_failed = True
            # A failure that took work is tried again less soon, so that it costs little all day.
            backoff = min(50 * (time.monotonic() - started), _MAX_BACKOFF_SECONDS) * bool(
                self.error
            )

    async def _refresh(self) -> None:
        try:
            self.system = self.system or await open_system(self._manager)
            ports = await self.system.scan()
        except DeviceError as error:
            if str(error) != str(self.error):
                log.warning("running without MIDI devices: %s", error)
            self.error = error
            await self._close_system(is_still_there=False)
            return
        self.error = None
        self._ports = [port for port in ports if not is_node_port(port)]
        self._plug_all(self.system)

    def _plug_all(self, system: MidiBackend) -> None:
        earlier, self.left_out = self.left_out, {}
        names = self._names()
        for port, plug in list(self._devices.items()):
            if names.get(port) != plug.slot.name:
                self._devices.pop(port).unplug(is_still_there=port in names)
        virtual = {name: None for name in self._store.state.ports if name not in self._virtual}
        devices = {name: port for port, name in names.items() if port not in self._devices}
        for name, new in (*virtual.items(), *devices.items()):
            try:
                self._plug_device(system, new, name) if new else self._plug_virtual(system, name)
            except MsnetError as error:
                cause = f"the MIDI port {unescape(name)} is left out"
                self.left_out[name] = DeviceProblem(cause, f"That is because {error}")
                if self.left_out[name] != earlier.get(name):
                    log.warning("%s: %s", cause, error)

    def _names(self) -> naming.Names:
        manager, stored = self._manager, self._store.state.device_names
        current = {port: plug.slot.name for port, plug in self._devices.items()}
        ours = {*current.values(), *(p.slot.client.member.path for p in self._devices.values())}
        taken = {*manager.router.own.members, *manager.slots} - ours | {*self._store.state.ports}
        names = naming.assign(self._ports, current, stored, taken, self._patched_names())
        if (remembered := naming.remember(names, stored)) != stored:
            self._store.update(lambda state: replace(state, device_names=remembered))
        return names

    def _patched_names(self) -> set[str]:
        """Return this host's patched client names, which matter only to a program with a pid."""
        if not any(port.pid for port in self._ports):
            return set()
        router = self._manager.router
        named = {last_name(end) for end in router.graph.ends if end.startswith(f"{router.host}:")}
        return named | {mapping.slot for mapping in self._store.state.port_map}

    def _on_changes(self, changes: list[Change]) -> None:
        has_new_host = any(change.what == "host" and change.is_present for change in changes)
        if self.system and has_new_host and any(port.pid for port in self._ports):
            self._plug_all(self.system)

    def _plug_device(self, system: MidiBackend, port: SystemPort, name: str) -> None:
        hooks = system.device(port)
        traits = hooks.traits._replace(
            label=naming.label_of(port, name),
            alias=naming.name_with_pid(port),
            sends=port.sends,
            receives=port.receives,
            is_hardware=port.is_hardware,
        )
        self._devices[port] = self._plug(name, "device", hooks._replace(traits=traits))

    def _plug_virtual(self, system: MidiBackend, name: str) -> None:
        if len(self._virtual) >= system.max_ports:
            raise MsnetError(f"{system.name} takes {system.max_ports} ports. Remove one.")
        self._virtual[name] = self._plug(name, "port", system.make_virtual(unescape(name)))

    def _plug(self, name: str, role: str, hooks: DeviceOutputCallbacks) -> _PluggedDevice:
        try:
            return _PluggedDevice(self._manager.plug(name, role, hooks.write, hooks.traits), hooks)
        except MsnetError:
            hooks.remove()
            raise

    async def _close_system(self, is_still_there: bool) -> None:
        for plug in [*self._devices.values(), *self._virtual.values()]:
            plug.unplug(is_still_there)
        self._devices, self._virtual, self.left_out = {}, {}, {}
        system, self.system = self.system, None
        if system:
            await system.close()
