"""The measurements that `msnet doctor` asks a node to make."""

import asyncio

from msnet.control import requests
from msnet.control.replies import Diagnostics, LinkDiagnostics
from msnet.errors import MsnetError
from msnet.model.percentiles import percentile
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet_netdriver import interfaces
from msnet_protocol.units import MS, SECOND

_ROUNDS, _ROUND_TIME = 50, 50 * MS
_HELLO_OVERDUE = 2200 * MS  # two HELLOs, and less than the examination takes


@handles(requests.RunDiagnostics)
async def examine(node: RunningNode, _: requests.RunDiagnostics) -> Diagnostics:
    host, transport = node.network.host, node.network.transport
    for address in transport.broadcast_addresses():
        host.greet(address)  # whoever answers only to this is out of multicast's reach
    timer_errors = await _probe_and_time(node)
    stores = await node.ask_all(dict.fromkeys(node.graph.directories, requests.CheckStore()))
    if node.membership:
        await node.membership.refresh()
    now = node.timeline.now()
    joined = node.membership and node.membership.in_force
    has_peers = node.config.peer or (joined and joined.peers)
    expects_multicast = node.config.transport == "udp" and not has_peers
    usable = [name for name in transport.describe()["interfaces"] if interfaces.is_running(name)]
    return Diagnostics(
        [n for n in usable if node.config.interface or not interfaces.is_loopback_only([n])],
        is_deaf_to_itself=expects_multicast and now - host.heard_itself_at > _HELLO_OVERDUE,
        unheard_hosts=[
            name
            for name, member in host.members.items()
            if expects_multicast and now - member.peer.hello_heard_at > _HELLO_OVERDUE
        ],
        timer_error_us=percentile(timer_errors, 50),
        links={
            name: LinkDiagnostics(
                percentile(peer.clock.recent_round_trips(_ROUNDS), 90) // 2,
                link.sender().compensation.value,
            )
            for name, (peer, link) in host.members.items()
            if host.settings.profile.compensation and not host.settings.profile.follows_jitter
        },
        store_problems=[each for each in stores.values() if each and isinstance(each, str)],
        key_problem=node.membership.problem if node.membership else "",
        log_problem=node.studio_log.problem,
        left_out=[
            *(f"the folder {f.path}: {why}" for f, why in node.patch.folders_left_out.items()),
            *(f"the connection {c}: {why}" for c, why in node.patch.connections_left_out.items()),
            *(f"the component {path}: {why}" for path, why in node.rack.dormant.items()),
        ],
        refused_directories=node.network.refused_directories,
        troubles=[
            *(trouble for member in node.graph.members.values() for trouble in member.troubles),
            *node.drivers.absent.values(),
            *node.midi.left_out.values(),
        ],
    )


async def _probe_and_time(node: RunningNode) -> list[int]:
    """Returns how late the timer was each time."""
    timeline, errors = node.timeline, []
    for _ in range(_ROUNDS):
        for member in node.network.host.members.values():
            member.peer.probe_soon()
        node.network.wake()
        date = timeline.now() + _ROUND_TIME // 2
        timeline.at(date, lambda due: errors.append(timeline.now() - due), date)
        await asyncio.sleep(_ROUND_TIME / SECOND)
    return errors


@handles(requests.CheckStore)
async def check_store(node: RunningNode, _: requests.CheckStore) -> str:
    try:
        await node.show.replica.store()
        await node.store.save()
    except MsnetError as error:
        return str(error)
    return ""
