"""Read-only requests about hosts, clients and counters."""

import dataclasses
import time
from dataclasses import dataclass

import msgspec

from msnet.control import replies
from msnet.control.request import handles
from msnet.control.requests.status import (
    AwaitChangesAppliedRequest,
    ListHostsRequest,
    ListNearbyNonMembersRequest,
    ListStudioRequest,
    PingRequest,
    ReadStatsRequest,
    ResolveClientAddressRequest,
)
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.model.address import host_of, last_name, unescape
from msnet.model.directory import PatchConnection
from msnet.model.graph import StudioGraph
from msnet.model.nearby import NearbyNonMemberReport
from msnet.model.steps import Steps
from msnet.network.driver import NetworkDriver
from msnet.network.missed_cues import MissedCueReporter
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.control.activity import counts_of
from msnet.show.store.replica import ShowReplica
from msnet.state.state_file import NodeStateFile
from msnet.system import priority
from msnet.system.config import NodeConfig
from msnet.system.slices import in_slices
from msnet_protocol.release import VERSION


@dataclass(eq=False)
class StatusRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    drivers: DriverManager
    midi: SystemMidiDriver
    network: NetworkDriver
    config: NodeConfig
    missed_cues: MissedCueReporter
    started_at: int
    replica: ShowReplica

    @handles(PingRequest)
    async def ping(self, _: PingRequest) -> None:
        """Do nothing: the reply shows that the node is alive."""

    @handles(AwaitChangesAppliedRequest)
    async def settle(self, _: AwaitChangesAppliedRequest) -> None:
        await self.studio.settle()

    @handles(ListHostsRequest)
    async def list_hosts(self, _: ListHostsRequest) -> list[replies.HostListEntry]:
        show = self.network.transport.show
        others = [
            replies.HostListEntry(
                name, False, show(peer.address), peer.clock.round_trip, peer.release
            )
            for name, (peer, _) in sorted(self.network.host.members.items())
            if name in self.studio.graph.directories
        ]
        return [replies.HostListEntry(self.studio.name, True, None, None, VERSION), *others]

    @handles(ListNearbyNonMembersRequest)
    async def list_nearby(self, _: ListNearbyNonMembersRequest) -> list[NearbyNonMemberReport]:
        return sorted(self.network.nearby(), key=lambda each: (each.name.casefold(), each.address))

    @handles(ResolveClientAddressRequest)
    async def find(self, request: ResolveClientAddressRequest) -> str:
        return await self.studio.find(request.address)

    @handles(ListStudioRequest)
    async def list_studio(self, request: ListStudioRequest) -> replies.StudioListing:
        return await in_slices(_listing(self.studio.graph, request.with_hidden))

    @handles(ReadStatsRequest)
    async def read_stats(self, _: ReadStatsRequest) -> replies.NodeStats:
        host, now, system = self.network.host, self.studio.timeline.now(), self.midi.system
        transport = {"kind": self.config.transport} | self.network.transport.describe()
        midi = {"system": system and system.name, "problem": ""}
        if error := self.midi.error:
            midi |= {"problem": error.cause, "remedy": error.remedy}
        return replies.NodeStats(
            name=self.studio.name,
            studio=host.settings.studio,
            profile=self.config.profile,
            compensation_us=host.settings.profile.compensation,
            keyed=host.settings.key is not None,
            uptime_s=round((now - self.started_at) / 1e6, 1),
            cpu_s=time.process_time(),
            realtime=priority.is_raised(),
            transport=msgspec.convert(transport, replies.NetworkTransportStats),
            midi=msgspec.convert(
                midi | (system.describe() if system else {}), replies.MidiSystemStatus
            ),
            peers={name: self._peer_stats(name) for name in host.counters},
            bridges=self.drivers.describe_bridges(),
            strangers=self._excluded_hosts(),
            packets_refused=dict(host.refused),
            events_dropped=dict(self.studio.kernel.context.dropped),
            events_pending=self.studio.timeline.pending,
            clients=counts_of(self.studio),
            store_problem=self.store.problem or self.replica.problem or msgspec.UNSET,
            lost_cues=self.missed_cues.recently_lost() or msgspec.UNSET,
        )

    def _excluded_hosts(self) -> list[replies.NonMemberNodeReport]:
        """List the nodes that are seen or expected on the network, but are not in the studio."""
        found = {(each.reason, each.address): each.studio for each in self.network.nearby()}
        for reason, address, detail in self.network.host.excluded_nodes(self.studio.timeline.now()):
            found[reason, address] = detail
        return [replies.NonMemberNodeReport(*key, detail) for key, detail in found.items()]

    def _peer_stats(self, name: str) -> replies.PeerStats:
        host = self.network.host
        counters, member = host.counters[name], host.members.get(name)
        counts = {
            field.name: getattr(counters, field.name) for field in dataclasses.fields(counters)
        }
        stats = replies.PeerStats(**counts, present=member is not None)
        if member:
            peer, link = member
            stats.round_trip_us = peer.clock.round_trip
            stats.worst_transit_us = peer.clock.worst_transit
            stats.drift_ppm = round(peer.clock.drift * 1e6)
            stats.delay_us = link.sender().delay
            now, show = self.studio.timeline.now(), self.network.transport.show
            margins = (lane.receiver.margin(now) for lane in link.lanes.values())
            stats.margin_us = min((each for each in margins if each is not None), default=None)
            stats.paths = [
                replies.NetworkPathStats(path.network, show(path.address), path.is_up(now))
                for path in sorted(peer.paths.all, key=lambda path: path.network)
                if path.is_proven
            ]
        return stats


def _listing(graph: StudioGraph, with_hidden: bool) -> Steps[replies.StudioListing]:
    listing, members = replies.StudioListing([], [], []), graph.members.copy()
    for address in sorted(members):
        m = members[address]
        if not with_hidden and graph.is_hidden(address):
            pass
        elif m.role == "folder":
            listing.folders.append(replies.FolderListEntry(address, m.hidden))
        else:
            described = m.role, m.sends, m.receives, m.component, m.signature
            label = m.label or unescape(last_name(address))
            listing.clients.append(
                replies.ClientListEntry(address, host_of(address), *described, label)
            )
        yield
    for source in sorted(graph.sources):
        for connection in sorted(graph.leaving(source), key=lambda each: each.destination):
            if with_hidden or not any(map(graph.is_hidden, connection.ends)):
                listing.connections.append(_listed(connection, graph))
            yield
    return listing


def _listed(connection: PatchConnection, graph: StudioGraph) -> replies.ConnectionListEntry:
    is_joined = graph.is_active(connection)
    problem = graph.problem_of(connection) if is_joined else None
    return replies.ConnectionListEntry.of(connection, is_joined and not problem, problem)
