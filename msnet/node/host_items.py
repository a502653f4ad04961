"""A host's name, and the states of this machine's other nodes, as items of the history."""

import asyncio
from dataclasses import dataclass

import msgspec

from msnet.control.requests.hosts import ForgetHostLocallyRequest
from msnet.errors import MsnetError
from msnet.model.history import ABSENT, ChangedItem, as_change
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.local_nodes import HostRename, NodeStateFolders
from msnet.system.config import short_name
from msnet.system.disk import DiskIoThread

NAME, NODE_STATES = "name", "node_states"  # their sections
RESTART_SECONDS = 0.3  # for the reply to arrive


@dataclass(eq=False)
class HostNameItems:
    studio: StudioRequestDispatcher
    disk: DiskIoThread
    local_nodes: NodeStateFolders

    async def check(self, item: ChangedItem) -> None:
        if (new := _new_name(item)) != self.studio.name:
            if new in self.studio.graph.directories:
                raise MsnetError(f"the name {new} is taken. Stop that node first.")
            await self.disk.run(self.local_nodes.has_state, new)

    async def apply(self, item: ChangedItem) -> None:
        if (new := _new_name(item)) != (own := self.studio.name):
            others = self.studio.graph.directories.keys() - {own}
            with as_change(None):  # or they would list it as absent
                await self.studio.ask_all(dict.fromkeys(others, ForgetHostLocallyRequest(own)))
            restart_soon(self.local_nodes, HostRename(own, new))


@dataclass(eq=False)
class NodeStateItems:
    disk: DiskIoThread
    local_nodes: NodeStateFolders

    async def check(self, item: ChangedItem) -> None:
        await self.disk.run(self.local_nodes.has_state, short_name("the name", item.key))

    async def apply(self, item: ChangedItem) -> None:
        nodes, name = self.local_nodes, short_name("the name", item.key)
        await self.disk.run(nodes.set_aside if item.after == ABSENT else nodes.bring_back, name)


def restart_soon(local_nodes: NodeStateFolders, renaming: HostRename) -> None:
    asyncio.get_running_loop().call_later(RESTART_SECONDS, local_nodes.restart_as, renaming)


def _new_name(item: ChangedItem) -> str:
    return short_name("the name", msgspec.json.decode(item.after, type=str))
