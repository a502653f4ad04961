"""The measurements that `msnet doctor` asks a node to make."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, Any

from msnet.model.percentiles import percentile
from msnet.node.commands.registry import Scope, command
from msnet_netdriver import interfaces
from msnet_protocol.units import MS, SECOND

if TYPE_CHECKING:
    from msnet.node.node import Node

_ROUNDS, _ROUND_TIME = 50, 50 * MS
_HELLO_OVERDUE = 2200 * MS  # two HELLOs, and less than the examination takes


@command(Scope.LOCAL)
async def examine(node: Node) -> dict[str, Any]:
    host, endpoint, timeline = node.network.host, node.network.endpoint, node.kernel.timeline
    for address in endpoint.transport.broadcast_addresses():
        host.greet(address)  # whoever answers only to this is out of multicast's reach
    timer_errors = []
    for _ in range(_ROUNDS):
        for member in host.members.values():
            member.peer.probe_soon()
        endpoint.wake()
        date = timeline.now() + _ROUND_TIME // 2
        timeline.call_at(date, lambda due: timer_errors.append(timeline.now() - due), date)
        await asyncio.sleep(_ROUND_TIME / SECOND)
    now, described = timeline.now(), endpoint.transport.describe()
    expects_multicast = node.config.transport == "udp" and not node.config.peer
    usable = [name for name in described["interfaces"] if interfaces.is_running(name)]
    return {
        "interfaces": [
            n for n in usable if node.config.interface or not interfaces.is_loopback_only([n])
        ],
        "is_deaf_to_itself": expects_multicast and now - host.heard_itself_at > _HELLO_OVERDUE,
        "unheard_hosts": [
            name
            for name, member in host.members.items()
            if expects_multicast and now - member.peer.hello_heard_at > _HELLO_OVERDUE
        ],
        "timer_error_us": percentile(timer_errors, 50),
        "links": {
            name: {
                "transit_us": percentile(peer.clock.recent_round_trips(_ROUNDS), 90) // 2,
                "compensation_us": link.sender.compensation.value,
            }
            for name, (peer, link, _) in host.members.items()
            if not host.settings.profile.follows_jitter
        },
    }
