"""Requests about spares."""

import asyncio
from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.failover.coordinator import FailoverCoordinator
from msnet.show.failover.requests import (
    AddSpareSourceRequest,
    ListSpareSourcesRequest,
    RemoveSpareSourceRequest,
    SpareListEntry,
    SwitchToSpareRequest,
)
from msnet.show.model.edits import removal_of
from msnet.show.model.records import ActiveFailoverSource, Changes, SpareSourceAssignment
from msnet.show.model.table import ShowSnapshot
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import ShowEditReply
from msnet_protocol.units import MS, SECOND


@dataclass(eq=False)
class FailoverRequestHandlers:
    studio: StudioRequestDispatcher
    replica: ShowReplica
    coordinator: FailoverCoordinator
    editor: ShowEditor

    @handles(ListSpareSourcesRequest)
    async def list_spares(self, _: ListSpareSourcesRequest) -> list[SpareListEntry]:
        return [
            SpareListEntry(
                each.main,
                each.spare,
                group.playing,
                list(filter(self._is_alive, (each.main, each.spare))),
                each.silence_us and each.silence_us / MS,
            )
            for _, group in sorted(self.coordinator.groups.items())
            for each in group.spares
        ]

    def _is_alive(self, address: str) -> bool:
        member = self.studio.graph.members.get(address)
        return member is not None and all(each.is_partial for each in member.troubles)

    @handles(AddSpareSourceRequest)
    async def add_spare(self, request: AddSpareSourceRequest) -> ShowEditReply:
        notes: list[str] = []
        address, main = [
            await self.editor.resolve_client(each, notes) for each in request.spare.addresses()
        ]
        spare = replace(request.spare, spare=address, main=main)

        def edit(show: ShowSnapshot) -> Changes:
            if (old := show.get(SpareSourceAssignment, spare.key)) and old.main != main:
                raise MsnetError(
                    f"{address} is the spare of {old.main}. Use `msnet spare remove` first."
                )
            return {spare.key: spare}

        return ShowEditReply([address, main], notes, await self.editor.change_everywhere(edit))

    @handles(SwitchToSpareRequest)
    async def use_spare(self, request: SwitchToSpareRequest) -> ShowEditReply:
        groups = {a: c for c in self.coordinator.groups.values() if c.spares for a in c.members}
        address = await self.editor.find_among(
            request.address, groups, "neither a spare nor has one"
        )
        if address not in self.studio.graph.members:
            raise MsnetError(
                f"{address} is absent, so {groups[address].playing} plays on. Start it."
            )
        choice = ActiveFailoverSource(groups[address].main, address)
        problems = await self.editor.change_everywhere(lambda show: {choice.key: choice})
        # Events that are on their way from the old source are still heard.
        await asyncio.sleep(self.studio.graph.network_delay / SECOND)
        return ShowEditReply([address], [], problems)

    @handles(RemoveSpareSourceRequest)
    async def remove_spare(self, request: RemoveSpareSourceRequest) -> list[str]:
        known = (spare.spare for spare in self.replica.show.all(SpareSourceAssignment))
        address = await self.editor.find_among(request.address, known, "no spare")
        return await self.editor.change_everywhere(lambda show: removal_of(show, {address}))
