"""The cycles of the graph. A cycle is no fault: two keyboards are often patched both ways."""

from collections import deque
from collections.abc import Callable, Iterator

from msnet.model.directory import Connection
from msnet.model.graph import StudioGraph
from msnet.model.steps import Steps


def points_on_cycles(graph: StudioGraph) -> Steps[set[str]]:
    """Tarjan's search for strongly connected parts, without recursion.

    The edge of a bundle passes nothing on: it is both the way in and the way out.
    """
    order: dict[str, int] = {}
    lowest: dict[str, int] = {}  # only of the points that are on the stack
    stack: list[str] = []
    found: set[str] = set()

    def enter(point: str) -> tuple[str, Iterator[str]]:
        order[point] = lowest[point] = len(order)
        stack.append(point)
        member = graph.members.get(point)
        leaving = [] if member and member.role == "edge" else graph.leaving(point)
        return point, (_onward(graph, c) for c in leaving if graph.is_active(c))

    for root in graph.sources:
        path = [] if root in order else [enter(root)]
        while path:
            yield
            point, followers = path[-1]
            if (follower := next(followers, None)) is None:
                path.pop()
                if lowest[point] < order[point]:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[point])
                    continue
                is_alone = stack[-1] == point
                while point in lowest:
                    if not is_alone:
                        found.add(stack[-1])
                    del lowest[stack.pop()]
            elif follower == point:
                found.add(point)
            elif follower not in order:
                path.append(enter(follower))
            elif follower in lowest:
                lowest[point] = min(lowest[point], order[follower])
    return found


def shortest_way(
    graph: StudioGraph,
    start: str,
    end: str,
    takes: Callable[[Connection], bool],
    passes: Callable[[str], bool] = lambda client: False,
) -> Steps[list[Connection]]:
    """Over the connections that `takes` names; empty if there is none.

    It leads through folders, and through the clients that `passes` names.
    """
    ways: deque[tuple[str, list[Connection]]] = deque([(start, [])])
    seen = {start}
    while ways:
        point, way = ways.popleft()
        for connection in graph.leaving(point):
            yield
            if not takes(connection) or not graph.is_active(connection):
                continue
            if connection.destination == end:
                return [*way, connection]
            onward = _onward(graph, connection)
            if onward not in seen and (onward != connection.destination or passes(onward)):
                seen.add(onward)
                ways.append((onward, [*way, connection]))
    return []


def _onward(graph: StudioGraph, connection: Connection) -> str:
    return graph.other_side(connection.destination) or connection.destination
