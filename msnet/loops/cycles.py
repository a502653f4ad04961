"""Finds cycles in the graph. A cycle is no fault: two keyboards are often patched both ways."""

from collections import deque
from collections.abc import Callable, Iterator

from msnet.model.directory import PatchConnection
from msnet.model.graph import StudioGraph
from msnet.model.steps import Steps


def points_on_cycles(graph: StudioGraph) -> Steps[set[str]]:
    """Find the points on cycles, by Tarjan's strongly connected components, without recursion.

    The edge of a bundle passes nothing on: it is both the entry and the exit.
    """
    order: dict[str, int] = {}
    lowest: dict[str, int] = {}  # only of the points that are on the stack
    stack: list[str] = []
    found: set[str] = set()

    def enter(point: str) -> tuple[str, Iterator[str]]:
        order[point] = lowest[point] = len(order)
        stack.append(point)
        member = graph.members.get(point)
        passes_on = member.role != "edge" if member else graph.is_present(point)
        ends = [end for c, end in _hops(graph, point) if not c.cut] if passes_on else ()
        return point, (_onward(graph, end) for end in ends)

    for root in [*graph.sources, *(spare for each in graph.spares.values() for spare in each)]:
        path = [] if root in order else [enter(root)]
        while path:
            yield
            point, successors = path[-1]
            if (successor := next(successors, None)) is None:
                path.pop()
                if lowest[point] < order[point]:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[point])
                    continue
                is_alone = stack[-1] == point
                while point in lowest:
                    if not is_alone:
                        found.add(stack[-1])
                    del lowest[stack.pop()]
            elif successor == point:
                found.add(point)
            elif successor not in order:
                path.append(enter(successor))
            elif successor in lowest:
                lowest[point] = min(lowest[point], order[successor])
    return found


def shortest_path(
    graph: StudioGraph,
    start: str,
    end: str,
    takes: Callable[[PatchConnection], bool],
    passes: Callable[[str], bool] = lambda client: False,
) -> Steps[list[PatchConnection]]:
    """Find the shortest path over the connections that `takes` accepts; empty if there is none.

    It leads through folders, and through the clients that `passes` accepts.
    """
    paths: deque[tuple[str, list[PatchConnection]]] = deque([(start, [])])
    seen = {start}
    while paths:
        point, path = paths.popleft()
        for connection, reached in _hops(graph, point):
            yield
            is_active = not connection.cut and graph.is_present(point) and graph.is_present(reached)
            if not takes(connection) or not is_active:
                continue
            if reached == end:
                return [*path, connection]
            onward = _onward(graph, reached)
            if onward not in seen and (onward != reached or passes(onward)):
                seen.add(onward)
                paths.append((onward, [*path, connection]))
    return []


def _hops(graph: StudioGraph, point: str) -> Iterator[tuple[PatchConnection, str]]:
    """Yield each connection that a point plays through, with each end that it leads to."""
    sources = graph.with_main(point)
    for connection in (each for source in sources for each in graph.leaving(source)):
        yield connection, connection.destination
        if connection.destination not in sources:
            yield from (
                (connection, spare) for spare in graph.spares.get(connection.destination, ())
            )


def _onward(graph: StudioGraph, destination: str) -> str:
    """Return the point from which events go on: for a folder, its other side."""
    return graph.other_side(destination) or destination
