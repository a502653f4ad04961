"""Requests that only look."""

import dataclasses
import time

import msgspec

from msnet.control import replies, requests
from msnet.model.address import host_of, last_name, unescape
from msnet.model.directory import Connection
from msnet.model.graph import StudioGraph
from msnet.model.nearby import NearbyHost
from msnet.model.steps import Steps
from msnet.node.control.table import handles
from msnet.node.control.watching import counts_of
from msnet.node.node import RunningNode
from msnet.system import priority
from msnet.system.slices import in_slices
from msnet_protocol.release import VERSION


@handles(requests.Ping)
async def ping(node: RunningNode, _: requests.Ping) -> None:
    """The reply is the answer."""


@handles(requests.AwaitSettled)
async def settle(node: RunningNode, _: requests.AwaitSettled) -> None:
    await node.settle()


@handles(requests.ListHosts)
async def list_hosts(node: RunningNode, _: requests.ListHosts) -> list[replies.ListedHost]:
    show = node.network.transport.show
    others = [
        replies.ListedHost(name, False, show(peer.address), peer.clock.round_trip, peer.release)
        for name, (peer, _) in sorted(node.network.host.members.items())
        if name in node.graph.directories
    ]
    return [replies.ListedHost(node.name, True, None, None, VERSION), *others]


@handles(requests.ListNearby)
async def list_nearby(node: RunningNode, _: requests.ListNearby) -> list[NearbyHost]:
    return sorted(node.network.nearby(), key=lambda each: (each.name.casefold(), each.address))


@handles(requests.FindAddress)
async def find(node: RunningNode, request: requests.FindAddress) -> str:
    return await node.find(request.address)


@handles(requests.ListStudio)
async def list_studio(node: RunningNode, request: requests.ListStudio) -> replies.StudioListing:
    return await in_slices(_listing(node.graph, request.with_hidden))


def _listing(graph: StudioGraph, with_hidden: bool) -> Steps[replies.StudioListing]:
    listing, members = replies.StudioListing([], [], []), graph.members.copy()
    for address in sorted(members):
        m = members[address]
        if not with_hidden and graph.is_hidden(address):
            pass
        elif m.role == "folder":
            listing.folders.append(replies.ListedFolder(address, m.hidden))
        else:
            described = m.role, m.sends, m.receives, m.component, m.signature
            label = m.label or unescape(last_name(address))
            listing.clients.append(
                replies.ListedClient(address, host_of(address), *described, label)
            )
        yield
    for source in sorted(graph.sources):
        for connection in sorted(graph.leaving(source), key=lambda each: each.destination):
            if with_hidden or not any(map(graph.is_hidden, connection.ends)):
                listing.connections.append(_listed(connection, graph))
            yield
    return listing


def _listed(connection: Connection, graph: StudioGraph) -> replies.ListedConnection:
    is_joined = graph.is_active(connection)
    problem = graph.problem_of(connection) if is_joined else None
    return replies.ListedConnection.of(connection, is_joined and not problem, problem)


@handles(requests.ReadLog)
async def read_log(node: RunningNode, request: requests.ReadLog) -> replies.LogExtract:
    ring = node.studio_log.writers[request.ring].ring
    return await node.disk.run(ring.extract, request.place, request.since, request.until)


@handles(requests.ReadStats)
async def read_stats(node: RunningNode, _: requests.ReadStats) -> replies.NodeStats:
    host, now, system = node.network.host, node.timeline.now(), node.midi.system
    transport = {"kind": node.config.transport} | node.network.transport.describe()
    midi = {"system": system and system.name, "problem": ""}
    if error := node.midi.error:
        midi |= {"problem": error.cause, "remedy": error.remedy}
    return replies.NodeStats(
        name=node.name,
        studio=host.settings.studio,
        profile=node.config.profile,
        compensation_us=host.settings.profile.compensation,
        keyed=host.settings.key is not None,
        uptime_s=round((now - node.started_at) / 1e6, 1),
        cpu_s=time.process_time(),
        realtime=priority.is_raised(),
        transport=msgspec.convert(transport, replies.TransportStats),
        midi=msgspec.convert(midi | (system.describe() if system else {}), replies.MidiStats),
        peers={name: _peer_stats(node, name) for name in host.counters},
        bridges=node.drivers.describe_bridges(),
        strangers=_strangers(node),
        packets_refused=dict(host.refused),
        events_dropped=dict(node.kernel.context.dropped),
        events_pending=node.timeline.pending,
        clients=counts_of(node),
        store_problem=node.store.problem or node.show.replica.problem or msgspec.UNSET,
        lost_cues=node.missed_cues.lost_lately() or msgspec.UNSET,
    )


def _strangers(node: RunningNode) -> list[replies.ExcludedHost]:
    """Every node that is heard or missed, and does not play here."""
    found = {(each.reason, each.address): each.studio for each in node.network.nearby()}
    for reason, address, detail in node.network.host.strangers(node.timeline.now()):
        found[reason, address] = detail
    return [replies.ExcludedHost(*key, detail) for key, detail in found.items()]


def _peer_stats(node: RunningNode, name: str) -> replies.PeerStats:
    host = node.network.host
    counters, member = host.counters[name], host.members.get(name)
    counts = {field.name: getattr(counters, field.name) for field in dataclasses.fields(counters)}
    stats = replies.PeerStats(**counts, present=member is not None)
    if member:
        peer, link = member
        stats.round_trip_us = peer.clock.round_trip
        stats.worst_transit_us = peer.clock.worst_transit
        stats.drift_ppm = round(peer.clock.drift * 1e6)
        stats.delay_us = link.sender().delay
        now, show = node.timeline.now(), node.network.transport.show
        margins = (lane.receiver.margin(now) for lane in link.lanes.values())
        stats.margin_us = min((each for each in margins if each is not None), default=None)
        stats.paths = [
            replies.PathStats(path.network, show(path.address), path.is_up(now))
            for path in sorted(peer.paths.all, key=lambda path: path.network)
            if path.is_proven
        ]
    return stats
