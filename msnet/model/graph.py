"""The whole studio's graph, and where an event goes in it.

The marking rule says that a message crosses each connection once and reaches each destination
once. A shortest-path search visits each point once, so it obeys that rule, and it also finds the
shortest delay where several paths lead to one destination.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator

from msnet.model.address import is_inner_side
from msnet.model.change import Change
from msnet.model.directory import Connection, Directory, Member


class Graph:
    def __init__(self, directories: dict[str, Directory], network_delay: int = 0) -> None:
        self.directories = directories
        self.network_delay = network_delay
        self.members: dict[str, Member] = {
            f"{host}:{member.path}": member
            for host, directory in directories.items()
            for member in directory.members
        }
        self.connections = [c for directory in directories.values() for c in directory.connections]
        self._leaving: dict[str, list[Connection]] = defaultdict(list)
        for connection in self.connections:
            if self.is_active(connection):
                self._leaving[connection.source].append(connection)

    def is_folder(self, address: str) -> bool:
        member = self.members.get(address)
        return member is not None and member.role == "folder"

    def is_present(self, end: str) -> bool:
        return self.is_folder(end[:-1]) if is_inner_side(end) else end in self.members

    def is_active(self, connection: Connection) -> bool:
        return not connection.cut and all(map(self.is_present, connection.ends))

    def is_hidden(self, address: str) -> bool:
        """Whether a client is hidden itself, or an address lies inside a hidden folder."""
        member = self.members.get(address)
        if member and member.hidden and member.role != "folder":
            return True
        above = (self.members.get(address[:i]) for i, c in enumerate(address) if c == "/")
        return any(folder.hidden for folder in above if folder)

    def reach(self, source: str, selector: int | None = None) -> dict[str, int]:
        """Each client that an event of `source` gets to, with its delay. None ignores filters."""
        delays: dict[str, int] = {}
        crossed: set[str] = set()
        frontier = [(0, source)]
        while frontier:
            delay, point = heapq.heappop(frontier)
            if point in crossed:
                continue
            crossed.add(point)
            for connection in self._leaving.get(point, ()):
                if selector is not None and not connection.filter.passes(selector):
                    continue
                total = delay + connection.delay_us + connection.network_delay * self.network_delay
                if other_side := self._other_side(connection.destination):
                    heapq.heappush(frontier, (total, other_side))
                else:
                    delays[connection.destination] = min(
                        total, delays.get(connection.destination, total)
                    )
        return delays

    def downstream(self, source: str) -> Iterator[tuple[Connection, int]]:
        """All that `reach` depends on: each connection on the way, with its destination's id."""
        points, seen = [source], {source}
        while points:
            for connection in self._leaving.get(points.pop(), ()):
                other_side = self._other_side(connection.destination)
                yield connection, 0 if other_side else self.members[connection.destination].id
                if other_side and other_side not in seen:
                    seen.add(other_side)
                    points.append(other_side)

    def changes_since(self, old: Graph) -> list[Change]:
        before, after = old._contents(), self._contents()
        gone = [Change(c.what, c.name, False) for c in before if c not in after]
        return gone + [change for change in after if change not in before]

    def _other_side(self, destination: str) -> str | None:
        """Where an event that reaches one side of a folder goes on from."""
        if is_inner_side(destination):
            return destination[:-1]
        return destination + "/" if self.is_folder(destination) else None

    def _contents(self) -> dict[Change, None]:
        hosts = [Change("host", host, True) for host in self.directories]
        members = [_arrival(address, member) for address, member in self.members.items()]
        connections = [Change("connection", str(c), True) for c in self.connections if not c.cut]
        return dict.fromkeys(hosts + members + connections)


def _arrival(address: str, member: Member) -> Change:
    if member.role == "folder":
        return Change("folder", address, True)
    return Change("port" if member.role in ("port", "device") else "client", address, True)
