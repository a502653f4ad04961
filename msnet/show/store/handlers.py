"""Handlers of the requests by which hosts keep their copies of the show in step."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.network.studio_access import StudioAccess
from msnet.show.model.versions import PartVersion
from msnet.show.store.network_split import NetworkSplitTracker
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import NetworkSide, ReadNetworkSide, ReadShow, StoreShow


@dataclass(eq=False)
class ShowSyncHandlers:
    studio: StudioAccess
    replica: ShowReplica
    splits: NetworkSplitTracker

    @handles(ReadShow)
    async def read_show(self, request: ReadShow) -> list[PartVersion]:
        return self.replica.page_without(set(request.stamps))

    @handles(ReadNetworkSide)
    async def read_side(self, request: ReadNetworkSide) -> NetworkSide:
        return self.splits.before_meeting(request.host)

    @handles(StoreShow)
    async def store_show(self, _: StoreShow) -> None:
        await self.studio.settle()
        await self.replica.store()
