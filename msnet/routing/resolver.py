"""Which connections hold in an era.

A host's directory follows a change of scene some milliseconds late, and never goes back. Until it
has, and for the events of an earlier era, the stored scene stands in for it.
"""

from typing import NamedTuple

from msnet.kernel.epochs import Era
from msnet.kernel.source_routes import Courses
from msnet.model.address import host_of
from msnet.model.directory import Connection, Directory
from msnet.model.graph import Graph
from msnet.model.route_spec import Course
from msnet.model.scene_change import Cue
from msnet.model.state import MainPatch
from msnet.model.steps import Steps


class Loan(NamedTuple):
    """What a spare borrows of its main."""

    main: str
    patch: MainPatch
    cast: tuple[str, ...]  # the main and all its spares
    hosts: frozenset[str]  # that know of the spare, and so will not play both


class Outlook:
    def __init__(self, graph: Graph, own_host: str) -> None:
        self.loans: dict[str, Loan] = {}  # by spare
        self._graph = graph
        self._own_host = own_host

    def courses(self, source: str, era: Era) -> Steps[Courses]:
        courses = yield from self.own_reach(source, era)
        if loan := self.loans.get(source):
            borrowed = yield from self.borrowed_reach(source, loan, era)
            courses |= {end: each for end, each in borrowed.items() if host_of(end) in loan.hosts}
        members = self._graph.members
        return {
            (host_of(address), member.id): course._replace(surface=member.surface)
            for address, course in courses.items()
            if (member := members.get(address))
        }

    def absent_reach(
        self, source: str, era: Era, host: str, last_seen: Directory
    ) -> Steps[dict[str, Course]]:
        """The clients of a host that has gone, that the source would reach."""

        def leaving(point: str) -> list[Connection]:
            if host_of(point) != host:
                return self.leaving(point, era)
            held = [each for each in last_seen.connections.values() if each.source == point]
            return _in_era(point, held, last_seen.cue, era)

        members = {f"{host}:{path}": member for path, member in last_seen.members.items()}
        folders = {address for address, member in members.items() if member.role == "folder"}
        courses = yield from self._graph.reach(source, leaving, folders, members)
        return {
            a: c._replace(surface=members[a].surface) for a, c in courses.items() if a in members
        }

    def own_reach(self, source: str, era: Era) -> Steps[dict[str, Course]]:
        return self._graph.reach(source, lambda point: self.leaving(point, era))

    def borrowed_reach(self, spare: str, loan: Loan, era: Era) -> Steps[dict[str, Course]]:
        def leaving(point: str) -> list[Connection]:
            start = loan.main if point == spare else point
            if host_of(start) != host_of(loan.main):
                return self.leaving(point, era)
            copied = [each for each in loan.patch.connections if each.source == start]
            return _in_era(start, copied, loan.patch.cue, era)

        courses = yield from self._graph.reach(spare, leaving, loan.patch.folders)
        return {end: course for end, course in courses.items() if end not in loan.cast}

    def leaving(self, point: str, era: Era) -> list[Connection]:
        found, host = self._graph.leaving(point), host_of(point)
        directory = self._graph.directories.get(host)
        if not directory or not (directory.cue or host == self._own_host):
            return found  # it takes no part, or none yet
        return _in_era(point, found, None if directory.is_changing_scene else directory.cue, era)


def _in_era(point: str, found: list[Connection], cue: Cue | None, era: Era) -> list[Connection]:
    """`found` leave the point since that cue."""
    if cue == era.cue or not era.scene or host_of(point) not in era.scene.hosts:
        return found
    kept = {each.key: each for each in found if each.cut or not each.is_of_scenes}
    staged = {each.key: each for each in era.scene.leaving.get(point, ())}
    return list((staged | kept).values())
