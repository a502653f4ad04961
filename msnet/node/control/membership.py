"""Requests of `msnet invite`, `join` and `leave`."""

import asyncio
import contextlib
from dataclasses import dataclass

from msnet.control.replies import NodeMembership
from msnet.control.request import handles
from msnet.control.requests.hosts import AwaitHost, ListMemberAddresses, ReadMembership
from msnet.control.requests.status import AwaitSettled
from msnet.errors import MsnetError
from msnet.model.scene_change import NO_SCENE_CHANGE
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioAccess
from msnet.node.membership.key_watcher import MachineKeyWatcher
from msnet.state.state_file import StateFile
from msnet.system.config import Config
from msnet_protocol.units import SECOND

_AWAIT_HOST_TIMEOUT = 10 * SECOND
_POLL_SECONDS, _GREETING_SECONDS = 0.02, 0.3


@dataclass(eq=False)
class MembershipHandlers:
    studio: StudioAccess
    store: StateFile
    network: NetworkDriver
    config: Config
    membership: MachineKeyWatcher | None

    @handles(ReadMembership)
    async def read_membership(self, _: ReadMembership) -> NodeMembership:
        if self.membership:
            await self.membership.refresh()
        settings, config = self.network.host.settings, self.config
        return NodeMembership(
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

    @handles(ListMemberAddresses)
    async def list_member_addresses(self, _: ListMemberAddresses) -> dict[str, tuple[str, int]]:
        found = {name: member.peer.address for name, member in self.network.host.members.items()}
        return {
            name: each for name, each in found.items() if isinstance(each, tuple) and len(each) == 2
        }

    @handles(AwaitHost)
    async def await_host(self, request: AwaitHost) -> bool:
        give_up_at, has_answered = self.studio.timeline.now() + _AWAIT_HOST_TIMEOUT, False
        while self.studio.timeline.now() < give_up_at:
            if theirs := self.studio.graph.directories.get(request.name):
                with contextlib.suppress(MsnetError):
                    await self.studio.ask(request.name, AwaitSettled())
                    has_answered = True
                    if self.membership and await self.membership.greet_missing_hosts():
                        await asyncio.sleep(_GREETING_SECONDS)
                    own = self.studio.router.own
                    is_same_scene = (theirs.cue or NO_SCENE_CHANGE) == (own.cue or NO_SCENE_CHANGE)
                    if theirs.show == own.show and is_same_scene:
                        break
            await asyncio.sleep(_POLL_SECONDS)
        await self.studio.settle()
        return has_answered
