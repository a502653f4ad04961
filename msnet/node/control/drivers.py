"""Requests about virtual ports, bridges and the map of logical ports."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.replies import PortMapListEntry
from msnet.control.request import handles
from msnet.control.requests.drivers import (
    AddBridgeRequest,
    AddVirtualPortRequest,
    AdmitBridgePeerRequest,
    ChangeOscBridgeRequest,
    ChangePortMapRequest,
    ListPortMapRequest,
    RemoveBridgeRequest,
    RemoveVirtualPortRequest,
)
from msnet.drivers.bridge import Bridge
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError, did_you_mean
from msnet.model.address import checked_name, escape, unescape
from msnet.model.mirrors import without_ports
from msnet.model.state import PersistentNodeState, PortMapping, with_admitted
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.state.state_file import NodeStateFile
from msnet_protocol.midi.event import in_range

MAX_MAPPINGS = 4096


@dataclass(eq=False)
class DriverRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    drivers: DriverManager
    midi: SystemMidiDriver

    @handles(AddVirtualPortRequest)
    async def add_port(self, request: AddVirtualPortRequest) -> None:
        name = _slot_name(self.studio, request.name)
        async with self.store.transaction() as write_ahead:
            if name not in self.store.state.ports:
                self.midi.check_room(1)
                self.studio.router.check_vacant(name)
                await write_ahead(lambda state: replace(state, ports=[*state.ports, name]))
                await self.midi.add_ports([name])
        await self.studio.settle()

    @handles(RemoveVirtualPortRequest)
    async def remove_port(self, request: RemoveVirtualPortRequest) -> None:
        name = _slot_name(self.studio, request.name)
        async with self.store.transaction() as write_ahead:
            ports = self.store.state.ports
            if name not in ports:
                raise MsnetError(f"there is no port {name}.{did_you_mean(name, ports)}")
            await write_ahead(lambda state: without_ports(state, [name]))
            self.midi.remove_port(name)
        if self.midi.system:
            await self.midi.system.wait_for_removals()
        await self.studio.settle()

    @handles(AddBridgeRequest)
    async def add_bridge(self, request: AddBridgeRequest) -> None:
        name, table = _slot_name(self.studio, request.name), dict[str, object](request.table)
        async with self.store.transaction() as write_ahead:
            self.drivers.check_name(name)
            self.store.update(with_admitted(name, None))  # config.toml may once have had this name
            empty = with_admitted(name, [])  # so that not even a crash opens it a second time
            await write_ahead(
                lambda state: empty(replace(state, drivers=state.drivers | {name: table}))
            )
            await self.drivers.add(name, table, Bridge)
        await self.studio.settle()

    @handles(RemoveBridgeRequest)
    async def remove_bridge(self, request: RemoveBridgeRequest) -> None:
        name = _slot_name(self.studio, request.name)
        async with self.store.transaction() as write_ahead:
            kept = dict(self.store.state.drivers)
            if kept.pop(name, None) is None:
                raise MsnetError(
                    f"there is no bridge {name}.{did_you_mean(name, kept)} See `msnet list`."
                )
            await write_ahead(lambda state: with_admitted(name, None)(replace(state, drivers=kept)))
            await self.drivers.remove(name)
        await self.studio.settle()

    @handles(ChangeOscBridgeRequest)
    async def change_osc_bridge(self, request: ChangeOscBridgeRequest) -> None:
        name = _slot_name(self.studio, request.name)
        changes = {"rule": request.rule, "send": request.send, "control": request.control}
        async with self.store.transaction() as write_ahead:
            old = self.store.state.drivers.get(name, {})
            if old.get("driver") != "osc":
                raise MsnetError(f"{unescape(name)} is no OSC bridge, or is set in config.toml.")
            new = old | {key: value for key, value in changes.items() if value is not None}
            await write_ahead(lambda state: replace(state, drivers=state.drivers | {name: new}))
            await self.drivers.replace_bridge(name, old, new)
        await self.studio.settle()

    @handles(AdmitBridgePeerRequest)
    async def admit_peer(self, request: AdmitBridgePeerRequest) -> str:
        name, drivers = _slot_name(self.studio, request.bridge), self.drivers.drivers
        if not isinstance(bridge := drivers.get(name), Bridge):
            raise MsnetError(
                f"no bridge {unescape(name)} runs on {self.studio.name}."
                f"{did_you_mean(name, drivers)} "
                "Run this on the bridge's host, and see `msnet bridge list`."
            )
        admission = bridge.admission
        if not admission.keeps_list:
            raise MsnetError(
                f"{name} admits whoever knows its secret or a password. Give them that."
            )
        if request.peer is None:
            admission.open()
            return ""
        async with self.store.transaction() as write_ahead:
            peer = admission.parse_entry(request.peer, must_be_listed=request.is_removal)
            if request.is_removal:
                admission.shut()  # or it would be back at once

            def edit(state: PersistentNodeState) -> PersistentNodeState:
                others = [
                    each for each in state.admitted[name] if each.casefold() != peer.casefold()
                ]
                return with_admitted(name, others + [peer] * (not request.is_removal))(state)

            await write_ahead(edit)
        if request.is_removal:
            bridge.dismiss_unadmitted()
        else:
            admission.forget_turned_away()
        await self.studio.settle()
        return peer

    @handles(ChangePortMapRequest)
    async def map_port(self, request: ChangePortMapRequest) -> None:
        port, name = in_range("port", request.port, 0, 255), _slot_name(self.studio, request.slot)
        if not self.drivers.port_map.directions_of(name):
            address = await self.studio.find(request.slot)
            by_address = {each.client.address: each.name for each in self.drivers.slots.values()}
            if address not in by_address:
                raise MsnetError(
                    f"{address} is no device, port or bridge of this host. See `msnet list`."
                )
            name = by_address[address]
        changed = [
            PortMapping(port, name, is_input) for is_input in dict.fromkeys(request.directions)
        ]
        async with self.store.transaction() as write_ahead:
            kept = [mapping for mapping in self.store.state.port_map if mapping not in changed]
            mappings = kept + changed if request.is_added else kept
            if request.is_added and len(mappings) > MAX_MAPPINGS:
                raise MsnetError(f"the map has {MAX_MAPPINGS} entries, the limit. Remove some.")
            await write_ahead(lambda state: replace(state, port_map=mappings))
            self.drivers.set_port_map(mappings)
        await self.studio.settle()

    @handles(ListPortMapRequest)
    async def list_port_map(self, _: ListPortMapRequest) -> list[PortMapListEntry]:
        mappings = sorted(
            self.store.state.port_map, key=lambda mapping: (mapping.port, mapping.slot)
        )
        return [PortMapListEntry(m.port, m.slot, "in" if m.is_input else "out") for m in mappings]


def _slot_name(studio: StudioRequestDispatcher, name: str) -> str:
    return escape(checked_name(unescape(name.removeprefix(f"{studio.name}:"))))
