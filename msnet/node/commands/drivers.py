"""Commands about ports and drivers. A driver may open a path, so other hosts cannot add one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from msnet.errors import MsnetError, did_you_mean
from msnet.model import lookup
from msnet.model.address import checked_name, escape, unescape
from msnet.node.commands.registry import Scope, command
from msnet.node.store import PortMapping
from msnet_protocol.midi.event import in_range

if TYPE_CHECKING:
    from msnet.node.node import Node


def _slot_name(node: Node, name: str) -> str:
    return escape(checked_name(unescape(name.removeprefix(f"{node.name}:"))))


@command(Scope.STUDIO)
async def add_port(node: Node, name: str) -> None:
    await node.midi.add_port(_slot_name(node, name))
    await node.settle()


@command(Scope.LOCAL)
async def remove_port(node: Node, name: str) -> None:
    node.midi.remove_port(_slot_name(node, name))
    await node.settle()


@command(Scope.LOCAL)
async def add_driver(node: Node, name: str, table: dict[str, Any]) -> None:
    name = _slot_name(node, name)
    await node.drivers.add(name, table)
    node.store.state.drivers[name] = table
    await node.settle()


@command(Scope.LOCAL)
async def remove_driver(node: Node, name: str) -> None:
    name, stored = _slot_name(node, name), node.store.state.drivers
    if name not in stored:
        raise MsnetError(
            f"there is no bridge {name}.{did_you_mean(name, stored)} See `msnet list`."
        )
    del stored[name]
    await node.drivers.remove(name)
    await node.settle()


@command(Scope.LOCAL)
async def map_port(
    node: Node, port: int, slot: str, directions: list[bool], is_added: bool
) -> None:
    """`directions` holds True for input and False for output."""
    in_range("port", port, 0, 255)
    state = node.store.state
    name = _slot_name(node, slot)
    if name not in node.drivers.port_map.mapped_slots:
        address = lookup.find(node.kernel.graph, slot, node.name)
        by_address = {each.client.address: each.name for each in node.drivers.slots.values()}
        if address not in by_address:
            raise MsnetError(
                f"{address} is no device, port or bridge of this host. See `msnet list`."
            )
        name = by_address[address]
    changed = [PortMapping(port, name, is_input) for is_input in directions]
    state.port_map = [m for m in state.port_map if m not in changed] + (changed if is_added else [])
    node.drivers.port_map.set(state.port_map)
    await node.settle()


@command(Scope.LOCAL)
def port_map(node: Node) -> list[dict[str, Any]]:
    mappings = sorted(node.store.state.port_map, key=lambda mapping: (mapping.port, mapping.slot))
    return [
        {"port": m.port, "slot": m.slot, "direction": "in" if m.is_input else "out"}
        for m in mappings
    ]
