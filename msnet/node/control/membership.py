"""Requests of `msnet invite`, `join` and `leave`."""

import asyncio
import contextlib

from msnet.control import requests
from msnet.control.replies import NodeMembership
from msnet.errors import MsnetError
from msnet.model.scene_change import NO_SCENE_CHANGE
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet_protocol.units import SECOND

_MEETING_TIME = 10 * SECOND
_LOOK_SECONDS, _GREETING_SECONDS = 0.02, 0.3


@handles(requests.ReadMembership)
async def read_membership(node: RunningNode, _: requests.ReadMembership) -> NodeMembership:
    if node.membership:
        await node.membership.refresh()
    settings, config = node.network.host.settings, node.config
    return NodeMembership(
        node.name,
        settings.key,
        config.uses_machine_key,
        settings.studio,
        config.studio,
        config.interface,
        node.network.transport.describe().get("port"),
        node.store.state.known_hosts,
        node.membership.problem if node.membership else "",
    )


@handles(requests.ListMemberAddresses)
async def list_member_addresses(
    node: RunningNode, _: requests.ListMemberAddresses
) -> dict[str, tuple[str, int]]:
    found = {name: member.peer.address for name, member in node.network.host.members.items()}
    return {
        name: each for name, each in found.items() if isinstance(each, tuple) and len(each) == 2
    }


@handles(requests.AwaitHost)
async def await_host(node: RunningNode, request: requests.AwaitHost) -> bool:
    give_up_at, has_answered = node.timeline.now() + _MEETING_TIME, False
    while node.timeline.now() < give_up_at:
        if theirs := node.graph.directories.get(request.name):
            with contextlib.suppress(MsnetError):
                await node.ask(request.name, requests.AwaitSettled())
                has_answered = True
                if node.membership and await node.membership.greet_the_rest():
                    await asyncio.sleep(_GREETING_SECONDS)
                own = node.router.own
                if (theirs.show, theirs.cue or NO_SCENE_CHANGE) == (
                    own.show,
                    own.cue or NO_SCENE_CHANGE,
                ):
                    break
        await asyncio.sleep(_LOOK_SECONDS)
    await node.settle()
    return has_answered
