"""Requests about virtual ports, bridges and the map of logical ports."""

import msgspec
from msgspec.structs import replace

from msnet.control import requests
from msnet.control.replies import MappedPort
from msnet.drivers.bridges.admission import admitting
from msnet.drivers.manager import Bridge
from msnet.errors import MsnetError, did_you_mean
from msnet.model.address import checked_name, escape, unescape
from msnet.model.state import NodeState, PortMapping
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet_protocol.midi.event import in_range

MAX_MAPPINGS = 4096


def _slot_name(node: RunningNode, name: str) -> str:
    return escape(checked_name(unescape(name.removeprefix(f"{node.name}:"))))


@handles(requests.AddPort)
async def add_port(node: RunningNode, request: requests.AddPort) -> None:
    name = _slot_name(node, request.name)
    async with node.store.transaction() as write_ahead:
        if name not in node.store.state.ports:
            node.midi.check_port(name)
            await write_ahead(lambda state: replace(state, ports=[*state.ports, name]))
            await node.midi.add_port(name)
    await node.settle()


@handles(requests.RemovePort)
async def remove_port(node: RunningNode, request: requests.RemovePort) -> None:
    name = _slot_name(node, request.name)
    async with node.store.transaction() as write_ahead:
        ports = node.store.state.ports
        if name not in ports:
            raise MsnetError(f"there is no port {name}.{did_you_mean(name, ports)}")
        await write_ahead(lambda state: replace(state, ports=[p for p in ports if p != name]))
        node.midi.remove_port(name)
    if node.midi.system:
        await node.midi.system.wait_for_removals()
    await node.settle()


@handles(requests.AddBridge)
async def add_bridge(node: RunningNode, request: requests.AddBridge) -> None:
    name, table = _slot_name(node, request.name), msgspec.to_builtins(request.options)
    async with node.store.transaction() as write_ahead:
        node.drivers.check_name(name)
        node.store.note(admitting(name, None))  # of a namesake that was once in config.toml
        empty = admitting(name, [])  # so that not even a crash opens it a second time
        await write_ahead(
            lambda state: empty(replace(state, drivers=state.drivers | {name: table}))
        )
        await node.drivers.add(name, table)
    await node.settle()


@handles(requests.RemoveBridge)
async def remove_bridge(node: RunningNode, request: requests.RemoveBridge) -> None:
    name = _slot_name(node, request.name)
    async with node.store.transaction() as write_ahead:
        kept = dict(node.store.state.drivers)
        if kept.pop(name, None) is None:
            raise MsnetError(
                f"there is no bridge {name}.{did_you_mean(name, kept)} See `msnet list`."
            )
        await write_ahead(lambda state: admitting(name, None)(replace(state, drivers=kept)))
        await node.drivers.remove(name)
    await node.settle()


@handles(requests.AdmitPeer)
async def admit_peer(node: RunningNode, request: requests.AdmitPeer) -> str:
    name, drivers = _slot_name(node, request.bridge), node.drivers.drivers
    if not isinstance(bridge := drivers.get(name), Bridge):
        raise MsnetError(
            f"no bridge {unescape(name)} runs on {node.name}.{did_you_mean(name, drivers)} "
            "Run this on the bridge's host, and see `msnet bridge list`."
        )
    admission = bridge.admission
    if not admission.keeps_list:
        raise MsnetError(f"{name} admits whoever knows its secret or a password. Give them that.")
    if request.peer is None:
        admission.open()
        return ""
    async with node.store.transaction() as write_ahead:
        peer = admission.entry_typed(request.peer, must_be_listed=request.is_removal)
        if request.is_removal:
            admission.shut()  # or it would be back at once

        def edit(state: NodeState) -> NodeState:
            others = [each for each in state.admitted[name] if each.casefold() != peer.casefold()]
            return admitting(name, others + [peer] * (not request.is_removal))(state)

        await write_ahead(edit)
    if request.is_removal:
        bridge.dismiss_unadmitted()
    else:
        admission.forget_turned_away()
    await node.settle()
    return peer


@handles(requests.MapPort)
async def map_port(node: RunningNode, request: requests.MapPort) -> None:
    port, name = in_range("port", request.port, 0, 255), _slot_name(node, request.slot)
    if not node.drivers.port_map.ways_of(name):
        address = await node.find(request.slot)
        by_address = {each.client.address: each.name for each in node.drivers.slots.values()}
        if address not in by_address:
            raise MsnetError(
                f"{address} is no device, port or bridge of this host. See `msnet list`."
            )
        name = by_address[address]
    changed = [PortMapping(port, name, is_input) for is_input in dict.fromkeys(request.directions)]
    async with node.store.transaction() as write_ahead:
        kept = [mapping for mapping in node.store.state.port_map if mapping not in changed]
        mappings = kept + changed if request.is_added else kept
        if request.is_added and len(mappings) > MAX_MAPPINGS:
            raise MsnetError(f"the map has {MAX_MAPPINGS} entries, the limit. Remove some.")
        await write_ahead(lambda state: replace(state, port_map=mappings))
        node.drivers.set_port_map(mappings)
    await node.settle()


@handles(requests.ListPortMap)
async def list_port_map(node: RunningNode, _: requests.ListPortMap) -> list[MappedPort]:
    mappings = sorted(node.store.state.port_map, key=lambda mapping: (mapping.port, mapping.slot))
    return [MappedPort(m.port, m.slot, "in" if m.is_input else "out") for m in mappings]
