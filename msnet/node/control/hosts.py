"""Requests for when a machine leaves the studio for good, or changes its name."""

import asyncio
from dataclasses import dataclass

from msnet.control.replies import AbsentHostsReply, RenameHostReply
from msnet.control.request import handles
from msnet.control.requests.hosts import (
    AdoptHostNameRequest,
    ForgetHostLocallyRequest,
    ForgetHostRequest,
    ListAbsentHostsRequest,
    RenameHostRequest,
    StopServiceRequest,
)
from msnet.errors import MsnetError, did_you_mean
from msnet.model import lookup
from msnet.model.address import host_of, on_renamed_host
from msnet.model.directory import Ends, PatchConnection
from msnet.model.history import ChangedItem, titled
from msnet.model.mirrors import with_mirrors_renamed
from msnet.model.steps import collect
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.network.studio_patch import (
    apply_or_undo,
    by_host,
    check_everywhere,
    undo,
)
from msnet.node.host_items import NAME, NODE_STATES, RESTART_SECONDS, TAKEN_OVER, HostNameItems
from msnet.node.local_nodes import HostRename, NodeStateFolders
from msnet.show.failover.requests import ListSpareSourcesRequest
from msnet.show.history import state_items
from msnet.show.model.records import AddressMapper
from msnet.show.scenes.requests import ReplaceClientRequest
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica
from msnet.state.absent_hosts import AbsentHostTracker, without_host
from msnet.state.state_file import NodeStateFile
from msnet.system import console
from msnet.system.config import short_name
from msnet.system.disk import DiskIoThread
from msnet.system.slices import in_slices


