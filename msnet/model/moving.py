"""Works out the connections that keep every route as it is when something moves."""

from collections.abc import Iterator

from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.model.address import host_of, is_inner_side, path_of, room_of
from msnet.model.directory import Connection, Directory, Member
from msnet.model.filter import ALL
from msnet.model.folders import hops
from msnet.model.graph import Graph


def renamed(address: str, old: str, new: str) -> str:
    return new + address[len(old) :] if address == old or address.startswith(old + "/") else address


def plan_move(graph: Graph, old: str, new: str) -> tuple[list[Connection], list[Connection]]:
    """The connections to add and to remove. Refuses a move that would change who hears whom."""
    if new.startswith(old + "/"):
        raise MsnetError(f"{old} cannot move into itself. Choose a folder outside it.")
    if host_of(old) != host_of(new):
        raise MsnetError(f"{old} cannot move to another host. Choose a folder of {host_of(old)}.")
    before = [connection for connection in graph.connections if not connection.temporary]
    removed = [c for c in before if any(renamed(end, old, new) != end for end in c.ends)]
    kept = {c.ends: c for c in before if c not in removed}
    added: dict[tuple[str, str], Connection] = {}
    is_faithful = True
    for connection in removed:
        for hop in _rerouted(connection, old, new, before):
            is_faithful &= (kept | added).get(hop.ends, hop) == hop
            added[hop.ends] = hop
    folders = [address for address in graph.members if graph.is_folder(address)]
    wanted = {
        (renamed(source, old, new), renamed(destination, old, new), delay)
        for source, destination, delay in _routes(folders, before)
    }
    got = _routes([renamed(folder, old, new) for folder in folders], [*(kept | added).values()])
    if got != wanted or not is_faithful:
        source, destination, _ = min(got ^ wanted, default=(*removed[0].ends, 0))
        raise MsnetError(
            f"moving {old} would change the route from {source} to {destination}. "
            "Disconnect it, move it, then connect it again."
        )
    return [hop for hop in added.values() if hop.ends not in kept], removed


def _rerouted(
    connection: Connection, old: str, new: str, others: list[Connection]
) -> Iterator[Connection]:
    source, destination = (renamed(end, old, new) for end in connection.ends)
    moved = replace(connection, source=source, destination=destination)
    is_leaving = not new.startswith(room_of(old))
    if is_leaving and connection.source == old and destination == room_of(old):
        # It played out through its folder: it now plays to what the folder plays to.
        pairs = [(source, c.destination, c) for c in others if c.source == destination[:-1]]
    elif is_leaving and connection.destination == old and source == room_of(old):
        pairs = [(c.source, destination, c) for c in others if c.destination == source[:-1]]
    else:
        pairs = [(source, destination, Connection(source, destination))]
    for start, end, outer in pairs:
        if ALL not in (outer.filter, moved.filter):
            raise MsnetError(f"both {connection} and {outer} have filters. Remove one, then move.")
        merged = replace(
            moved,
            filter=moved.filter if outer.filter == ALL else outer.filter,
            delay_us=moved.delay_us + outer.delay_us,
            network_delay=moved.network_delay or outer.network_delay,
        )
        way = hops(start, end)
        own = way[0] if connection.source == old else way[-1]  # the hop that nobody else shares
        for hop in way:
            yield (
                replace(merged, source=hop[0], destination=hop[1])
                if hop == own
                else Connection(*hop)
            )


def _routes(folders: list[str], connections: list[Connection]) -> set[tuple[str, str, int]]:
    """Who reaches whom, if everything that the connections name were present."""
    ends = {end for connection in connections for end in connection.ends}
    clients = {end for end in ends if not is_inner_side(end)} - set(folders)
    members: dict[str, list[Member]] = {}
    for address in [*folders, *clients]:
        role = "program" if address in clients else "folder"
        members.setdefault(host_of(address), []).append(Member(path_of(address), role))
    directories = {host: Directory(tuple(found)) for host, found in members.items()}
    graph = Graph(directories | {"": Directory(connections=tuple(connections))}, network_delay=1)
    return {(source, *route) for source in clients for route in graph.reach(source).items()}
