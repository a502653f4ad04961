"""The whole studio's graph, and where an event goes in it.

A message must cross each connection at most once, and reach each destination at most once.
A shortest-path search visits each point once for each sort of event, so it obeys that rule,
and it also finds the shortest delay where several paths lead to one destination.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator

from msnet.model.address import host_of, is_inner_side
from msnet.model.directory import (
    ClientOrFolderEntry,
    ConnectionKey,
    DeviceProblem,
    Endpoint,
    HostClientDirectory,
    PatchConnection,
)
from msnet.model.filter import EVERYTHING, EventFilter, Mask, intern_mask, mask_of
from msnet.model.nearby import NearbyNonMemberReport
from msnet.model.route_spec import RouteSpec, RouteTiming
from msnet.model.steps import Steps
from msnet_protocol.lan.settings import PROFILES

Leaving = Callable[[str], list[PatchConnection]]  # the connections that leave a point
_NextHops = Callable[
    [str], Iterable[tuple[PatchConnection, str | None]]
]  # and where each goes on from
_Index = dict[
    str, dict[tuple[str, ConnectionKey], PatchConnection]
]  # by end; then by holder and key
_OUTPUTS = ("device", "port", "bridge", "map")
_NO_SETTINGS = EventFilter(no_settings=True)


class StudioGraph:
    """All hosts' directories, indexed. It changes in place, so a change costs only its size."""

    def __init__(self, network_delay: int = 0) -> None:
        self.network_delay = network_delay
        self.directories: dict[str, HostClientDirectory] = {}
        self.members: dict[str, ClientOrFolderEntry] = {}
        self.nearby: Callable[[], list[NearbyNonMemberReport]] = list  # for the advice in an error
        self.named_hosts: Counter[str] = Counter()  # by how many connections lead to each
        # What a scene or a spare may need at any moment, whether or not it is connected now
        self.reserved_sources: set[str] = set()
        self.reserved_destinations: set[str] = set()
        self.spares: dict[str, tuple[str, ...]] = {}  # by main: they receive all that it does
        self._by_id: dict[Endpoint, ClientOrFolderEntry] = {}
        self._leaving: _Index = {}
        self._arriving: _Index = {}

    # Changing

    def set_member(
        self, host: str, path: str, member: ClientOrFolderEntry | None
    ) -> ClientOrFolderEntry | None:
        """Set an entry, or remove it with None. Return the old one."""
        members, address = self.directories[host].members, f"{host}:{path}"
        old = members.get(path)
        if old and self._by_id.get((host, old.id)) is old:
            del self._by_id[host, old.id]
        if member:
            members[path] = self.members[address] = member
            self._by_id[host, member.id] = member
        elif old:
            del members[path], self.members[address]
        return old

    def set_connection(
        self, holder: str, key: ConnectionKey, connection: PatchConnection | None
    ) -> PatchConnection | None:
        """Set a connection, or remove it with None. Return the old one."""
        held, (source, destination, _) = self.directories[holder].connections, key
        old = held.get(key)
        if connection:
            held[key] = connection
        elif old:
            del held[key]
        for index, end in ((self._leaving, source), (self._arriving, destination)):
            if connection:
                index.setdefault(end, {})[holder, key] = connection
            elif old:
                del index[end][holder, key]
                if not index[end]:
                    del index[end]
        host = host_of(destination)
        self.named_hosts[host] += bool(connection) - bool(old)
        if not self.named_hosts[host]:
            del self.named_hosts[host]
        return old

    # Queries

    @property
    def connections(self) -> list[PatchConnection]:
        found: list[PatchConnection] = []
        for directory in self.directories.values():
            found += directory.connections.values()
        return found

    @property
    def sources(self) -> list[str]:
        """The points that some connection leaves."""
        return list(self._leaving)

    def member_by_id(self, host: str, client_id: int) -> ClientOrFolderEntry | None:
        return self._by_id.get((host, client_id))

    def leaving(self, point: str) -> list[PatchConnection]:
        return list(self._leaving.get(point, {}).values())

    def arriving(self, point: str) -> list[PatchConnection]:
        return list(self._arriving.get(point, {}).values())

    def stored(self, source: str, destination: str) -> PatchConnection | None:
        directory = self.directories.get(host_of(source))
        return directory.connections.get((source, destination, False)) if directory else None

    def is_source(self, address: str) -> bool:
        return address in self._leaving or address in self.reserved_sources

    def is_destination(self, address: str) -> bool:
        ends = self.with_main(address)
        return any(end in self._arriving or end in self.reserved_destinations for end in ends)

    def with_main(self, address: str) -> list[str]:
        """Return an address, and its main if it is a spare: it has that one's connections too."""
        return [address, *(main for main, spares in self.spares.items() if address in spares)]

    def reaching(self, point: str) -> list[PatchConnection]:
        """Return the connections by which events arrive at a point now."""
        found = (each for end in self.with_main(point) for each in self.arriving(end))
        return [each for each in found if not each.cut and self.is_present(each.source)]

    @property
    def ends(self) -> list[str]:
        """All that some connection names, present or not."""
        return [
            *self._leaving,
            *self._arriving,
            *self.reserved_sources,
            *self.reserved_destinations,
        ]

    def is_folder(self, address: str) -> bool:
        member = self.members.get(address)
        return member is not None and member.role == "folder"

    def is_present(self, end: str) -> bool:
        return self.is_folder(end[:-1]) if is_inner_side(end) else end in self.members

    def is_active(self, connection: PatchConnection) -> bool:
        return not connection.cut and all(map(self.is_present, connection.ends))

    def is_hidden(self, address: str) -> bool:
        """Return whether a client is hidden itself, or an address lies in a hidden folder."""
        member = self.members.get(address)
        if member and member.hidden and member.role != "folder":
            return True
        while "/" in address:
            address = address.rpartition("/")[0]
            if (folder := self.members.get(address)) and folder.hidden:
                return True
        return False

    def other_side(self, side: str) -> str | None:
        """Return the opposite side of a folder, where events go on from. None for a client."""
        if is_inner_side(side):
            return side[:-1]
        return side + "/" if self.is_folder(side) else None

    # Searching

    def reach(
        self,
        source: str,
        leaving: Leaving | None = None,
        gone_folders: Collection[str] = (),
        gone_clients: Collection[str] = (),
    ) -> Steps[dict[str, RouteSpec]]:
        """Find each client that the events of `source` reach, with its route spec.

        `--delay network` is the delay of the slowest profile by which they reach another host.
        `gone_folders` and `gone_clients` count as present.
        """

        def is_there(end: str) -> bool:
            return (
                self.is_present(end) or end.removesuffix("/") in gone_folders or end in gone_clients
            )

        def onward(point: str) -> Iterator[tuple[PatchConnection, str | None]]:
            for each in (leaving or self.leaving)(point):
                if not each.cut and is_there(end := each.destination) and is_there(point):
                    yield each, self.other_side(end) or (f"{end}/" if end in gone_folders else None)

        specs = yield from self._search(source, onward, self.network_delay)
        remote = (spec for end, spec in specs.items() if host_of(end) != host_of(source))
        profiles = {profile for spec in remote for profile in spec.profiles}
        delay = max(map(self.delay_of, profiles), default=None)
        if delay is None or delay == self.network_delay:
            return specs
        return (yield from self._search(source, onward, delay))

    def delay_of(self, profile: str) -> int:
        return PROFILES[profile].delay if profile in PROFILES else self.network_delay

    def _search(
        self, source: str, next_hops: _NextHops, network_delay: int
    ) -> Steps[dict[str, RouteSpec]]:
        """Search for the shortest delays. On each path, the first profile that is named counts."""
        passed: defaultdict[str, Mask] = defaultdict(int)  # what has gone on from each point
        arrived: defaultdict[str, Mask] = defaultdict(int)
        timings: defaultdict[str, dict[RouteTiming, Mask]] = defaultdict(dict)
        frontier = [(RouteTiming(0), False, source, EVERYTHING)]
        while frontier:
            timing, is_final, point, mask = heapq.heappop(frontier)
            seen = arrived if is_final else passed
            if not (mask := mask & ~seen[point]):
                continue
            seen[point] |= mask
            if is_final:
                timings[point][timing] = intern_mask(timings[point].get(timing, 0) | mask)
                continue
            for connection, onward in next_hops(point):
                delay = timing.delay + connection.delay_us
                if connection.network_delay:
                    is_named = connection.profile in PROFILES
                    delay += self.delay_of(connection.profile) if is_named else network_delay
                total = RouteTiming(
                    delay,
                    timing.profile or connection.profile,
                    timing.is_reliable or connection.reliable,
                )
                passing = mask & mask_of(connection.filter)
                if self.keeps_settings_in(source, connection):
                    passing &= mask_of(_NO_SETTINGS)
                heapq.heappush(
                    frontier, (total, not onward, onward or connection.destination, passing)
                )
                yield
        return {address: RouteSpec(tuple(found.items())) for address, found in timings.items()}

    def keeps_settings_in(self, source: str, last: PatchConnection) -> bool:
        """Return whether a component's Set messages must not leave msnet by this connection."""
        start, end = self.members.get(source), self.members.get(last.destination)
        return bool(
            start and end and start.signature and end.role in _OUTPUTS and not last.settings
        )

    def upstream(self, points: Iterable[str]) -> Iterator[str]:
        """Yield these points, and each one whose events may go on from one of them."""
        seen = set(points)
        waiting = sorted(seen)
        while waiting:
            yield (point := waiting.pop())
            if entrance := self.other_side(point):
                sources = {connection.source for connection in self.arriving(entrance)} - seen
                seen |= sources
                waiting += sorted(sources)

    def trouble_of(self, connection: PatchConnection) -> DeviceProblem | None:
        source, destination = map(self.members.get, connection.ends)
        at_source = source.input_trouble if source else None
        trouble = at_source or (destination.output_trouble if destination else None)
        return None if trouble and trouble.is_partial else trouble

    def problem_of(self, connection: PatchConnection) -> str | None:
        """Return why a connection does not play, though both of its ends are present."""
        trouble = self.trouble_of(connection)
        return trouble.cause if trouble else self._unreachable_problem(connection)

    def _unreachable_problem(self, connection: PatchConnection) -> str | None:
        """Name a host whose events should take this connection, but which cannot reach its end."""
        if not any(each.unreached for each in self.directories.values()):
            return None
        if self.other_side(connection.destination):
            return None
        target = host_of(connection.destination)
        clients = (p for p in self.upstream([connection.source]) if not self.other_side(p))
        for host in map(host_of, clients):
            if host in self.directories and target in self.directories[host].unreached:
                return f"{host} cannot reach {target}"
        return None
