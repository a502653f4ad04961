"""The routes that a spare gets from its main's connections."""

from dataclasses import dataclass

from msnet.kernel.epochs import RouteEpoch
from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.state import FailoverMainConnections
from msnet.model.steps import Steps
from msnet.routing.resolver import Reach
from msnet.routing.router import RouteManager


@dataclass
class SpareSourceRoutes:
    """The destinations of one spare, which are those of its main."""

    router: RouteManager
    spare: str
    main: str
    patch: FailoverMainConnections
    group: tuple[str, ...]  # the main and all its spares
    hosts: frozenset[str]  # that know of the spare, and so will not play both

    def reach(self, epoch: RouteEpoch) -> Steps[Reach]:
        def leaving(point: str) -> list[PatchConnection]:
            start = self.main if point == self.spare else point
            if host_of(start) != host_of(self.main):
                return self.router.resolver.leaving(point, epoch)
            copied = [each for each in self.patch.connections if each.source == start]
            return epoch.connections(start, copied, self.patch.cue)

        specs = yield from self.router.resolver.reach(self.spare, leaving, self.patch.folders)
        return {end: spec for end, spec in specs.items() if end not in self.group}

    def reach_on_informed_hosts(self, epoch: RouteEpoch) -> Steps[Reach]:
        specs = yield from self.reach(epoch)
        return {end: spec for end, spec in specs.items() if host_of(end) in self.hosts}
