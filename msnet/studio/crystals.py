"""One new component out of several: by aggregation (`bundle`), or by synthesis (`fuse`)."""

import functools
import itertools
from collections import defaultdict
from typing import Any

import msgspec
from msgspec.structs import replace

from msnet.client.line import Line
from msnet.components.made import EDGE, INSIDE, Contents, Part
from msnet.components.mapping import Mapping
from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model.address import host_of, room_of
from msnet.model.directory import Connection
from msnet.model.filter import ALL
from msnet.model.folders import check_connection
from msnet.studio.maker import ask, cables, dump_component
from msnet_protocol import mag


def bundle(line: Line, folder: str, name: str, replaces: bool) -> str:
    room = line.call("find", address=folder.removesuffix("/") + "/")
    listing = line.call("list", everything=True)
    inside = [client for client in listing["clients"] if client["address"].startswith(room)]
    if others := [client["address"] for client in inside if client["role"] != "component"]:
        raise MsnetError(f"only components can be bundled. Move {', '.join(others)} out first.")
    connections = [cable.connection() for cable in cables(listing)]
    folders = [f["address"] for f in listing["folders"] if f["address"].startswith(room)]
    dumps = [dump_component(line, client) for client in inside]
    contents = Contents(
        [Part(dump.address.removeprefix(room), dump.component, dump.state) for dump in dumps],
        [address.removeprefix(room) for address in folders],
        [
            moved_inside(connection, room)
            for connection in connections
            if connection.source.startswith(room)
        ],
    )
    new = _start(line, name, room[:-1], "bundle", contents)
    if replaces:
        _take_place(line, new, room[:-1], room[:-1], connections, [dump.address for dump in dumps])
        for address in [*sorted(folders, reverse=True), room]:
            line.call("folder", action="remove", address=address)
    return new


def moved_inside(connection: Connection, room: str) -> Connection:
    source, destination = (
        EDGE if end == room else f"{INSIDE}:{end.removeprefix(room)}" for end in connection.ends
    )
    return replace(connection, source=source, destination=destination)


def fuse(line: Line, chain: list[str], name: str, replaces: bool) -> str:
    chain = [line.call("find", address=address) for address in chain]
    listing = line.call("list", everything=True)
    components = {
        client["address"] for client in listing["clients"] if client["role"] == "component"
    }
    descriptions = {
        a: a in components and ask(line, a, mag.Kind.DESCRIBE_REQUEST).data for a in chain
    }
    if mute := [address for address, description in descriptions.items() if not description]:
        raise MsnetError(
            f"there is no description of the function of {', '.join(mute)}. "
            "Leave that out, or use `studio bundle`."
        )
    connections = [cable.connection() for cable in cables(listing)]
    links = list(itertools.pairwise(chain))
    for connection in connections:
        is_plain = (
            connection.filter == ALL and not connection.delay_us and not connection.network_delay
        )
        is_side_door = connection.destination in chain[1:] or connection.source in chain[:-1]
        if connection.ends in links and not is_plain:
            raise MsnetError(f"{connection} has a filter or a delay. Use `studio bundle` instead.")
        if replaces and is_side_door and connection.ends not in links:
            raise MsnetError(f"{connection} joins the middle of the chain. Leave out --replace.")
    mappings = [
        msgspec.json.decode(descriptions[address] or b"", type=Mapping) for address in chain
    ]
    new = _start(line, name, chain[0], "fused", functools.reduce(Mapping.then, mappings))
    if replaces:
        _take_place(line, new, chain[0], chain[-1], connections, chain)
    return new


def _start(line: Line, name: str, neighbour: str, component: str, recipe: Any) -> str:
    """A bare name is started beside what it was made from. It can be started again by that name."""
    host = host_of(neighbour)
    address = addresses.parse(
        name if ":" in name or "/" in name else room_of(neighbour) + name, host
    )
    if address in [client["address"] for client in line.call("list", everything=True)["clients"]]:
        raise MsnetError(f"the name {address} is taken. Choose another.")
    short_name = addresses.last_name(address)
    for keeper in dict.fromkeys([None, host_of(address)]):
        line.call("keep_recipe", keeper, name=short_name, component=component, state=recipe)
    return str(line.call("start_component", component=short_name, address=address, state={}))


def _take_place(
    line: Line, new: str, first: str, last: str, connections: list[Connection], old: list[str]
) -> None:
    changes: dict[str, tuple[list[Connection], list[tuple[str, str]]]] = defaultdict(
        lambda: ([], [])
    )
    for connection in connections:
        source = new if connection.source == last else connection.source
        destination = new if connection.destination == first else connection.destination
        if (source, destination) != connection.ends:
            check_connection(source, destination)
            changes[host_of(source)][0].append(
                replace(connection, source=source, destination=destination)
            )
        if {first, last, *old}.intersection(connection.ends):
            changes[host_of(connection.source)][1].append(connection.ends)
    for host, (add, remove) in changes.items():
        line.call("patch", host, add=add, remove=remove)
    for address in dict.fromkeys(old):
        line.call("stop_component", address=address)