@dataclass(eq=False)
class HostAdminRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    network: NetworkDriver
    disk: DiskIoThread
    local_nodes: NodeStateFolders | None
    absent_hosts: AbsentHostTracker
    replica: ShowReplica
    editor: ShowEditor

    @handles(ListAbsentHostsRequest)
    async def list_absent(self, _: ListAbsentHostsRequest) -> AbsentHostsReply:
        return AbsentHostsReply(self.store.state.absent_hosts, list(self.absent_hosts.clients))

    @handles(StopServiceRequest)
    async def stop_service(self, _: StopServiceRequest) -> None:
        if not self.local_nodes or not console.is_windowless():
            raise MsnetError(f"{self.studio.name} was started by hand. Stop it there.")
        asyncio.get_running_loop().call_later(RESTART_SECONDS, self.local_nodes.stop)

    @handles(ForgetHostRequest)
    async def forget_host(self, request: ForgetHostRequest) -> list[Ends]:
        name = await self._find_known_host(request.name)
        if name in self.studio.graph.directories:
            raise MsnetError(f"{name} is present. Stop its node first.")
        with titled(f"forgot the host {name}"):
            async with self.studio.whole_change():
                await self._promote_spares(name)
                removed = [each.ends for each in await _connections_with(self.studio, name)]
                patches = by_host(self.studio, [], removed)
                await check_everywhere(self.studio, patches)
                await apply_or_undo(self.studio, patches)
                await self._readdress_show(lambda each: None if host_of(each) == name else each)
                await _drop_everywhere(self.studio, ForgetHostLocallyRequest(name, with_state=True))
        return removed

    async def _promote_spares(self, host: str) -> None:
        """Put a present spare in the place of each main of a host, if it can the one that plays."""
        spares = await self.studio.ask(self.studio.name, ListSpareSourcesRequest())
        heirs = [s for s in spares if host_of(s.main) == host and s.spare in s.alive]
        by_main: dict[str, str] = {}
        for each in sorted(heirs, key=lambda s: s.playing != s.spare):
            by_main.setdefault(each.main, each.spare)
        for main, spare in by_main.items():
            await self.studio.ask(self.studio.name, ReplaceClientRequest(main, spare))
            await self.studio.settle()

    @handles(RenameHostRequest)
    async def rename_host(self, request: RenameHostRequest) -> RenameHostReply:
        old, new = await self._find_known_host(request.old), short_name("the name", request.new)
        present = [name for name in (old, new) if name in self.studio.graph.directories]
        if len(present) > 1 or old == new:
            raise MsnetError(
                f"the name {new} is taken. Stop one of the two nodes, or choose another."
            )
        if not present:
            raise MsnetError(
                f"neither {old} nor {new} is present. Start that node with --name {new}."
            )
        (owner,) = present
        if owner == old and new in self.store.state.absent_hosts:
            raise MsnetError(
                f"{new} is a host that is absent. Choose another name, or forget that one."
            )
        absent = [host for host in self.store.state.absent_hosts if host not in (old, new)]
        await self.studio.ask(owner, AdoptHostNameRequest(old, new, is_trial=True))
        with titled(f"renamed the host {old} to {new}"):
            restarts = await self._rename_everywhere(owner, old, new)
        return RenameHostReply(old, new, restarts, owner == old, absent)

    async def _rename_everywhere(self, owner: str, old: str, new: str) -> bool:
        """Rename a host, and return whether `owner` restarts for it."""
        named = [
            each
            for each in await _connections_with(self.studio, old)
            if host_of(each.source) != old
        ]
        patches = by_host(
            self.studio, [c.on_renamed_host(old, new) for c in named], [c.ends for c in named]
        )
        await check_everywhere(self.studio, patches)
        async with self.studio.whole_change():
            undoing = await apply_or_undo(self.studio, patches)
            try:
                await self._readdress_show(lambda each: on_renamed_host(each, old, new))
                await _drop_everywhere(self.studio, ForgetHostLocallyRequest(old, new_name=new))
                return await self.studio.ask(owner, AdoptHostNameRequest(old, new))
            except MsnetError as failure:
                await undo(self.studio, undoing, failure)

    @handles(ForgetHostLocallyRequest)
    async def drop_host(self, request: ForgetHostLocallyRequest) -> None:
        name = short_name("the name", request.name)
        if name in self.studio.graph.directories:
            self.absent_hosts.renamed = name
        new_name = request.new_name and short_name("the name", request.new_name)
        nodes = self.local_nodes if request.with_state else None
        has_state = bool(nodes and await self.disk.run(nodes.has_state, name))
        async with self.store.transaction() as write_ahead:
            put_aside = [ChangedItem.of(NODE_STATES, name, True, None)] * has_state
            await write_ahead(
                lambda state: with_mirrors_renamed(without_host(state, name), name, new_name),
                put_aside,
            )
            if nodes:
                await self.disk.run(nodes.set_aside, name)
        self.network.host.forget_vanished(name)

    @handles(AdoptHostNameRequest)
    async def take_name(self, request: AdoptHostNameRequest) -> bool:
        renaming = HostRename(
            *(short_name("the name", name) for name in (request.old, request.new))
        )
        if self.studio.name not in renaming or renaming.old == renaming.new:
            raise MsnetError(f"{self.studio.name} is not the host that is to be renamed.")
        if not (nodes := self.local_nodes):
            raise MsnetError(f"{self.studio.name} runs inside a program, which gives it its name.")
        is_old = self.studio.name == renaming.old
        has_other_state = await self.disk.run(nodes.has_state, renaming[is_old])
        await self.store.save()
        if (restarts := is_old or has_other_state) and not request.is_trial:
            async with self.store.transaction() as write_ahead:
                await write_ahead(lambda state: state, await self._items_of(renaming, nodes))
                await HostNameItems(self.studio, self.disk, nodes).restart_for(renaming)
        return restarts

    async def _items_of(self, renaming: HostRename, nodes: NodeStateFolders) -> list[ChangedItem]:
        """Return what the restart will change: this node's name, or else what it takes over."""
        if self.studio.name == renaming.old:
            return [ChangedItem.of(NAME, "", *renaming)]
        merged = await self.disk.run(nodes.merged_into, self.store.state, renaming)
        taken_over = await in_slices(state_items.differences(self.store.state, merged))
        return [*taken_over, ChangedItem.of(TAKEN_OVER, renaming.old, None, True)]

    async def _find_known_host(self, text: str) -> str:
        orphans = (
            await self.disk.run(self.local_nodes.orphans, self.studio.name)
            if self.local_nodes
            else []
        )
        known = [
            *self.studio.graph.directories,
            *self.store.state.known_hosts,
            *self.studio.graph.named_hosts,
            *(host for scene in self.replica.show.scenes for host in scene.hosts),
            *orphans,
        ]
        for name in sorted(known, key=lambda name: name != text):
            if name.casefold() == text.strip().casefold():
                return name
        lookup.refuse_nearby(self.studio.graph, text.strip())
        raise MsnetError(
            f"no host named {text} is known.{did_you_mean(text, known)} See `msnet hosts`."
        )

    async def _readdress_show(self, mapper: AddressMapper) -> None:
        if changes := await in_slices(self.replica.show.readdressing(mapper)):
            await self.editor.change_everywhere(lambda show: changes, is_whole=False)


async def _connections_with(studio: StudioRequestDispatcher, host: str) -> list[PatchConnection]:
    stored = (c for c in studio.graph.connections if not c.temporary)
    return await in_slices(collect(c if host in map(host_of, c.ends) else None for c in stored))


async def _drop_everywhere(
    studio: StudioRequestDispatcher, request: ForgetHostLocallyRequest
) -> None:
    answers = await studio.ask_all(dict.fromkeys(studio.graph.directories, request))
    for failure in filter(None, answers.values()):
        raise failure
