"""Works out a source's routes from the graph, as they are in a given epoch."""

from collections.abc import Callable, Collection

from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.source_routes import RouteSpecs
from msnet.model.address import host_of
from msnet.model.directory import HostClientDirectory, PatchConnection
from msnet.model.graph import Leaving, StudioGraph
from msnet.model.route_spec import RouteSpec
from msnet.model.steps import Steps

Reach = dict[str, RouteSpec]  # by the address of each destination


class RouteResolver:
    """A search for the final destinations of a source, and the route spec of each."""

    def __init__(self, graph: StudioGraph, own_host: str) -> None:
        self.extra_reach: dict[str, Callable[[RouteEpoch], Steps[Reach]]] = {}  # by source
        self._graph = graph
        self._own_host = own_host

    def specs(self, source: str, epoch: RouteEpoch) -> Steps[RouteSpecs]:
        specs = yield from self.own_reach(source, epoch)
        if extra := self.extra_reach.get(source):
            specs |= yield from extra(epoch)
        members = self._graph.members
        return {
            (host_of(address), member.id): spec._replace(
                surface=member.surface,
                clock_offset=member.clock_offset,
                is_to_tool=member.role == "tool",
            )
            for address, spec in specs.items()
            if (member := members.get(address))
        }

    def absent_reach(
        self, source: str, epoch: RouteEpoch, host: str, last_seen: HostClientDirectory
    ) -> Steps[Reach]:
        """Find the clients that the source would reach on a host that has gone."""

        def leaving(point: str) -> list[PatchConnection]:
            if host_of(point) != host:
                return self.leaving(point, epoch)
            held = [each for each in last_seen.connections.values() if each.source == point]
            return epoch.connections(point, held, last_seen.cue)

        members = {f"{host}:{path}": member for path, member in last_seen.members.items()}
        folders = {address for address, member in members.items() if member.role == "folder"}
        specs = yield from self.reach(source, leaving, folders, members)
        return {a: c._replace(surface=members[a].surface) for a, c in specs.items() if a in members}

    def own_reach(self, source: str, epoch: RouteEpoch) -> Steps[Reach]:
        return self.reach(source, lambda point: self.leaving(point, epoch))

    def reach(
        self,
        source: str,
        leaving: Leaving,
        gone_folders: Collection[str] = (),
        gone_clients: Collection[str] = (),
    ) -> Steps[Reach]:
        """Search as `StudioGraph.reach` does. A spare gets all that its main would, if present."""
        spares = self._graph.spares
        named = {*gone_clients, *spares} if gone_clients else spares
        specs = yield from self._graph.reach(source, leaving, gone_folders, named)
        for main in spares.keys() & specs.keys() if spares else ():
            if source != main and source not in spares[main]:
                of_main = specs[main]
                specs |= {
                    s: specs[s].joined(of_main) if s in specs else of_main for s in spares[main]
                }
        return specs

    def leaving(self, point: str, epoch: RouteEpoch) -> list[PatchConnection]:
        found, host = self._graph.leaving(point), host_of(point)
        directory = self._graph.directories.get(host)
        if not directory or not (directory.cue or host == self._own_host):
            return found  # that host takes no part in scenes, or not yet
        return epoch.connections(point, found, directory.settled_cue)
