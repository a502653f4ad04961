"""Works out the connections that keep every route as it is when something moves."""

from collections.abc import Iterator

from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.model.address import enclosing_folder, host_of, is_inner_side, path_of, renamed
from msnet.model.directory import ClientOrFolderEntry, Ends, HostClientDirectory, PatchConnection
from msnet.model.filter import ALL
from msnet.model.folders import hops
from msnet.model.graph import StudioGraph
from msnet.model.route_spec import RouteSpec
from msnet.model.steps import Steps, collect


def plan_move(
    graph: StudioGraph, old: str, new: str
) -> Steps[tuple[list[PatchConnection], list[PatchConnection]]]:
    """Return the connections to add and to remove. Refuse a move that would change a route."""
    if new.startswith(old + "/"):
        raise MsnetError(f"{old} cannot move into itself. Choose a folder outside it.")
    if host_of(old) != host_of(new):
        raise MsnetError(f"{old} cannot move to another host. Choose a folder of {host_of(old)}.")
    before = yield from collect(None if c.temporary else c for c in graph.connections)
    kept: dict[Ends, PatchConnection] = {}
    removed: list[PatchConnection] = []
    for connection in before:
        if any(renamed(end, old, new) != end for end in connection.ends):
            removed.append(connection)
        else:
            kept[connection.ends] = connection
        yield
    added: dict[Ends, PatchConnection] = {}
    is_consistent = True
    for connection in removed:
        for hop in _rerouted(connection, old, new, graph):
            is_consistent &= (added.get(hop.ends) or kept.get(hop.ends, hop)) == hop
            added[hop.ends] = hop
        yield
    folders = yield from collect(a if graph.is_folder(a) else None for a in list(graph.members))
    wanted = yield from _specs(folders, before)
    moved_folders = [renamed(folder, old, new) for folder in folders]
    got = yield from _specs(moved_folders, [*(kept | added).values()])
    changed = []
    for (source, destination), spec in wanted.items():
        ends = renamed(source, old, new), renamed(destination, old, new)
        changed += [] if got.pop(ends, None) == spec else [ends]
        yield
    if changed or got or not is_consistent:
        source, destination = min([*changed, *got], default=removed[0].ends)
        raise MsnetError(
            f"moving {old} would change the route from {source} to {destination}. "
            "Disconnect it, move it, then connect it again."
        )
    return [hop for hop in added.values() if hop.ends not in kept], removed


def _rerouted(
    connection: PatchConnection, old: str, new: str, graph: StudioGraph
) -> Iterator[PatchConnection]:
    source, destination = (renamed(end, old, new) for end in connection.ends)
    moved = replace(connection, source=source, destination=destination)
    is_leaving = not new.startswith(enclosing_folder(old))
    if is_leaving and connection.source == old and destination == enclosing_folder(old):
        # It played out through its folder: it now plays to what the folder plays to.
        pairs = [(source, c.destination, c) for c in _stored(graph.leaving(destination[:-1]))]
    elif is_leaving and connection.destination == old and source == enclosing_folder(old):
        pairs = [(c.source, destination, c) for c in _stored(graph.arriving(source[:-1]))]
    else:
        pairs = [(source, destination, PatchConnection(source, destination))]
    for start, end, outer in pairs:
        if ALL not in (outer.filter, moved.filter):
            raise MsnetError(f"both {connection} and {outer} have filters. Remove one, then move.")
        merged = replace(
            moved,
            filter=moved.filter if outer.filter == ALL else outer.filter,
            delay_us=moved.delay_us + outer.delay_us,
            profile=moved.profile or outer.profile,
            network_delay=moved.network_delay or outer.network_delay,
            reliable=moved.reliable or outer.reliable,
            settings=moved.settings or outer.settings,
        )
        path = hops(start, end)
        own = path[0] if connection.source == old else path[-1]  # the hop that nobody else shares
        for hop in path:
            yield (
                replace(merged, source=hop[0], destination=hop[1])
                if hop == own
                else PatchConnection(*hop, always=merged.always, settings=merged.settings)
            )


def _stored(connections: list[PatchConnection]) -> list[PatchConnection]:
    return [connection for connection in connections if not connection.temporary]


def _specs(folders: list[str], connections: list[PatchConnection]) -> Steps[dict[Ends, RouteSpec]]:
    """Return all routes, as if everything that the connections name were present."""
    graph, clients = StudioGraph(network_delay=1), []

    def add(address: str, role: str) -> None:
        graph.directories.setdefault(host_of(address), HostClientDirectory())
        graph.set_member(
            host_of(address), path_of(address), ClientOrFolderEntry(path_of(address), role)
        )

    for folder in folders:
        add(folder, "folder")
        yield
    graph.directories[""] = HostClientDirectory()
    for connection in connections:
        graph.set_connection("", connection.key, connection)
        for end in connection.ends:
            if not is_inner_side(end) and end not in graph.members:
                add(end, "program")
                clients.append(end)
        yield
    specs = {}
    for source in clients:
        for destination, spec in (yield from graph.reach(source)).items():
            specs[source, destination] = spec
    return specs
