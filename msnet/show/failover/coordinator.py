"""Keeps this host's failover groups up to date, both for its sources and its destinations."""

import logging

from msgspec.structs import replace

from msnet.kernel.client import KernelClient
from msnet.kernel.stages import Stage, StageRank
from msnet.model.address import host_of, path_of
from msnet.model.directory import ClientOrFolderEntry, Endpoint, PatchConnection
from msnet.model.state import FailoverMainConnections, NodeStateStore
from msnet.model.steps import Steps
from msnet.network.driver import NetworkDriver
from msnet.routing.address_cache import ClientAddressCache
from msnet.routing.router import RouteManager
from msnet.show.failover.group import FailoverGroup
from msnet.show.failover.heartbeats import FailoverHeartbeatSender
from msnet.show.failover.liveness import MemberLiveness
from msnet.show.failover.spare_routes import SpareSourceRoutes
from msnet.show.model.records import ActiveFailoverSource
from msnet.show.store.replica import ShowReplica
from msnet_protocol.lan.wire import HeartbeatKind
from msnet_protocol.units import SECOND

_MAX_FORMER_MAINS = 64
_LINGER_TIME = 2 * SECOND  # for a removed spare: until all hosts know, and its events are in

log = logging.getLogger(__name__)


class FailoverCoordinator:
    def __init__(
        self,
        router: RouteManager,
        network: NetworkDriver,
        replica: ShowReplica,
        store: NodeStateStore,
        names: ClientAddressCache,
    ) -> None:
        self.groups: dict[str, FailoverGroup] = {}  # by main. One with no spares left lingers
        self._router = router
        self._graph = router.graph
        self._network = network
        self._replica = replica
        self._store = store
        self._names = names
        self._spare_routes: dict[str, SpareSourceRoutes] = {}  # by spare
        self._spare_hosts: set[str] = set()  # other hosts on which a source stands by
        self._present_spares: set[tuple[str, str, ClientOrFolderEntry | None]] = set()
        self._regrouped_at: dict[str, int] = {}  # by main
        self._by_source: dict[Endpoint, FailoverGroup] = {}
        self._heartbeats = FailoverHeartbeatSender(router, network, self._on_heartbeat)
        network.on_heartbeat = self._on_heartbeat
        router.change_hooks.append(self._update)
        router.kernel.context.on_route_ended.append(self._end_route)

    def close(self) -> None:
        self._router.change_hooks.remove(self._update)
        self._heartbeats.close()

    def is_on_standby(self, address: str) -> bool:
        return any(address in c.members and address != c.playing for c in self.groups.values())

    def _update(self) -> Steps[None]:
        if not self._replica.show.groups and not self.groups:
            return
        for main in dict.fromkeys([*self._replica.show.groups, *self.groups]):
            self._update_group(main)
        self._set_stages()
        self._copy_patches()
        yield from self._route_to_spares()
        yield from self._route_spares()
        for group in list(self.groups.values()):
            yield from self._find_exemptions(group)
        clients = self._router.kernel.clients
        own = (clients.get(id) for host, id in self._by_source if host == self._router.host)
        self._heartbeats.follow({client: self._destinations_of(client) for client in own if client})

    def _update_group(self, main: str) -> None:
        timeline, members = self._router.timeline, self._graph.members
        if main not in self.groups:
            liveness = MemberLiveness(self._network.heard_at, self._heartbeats.request_from)
            self.groups[main] = FailoverGroup(
                main, self._router.kernel, liveness, self._on_takeover
            )
        group, spares = self.groups[main], self._replica.show.groups.get(main, [])
        if spares != group.spares:
            group.set_spares(spares)
            self._regrouped_at[main] = timeline.now()
            following = self._router.run_change_hooks()
            timeline.at(timeline.now() + _LINGER_TIME, self._router.steps.add, following)
        has_lingered = timeline.now() >= self._regrouped_at[main] + _LINGER_TIME

        def is_still_member(end: Endpoint, address: str) -> bool:
            holder = self._graph.member_by_id(*end)  # after a restart, another has that id
            is_same = not holder or holder.path == path_of(address)
            return is_same and (address in group.members or not has_lingered)

        group.sources = dict(each for each in group.sources.items() if is_still_member(*each))
        present = {a: (host_of(a), members[a].id) for a in group.members if a in members}
        group.follow(present, self._chosen_of(group))
        if has_lingered and not spares:
            del self.groups[main], self._regrouped_at[main]

    def _set_stages(self) -> None:
        groups = sorted(self.groups.values(), key=lambda group: bool(group.spares))
        earlier = self._by_source, self._spare_hosts
        self._by_source = {end: group for group in groups for end in group.sources}
        for group in groups:  # a spare that has left one group may be in another already
            ends = (end for end, address in group.sources.items() if address in group.members)
            self._by_source |= dict.fromkeys(ends, group)
        hosts = {host_of(each) for c in groups for each in c.members if each != c.playing}
        self._spare_hosts = hosts - {self._router.host}
        if (self._by_source, self._spare_hosts) != earlier:
            self._router.kernel.set_route_stage(self, StageRank.GATE, self._stage_for)

    def _stage_for(self, source: Endpoint, destination: Endpoint) -> Stage | None:
        """Return the gate for a main or a spare, or for an unknown source that may be one."""
        if group := self._by_source.get(source):
            return lambda event: not group.admits(source, destination[1], event)
        if source[0] in self._spare_hosts and not self._names.knows(source):
            return lambda event: not self._names.knows(source)
        return None

    def _end_route(self, source: Endpoint, destination: Endpoint) -> None:
        if group := self._by_source.get(source):
            group.handle_route_end(source, destination[1])

    def _chosen_of(self, group: FailoverGroup) -> str:
        choice = self._replica.show.get(
            ActiveFailoverSource, ActiveFailoverSource(group.main, "").key
        )
        return choice.playing if choice and choice.playing in group.members else group.main

    def _copy_patches(self) -> None:
        """Store a copy of each main's connections, since the host that holds them may die."""
        old = self._store.state.main_patches
        mains = self._replica.show.groups
        new = {
            main: self._patch_of(main, old.get(main, FailoverMainConnections())) for main in mains
        }
        # An undo may bring back the spare of an absent host's main, and then it needs these.
        former = [m for m in old if m not in mains and host_of(m) not in self._graph.directories]
        kept = {main: old[main] for main in former[-_MAX_FORMER_MAINS:]} | new
        if kept != old:
            self._store.update(lambda state: replace(state, main_patches=kept))
        for main, patch in new.items():
            hosts = {host_of(each.destination) for each in patch.connections}
            self.groups[main].has_remote_destinations = bool(
                hosts - {self._router.host, host_of(main)}
            )

    def _patch_of(self, main: str, old: FailoverMainConnections) -> FailoverMainConnections:
        graph, host = self._graph, host_of(main)
        if not (directory := graph.directories.get(host)):
            return old
        found, points = list[PatchConnection](), [main]
        for point in points:
            for each in [c for c in graph.leaving(point) if not self._is_tool_tap(c)]:
                found.append(each)
                onward = graph.other_side(each.destination)
                if onward and host_of(onward) == host and onward not in points:
                    points.append(onward)
        if main not in graph.members:  # a program's own taps have gone with it, so keep our copy
            taps = [each for each in old.connections if each.temporary]
            found = [each for each in found if not each.temporary] + taps
        folders = sorted({point.removesuffix("/") for point in points[1:]})
        return FailoverMainConnections(found, folders, directory.cue)

    def _is_tool_tap(self, connection: PatchConnection) -> bool:
        """Return whether it is a tap of `monitor` or `record`, which no spare takes over."""
        listener = self._graph.members.get(connection.destination)
        return connection.temporary and listener is not None and listener.role == "tool"

    def _route_to_spares(self) -> Steps[None]:
        """Reroute whatever plays to a main, if its spares have changed, come or gone."""
        graph, groups = self._graph, self._replica.show.groups
        earlier = graph.spares
        graph.spares = {main: tuple(s.spare for s in group) for main, group in groups.items()}
        present = {
            (main, spare, graph.members.get(spare))
            for main, spares in graph.spares.items()
            for spare in spares
        }
        if (earlier, self._present_spares) != (graph.spares, present):
            self._present_spares = present
            mains = earlier.keys() | graph.spares.keys()
            yield from self._router.reroute({c.source for m in mains for c in graph.arriving(m)})

    def _route_spares(self) -> Steps[None]:
        """Route each spare as its main is routed, to the hosts that know of the spare."""
        resolver, directories = self._router.resolver, self._graph.directories
        digest = self._replica.show.digest
        informed = {self._router.host, *(h for h, d in directories.items() if d.show == digest)}
        old, new = self._spare_routes, {}
        for main, group in self.groups.items():
            for spare in group.members[1:]:
                is_same = spare in old and old[spare].main == main
                hosts = informed | (directories.keys() & old[spare].hosts if is_same else set())
                patch = self._store.state.main_patches.get(main, FailoverMainConnections())
                new[spare] = SpareSourceRoutes(
                    self._router, spare, main, patch, group.members, frozenset(hosts)
                )
        self._spare_routes = new
        resolver.extra_reach = {spare: each.reach_on_informed_hosts for spare, each in new.items()}
        yield from self._router.reroute(old.keys() | new.keys())

    def _find_exemptions(self, group: FailoverGroup) -> Steps[None]:
        resolver, epoch = self._router.resolver, self._router.kernel.context.epochs.current
        taps = filter(self._is_tool_tap, self._graph.leaving(group.main))
        heard = {(group.main, end) for end in (*group.members, *(tap.destination for tap in taps))}
        for spare in group.members[1:]:
            own = yield from resolver.own_reach(spare, epoch)
            borrowed = yield from self._spare_routes[spare].reach(epoch)
            heard |= {(spare, end) for end in own.keys() - borrowed.keys()}
        for former in set(group.sources.values()).difference(group.members):
            heard |= {(former, end) for end in (yield from resolver.own_reach(former, epoch))}
        clients = ((source, self._router.client_at(end)) for source, end in heard)
        of_former = {each for each in group.exempt if each[0] not in group.members}
        group.exempt = of_former | {(source, client.id) for source, client in clients if client}

    def _destinations_of(self, client: KernelClient) -> set[Endpoint]:
        taps = filter(self._is_tool_tap, self._graph.leaving(client.address))
        tools = {(host_of(t.destination), self._graph.members[t.destination].id) for t in taps}
        return set(client.routes.destinations) - tools

    def _on_heartbeat(self, source: Endpoint, date: int, kind: int) -> None:
        if kind == HeartbeatKind.REQUEST:
            self._heartbeats.stop_resting()
        elif group := self._by_source.get(source):
            group.handle_heartbeat(source, date, kind)

    def _on_takeover(self, group: FailoverGroup, failed: str, how: str) -> None:
        log.warning("%s %s: %s has taken over", failed, how, group.playing)
        self._replica.apply_now(ActiveFailoverSource(group.main, group.playing, f"{failed} {how}"))
