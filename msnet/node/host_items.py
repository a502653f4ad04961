"""A host's name, and the states of this machine's other nodes, as items of the history."""

import asyncio
from dataclasses import dataclass

import msgspec

from msnet.control.requests.hosts import ForgetHostLocallyRequest
from msnet.errors import MsnetError
from msnet.model.history import ABSENT, ChangedItem, ExternalItems, as_change
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.local_nodes import HostRename, NodeStateFolders
from msnet.system.config import short_name
from msnet.system.disk import DiskIoThread

NAME, TAKEN_OVER, NODE_STATES = "name", "taken_over", "node_states"  # their sections
RESTART_SECONDS = 0.3  # for the reply to arrive


@dataclass(eq=False)
class _ItemsOfThisMachine(ExternalItems):
    studio: StudioRequestDispatcher
    disk: DiskIoThread
    local_nodes: NodeStateFolders

    async def check(self, item: ChangedItem) -> None:
        await self.disk.run(self.local_nodes.has_state, _name_in(item))

    async def restart_for(self, renaming: HostRename | None) -> None:
        """Have the node restart in a moment. With None, call that off."""
        nodes, own = self.local_nodes, self.studio.name
        await self.disk.run(nodes.plan_restart, own, renaming)
        if renaming:
            asyncio.get_running_loop().call_later(RESTART_SECONDS, nodes.restart_if_planned, own)


class HostNameItems(_ItemsOfThisMachine):
    """The name of this node."""

    def next_name(self, item: ChangedItem) -> str:
        new = short_name("the name", msgspec.json.decode(item.after, type=str))
        return "" if new == self.studio.name else new

    async def check(self, item: ChangedItem) -> None:
        if (new := self.next_name(item)) in self.studio.graph.directories:
            raise MsnetError(f"the name {new} is taken. Stop that node first.")
        if new:
            await self.disk.run(self.local_nodes.has_state, new)

    async def apply(self, item: ChangedItem) -> None:
        new, own = self.next_name(item), self.studio.name
        others = self.studio.graph.directories.keys() - {own} if new else ()
        with as_change(None):  # or they would list it as absent
            await self.studio.ask_all(dict.fromkeys(others, ForgetHostLocallyRequest(own)))
        await self.restart_for(HostRename(own, new) if new else None)


class TakenOverItems(_ItemsOfThisMachine):
    """The states of this machine's earlier names, which this node has merged into its own."""

    def next_name(self, item: ChangedItem) -> str:
        return "" if item.after == ABSENT else self.studio.name

    async def apply(self, item: ChangedItem) -> None:
        if item.after == ABSENT:
            await self.restart_for(None)
            await self.disk.run(self.local_nodes.bring_back, _name_in(item))
        else:
            await self.restart_for(HostRename(_name_in(item), self.studio.name))


class NodeStateItems(_ItemsOfThisMachine):
    """The states of this machine's other names, which `host forget` sets aside."""

    async def apply(self, item: ChangedItem) -> None:
        nodes = self.local_nodes
        move = nodes.set_aside if item.after == ABSENT else nodes.bring_back
        await self.disk.run(move, _name_in(item))


def _name_in(item: ChangedItem) -> str:
    return short_name("the name", item.key)
