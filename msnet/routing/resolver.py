"""Which connections hold in an era.

A host's directory follows a change of scene some milliseconds late, and never goes back. Until it
has, and for the events of an earlier era, the stored scene stands in for it.
"""

from typing import NamedTuple

from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.source_routes import RouteSpecs
from msnet.model.address import host_of
from msnet.model.directory import Connection, Directory
from msnet.model.graph import StudioGraph
from msnet.model.route_spec import RouteSpec
from msnet.model.scene_change import SceneChange
from msnet.model.state import MainConnections
from msnet.model.steps import Steps


class BorrowedConnections(NamedTuple):
    """What a spare borrows of its main."""

    main: str
    patch: MainConnections
    group: tuple[str, ...]  # the main and all its spares
    hosts: frozenset[str]  # that know of the spare, and so will not play both


class RouteResolver:
    def __init__(self, graph: StudioGraph, own_host: str) -> None:
        self.loans: dict[str, BorrowedConnections] = {}  # by spare
        self._graph = graph
        self._own_host = own_host

    def specs(self, source: str, epoch: RouteEpoch) -> Steps[RouteSpecs]:
        specs = yield from self.own_reach(source, epoch)
        if loan := self.loans.get(source):
            borrowed = yield from self.borrowed_reach(source, loan, epoch)
            specs |= {end: each for end, each in borrowed.items() if host_of(end) in loan.hosts}
        members = self._graph.members
        return {
            (host_of(address), member.id): spec._replace(surface=member.surface)
            for address, spec in specs.items()
            if (member := members.get(address))
        }

    def absent_reach(
        self, source: str, epoch: RouteEpoch, host: str, last_seen: Directory
    ) -> Steps[dict[str, RouteSpec]]:
        """The clients of a host that has gone, that the source would reach."""

        def leaving(point: str) -> list[Connection]:
            if host_of(point) != host:
                return self.leaving(point, epoch)
            held = [each for each in last_seen.connections.values() if each.source == point]
            return _in_epoch(point, held, last_seen.cue, epoch)

        members = {f"{host}:{path}": member for path, member in last_seen.members.items()}
        folders = {address for address, member in members.items() if member.role == "folder"}
        specs = yield from self._graph.reach(source, leaving, folders, members)
        return {a: c._replace(surface=members[a].surface) for a, c in specs.items() if a in members}

    def own_reach(self, source: str, epoch: RouteEpoch) -> Steps[dict[str, RouteSpec]]:
        return self._graph.reach(source, lambda point: self.leaving(point, epoch))

    def borrowed_reach(
        self, spare: str, loan: BorrowedConnections, epoch: RouteEpoch
    ) -> Steps[dict[str, RouteSpec]]:
        def leaving(point: str) -> list[Connection]:
            start = loan.main if point == spare else point
            if host_of(start) != host_of(loan.main):
                return self.leaving(point, epoch)
            copied = [each for each in loan.patch.connections if each.source == start]
            return _in_epoch(start, copied, loan.patch.cue, epoch)

        specs = yield from self._graph.reach(spare, leaving, loan.patch.folders)
        return {end: spec for end, spec in specs.items() if end not in loan.group}

    def leaving(self, point: str, epoch: RouteEpoch) -> list[Connection]:
        found, host = self._graph.leaving(point), host_of(point)
        directory = self._graph.directories.get(host)
        if not directory or not (directory.cue or host == self._own_host):
            return found  # it takes no part, or none yet
        return _in_epoch(
            point, found, None if directory.is_changing_scene else directory.cue, epoch
        )


def _in_epoch(
    point: str, found: list[Connection], cue: SceneChange | None, epoch: RouteEpoch
) -> list[Connection]:
    """`found` leave the point since that cue."""
    if cue == epoch.cue or not epoch.scene or host_of(point) not in epoch.scene.hosts:
        return found
    kept = {each.key: each for each in found if each.cut or not each.is_of_scenes}
    staged = {each.key: each for each in epoch.scene.leaving.get(point, ())}
    return list((staged | kept).values())
