"""Handlers of the requests by which hosts keep their copies of the show in step."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.versions import VersionedShowRecord
from msnet.show.store.network_split import NetworkSplitTracker
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import (
    AwaitShowStoredRequest,
    FetchMissingShowEditsRequest,
    NetworkPartitionInfo,
    ReadNetworkPartitionRequest,
)


@dataclass(eq=False)
class ShowSyncRequestHandlers:
    studio: StudioRequestDispatcher
    replica: ShowReplica
    splits: NetworkSplitTracker

    @handles(FetchMissingShowEditsRequest)
    async def read_show(self, request: FetchMissingShowEditsRequest) -> list[VersionedShowRecord]:
        return self.replica.page_without(set(request.stamps))

    @handles(ReadNetworkPartitionRequest)
    async def read_side(self, request: ReadNetworkPartitionRequest) -> NetworkPartitionInfo:
        return self.splits.before_meeting(request.host)

    @handles(AwaitShowStoredRequest)
    async def store_show(self, _: AwaitShowStoredRequest) -> None:
        await self.studio.settle()
        await self.replica.store()
