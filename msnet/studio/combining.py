"""One new component out of several: by aggregation (`bundle`), or by synthesis (`fuse`)."""

import contextlib
import functools
import itertools

import msgspec
from msgspec.structs import replace

from msnet.client.node_socket import NodeSocket
from msnet.components.bundle import EDGE, INSIDE, BundleContents, BundledComponentSpec
from msnet.components.mapping import EventMappingTables
from msnet.control.requests.components import (
    StartComponentRequest,
    StopComponentRequest,
    StoreCombinedComponentRequest,
)
from msnet.control.requests.patching import ChangeClientFolderRequest, EditStudioConnectionsRequest
from msnet.control.requests.status import ListStudioRequest, ResolveClientAddressRequest
from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model.address import enclosing_folder, host_of
from msnet.model.directory import PatchConnection
from msnet.model.filter import ALL
from msnet.model.folders import check_connection
from msnet.studio.saving import mag_request, read_answer, saved_component, saved_connections
from msnet_protocol import mag

_LIST_ALL = ListStudioRequest(with_hidden=True)


def bundle(node: NodeSocket, folder: str, name: str, replaces: bool) -> str:
    room = node.ask(ResolveClientAddressRequest(folder.removesuffix("/") + "/"))
    listing = node.ask(_LIST_ALL)
    inside = [client for client in listing.clients if client.address.startswith(room)]
    if others := [client.address for client in inside if client.role != "component"]:
        raise MsnetError(f"only components can be bundled. Move {', '.join(others)} out first.")
    connections = [saved.connection() for saved in saved_connections(listing)]
    folders = [each.address for each in listing.folders if each.address.startswith(room)]
    dumps = [
        saved_component(c, _ask(node, c.address, mag.ComponentSysExKind.DUMP_REQUEST))
        for c in inside
    ]
    contents = BundleContents(
        [
            BundledComponentSpec(dump.address.removeprefix(room), dump.component, dump.state)
            for dump in dumps
        ],
        [address.removeprefix(room) for address in folders],
        [moved_inside(each, room) for each in connections if each.source.startswith(room)],
    )
    new = _start(node, name, room[:-1], "bundle", contents)
    if replaces:
        _swap_in(node, new, room[:-1], room[:-1], connections, [dump.address for dump in dumps])
        for address in [*sorted(folders, reverse=True), room]:
            node.ask(ChangeClientFolderRequest("remove", address))
    return new


def moved_inside(connection: PatchConnection, room: str) -> PatchConnection:
    source, destination = (
        EDGE if end == room else f"{INSIDE}:{end.removeprefix(room)}" for end in connection.ends
    )
    return replace(connection, source=source, destination=destination)


def fuse(node: NodeSocket, chain: list[str], name: str, replaces: bool) -> str:
    chain = [node.ask(ResolveClientAddressRequest(address)) for address in chain]
    listing = node.ask(_LIST_ALL)
    components = {client.address for client in listing.clients if client.role == "component"}
    descriptions = {
        a: _ask(node, a, mag.ComponentSysExKind.DESCRIBE_REQUEST).data if a in components else b""
        for a in chain
    }
    if undescribed := [address for address, description in descriptions.items() if not description]:
        raise MsnetError(
            f"there is no description of the function of {', '.join(undescribed)}. "
            "Leave that out, or use `studio bundle`."
        )
    connections = [saved.connection() for saved in saved_connections(listing)]
    links = list(itertools.pairwise(chain))
    for connection in connections:
        is_plain = (
            replace(connection.filter, no_settings=False) == ALL
            and not connection.delay_us
            and not connection.network_delay
        )
        is_side_port = connection.destination in chain[1:] or connection.source in chain[:-1]
        if connection.ends in links and not is_plain:
            raise MsnetError(f"{connection} has a filter or a delay. Use `studio bundle` instead.")
        if replaces and is_side_port and connection.ends not in links:
            raise MsnetError(f"{connection} joins the middle of the chain. Leave out --replace.")
    mappings = [
        msgspec.json.decode(descriptions[address], type=EventMappingTables) for address in chain
    ]
    new = _start(node, name, chain[0], "fused", functools.reduce(EventMappingTables.then, mappings))
    if replaces:
        _swap_in(node, new, chain[0], chain[-1], connections, chain)
    return new


def _ask(node: NodeSocket, address: str, kind: mag.ComponentSysExKind) -> mag.ComponentSysExMessage:
    return read_answer(address, node.ask(mag_request(address, kind), host_of(address)))


def _start(
    node: NodeSocket,
    name: str,
    neighbour: str,
    component: str,
    recipe: BundleContents | EventMappingTables,
) -> str:
    """Store the new component under its name and start it. A bare name goes beside `neighbour`."""
    host = host_of(neighbour)
    address = addresses.parse(
        name if ":" in name or "/" in name else enclosing_folder(neighbour) + name, host
    )
    if address in [client.address for client in node.ask(_LIST_ALL).clients]:
        raise MsnetError(f"the name {address} is taken. Choose another.")
    short_name = addresses.last_name(address)
    for storing_host in (host_of(address), None):
        node.ask(
            StoreCombinedComponentRequest(short_name, component, msgspec.to_builtins(recipe)),
            storing_host,
        )
    return node.ask(StartComponentRequest(short_name, address, {}))


def _swap_in(
    node: NodeSocket,
    new: str,
    first: str,
    last: str,
    connections: list[PatchConnection],
    old: list[str],
) -> None:
    change = EditStudioConnectionsRequest([], [])
    try:
        for connection in connections:
            source = new if connection.source == last else connection.source
            destination = new if connection.destination == first else connection.destination
            if (source, destination) != connection.ends:
                check_connection(source, destination)
                change.add.append(replace(connection, source=source, destination=destination))
            if {first, last, *old}.intersection(connection.ends):
                change.remove.append(connection.ends)
        node.ask(change)
    except MsnetError:
        with contextlib.suppress(MsnetError):
            node.ask(StopComponentRequest(new))
        raise
    for address in dict.fromkeys(old):
        node.ask(StopComponentRequest(address))
