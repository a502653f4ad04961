"""Requests of `msnet invite`, `join` and `leave`."""

import asyncio
import contextlib
from dataclasses import dataclass

from msnet.control.replies import NodeMembershipReply
from msnet.control.request import handles
from msnet.control.requests.hosts import (
    AwaitHostInSyncRequest,
    ListHostAddressesRequest,
    ReadMembershipRequest,
)
from msnet.control.requests.status import AwaitChangesAppliedRequest
from msnet.errors import MsnetError
from msnet.model.scene_change import NO_CURRENT_SCENES
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.membership.key_watcher import StudioKeyWatcher
from msnet.show.store.replica import ShowReplica
from msnet.state.state_file import NodeStateFile
from msnet.system.config import NodeConfig
from msnet_protocol.units import SECOND

_AWAIT_HOST_TIMEOUT = 10 * SECOND
_POLL_SECONDS, _GREETING_SECONDS = 0.02, 0.3


@dataclass(eq=False)
class MembershipRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    network: NetworkDriver
    config: NodeConfig
    membership: StudioKeyWatcher | None
    replica: ShowReplica

    @handles(ReadMembershipRequest)
    async def read_membership(self, _: ReadMembershipRequest) -> NodeMembershipReply:
        if self.membership:
            await self.membership.refresh()
        settings, config = self.network.host.settings, self.config
        return NodeMembershipReply(
            self.studio.name,
            settings.key,
            config.uses_machine_key,
            settings.studio,
            config.studio,
            config.interface,
            self.network.transport.describe().get("port"),
            self.store.state.known_hosts,
            self.membership.problem if self.membership else "",
        )

    @handles(ListHostAddressesRequest)
    async def list_member_addresses(
        self, _: ListHostAddressesRequest
    ) -> dict[str, tuple[str, int]]:
        found = {name: member.peer.address for name, member in self.network.host.members.items()}
        return {
            name: each for name, each in found.items() if isinstance(each, tuple) and len(each) == 2
        }

    @handles(AwaitHostInSyncRequest)
    async def await_host(self, request: AwaitHostInSyncRequest) -> bool:
        give_up_at, has_answered = self.studio.timeline.now() + _AWAIT_HOST_TIMEOUT, False
        while self.studio.timeline.now() < give_up_at:
            if theirs := self.studio.graph.directories.get(request.name):
                with contextlib.suppress(MsnetError):
                    await self.studio.ask(request.name, AwaitChangesAppliedRequest())
                    has_answered = True
                    if self.membership and await self.membership.greet_missing_hosts():
                        await asyncio.sleep(_GREETING_SECONDS)
                    own = self.studio.router.own
                    one, other = (each.cue or NO_CURRENT_SCENES for each in (theirs, own))
                    lists = self.replica.show.lists
                    is_same_scene = all(one.in_list(each) == other.in_list(each) for each in lists)
                    if theirs.show == own.show and is_same_scene:
                        break
            await asyncio.sleep(_POLL_SECONDS)
        await self.studio.settle()
        return has_answered
