"""Commands that change the graph. Each is in force on every host when it returns."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from msnet.errors import MsnetError, did_you_mean
from msnet.model import address as addresses
from msnet.model import lookup
from msnet.model.address import host_of, path_of
from msnet.model.directory import MAX_DELAY, Connection
from msnet.model.filter import ALL, Filter
from msnet.model.moving import plan_move, renamed
from msnet.node.commands.registry import Scope, command
from msnet_protocol.midi.event import Event, in_range
from msnet_protocol.midi.held import PEDALS

if TYPE_CHECKING:
    from msnet.node.node import Node

_ALL_NOTES_OFF = 123


@command(Scope.STUDIO)
async def patch(node: Node, add: list[Connection], remove: list[tuple[str, str]]) -> None:
    for connection in add:
        is_well_spelt = all(
            path_of(end) and addresses.parse(end, "") == end for end in connection.ends
        )
        if not is_well_spelt or host_of(connection.source) != node.name or connection.temporary:
            raise MsnetError(f"{node.name} cannot hold {connection}. Name a client at each end.")
        Filter.of(connection.filter.kinds, connection.filter.channels, connection.filter.ports)
    node.kernel.patch(add, remove)
    await node.settle()


async def patch_everywhere(node: Node, add: list[Connection], remove: list[Connection]) -> None:
    """Have each connection's source host make the change."""
    for host in dict.fromkeys(host_of(connection.source) for connection in add + remove):
        await node.call(
            node.find_host(host),
            "patch",
            add=[c for c in add if host_of(c.source) == host],
            remove=[c.ends for c in remove if host_of(c.source) == host],
        )


@command(Scope.LOCAL)
async def connect(
    node: Node,
    source: str,
    destination: str,
    filter: Filter = ALL,
    delay_us: int | Literal["network"] = 0,
    allow_feedback: bool = False,
    is_literal: bool = False,
) -> dict[str, Any]:
    graph = node.kernel.graph
    source, destination = (
        addresses.parse(text, node.name) if is_literal else lookup.match(graph, text, node.name)
        for text in (source, destination)
    )
    host = host_of(destination)
    if (
        not is_literal
        and host not in graph.directories
        and host not in node.store.state.known_hosts
    ):
        hint = did_you_mean(host, graph.directories)
        raise MsnetError(
            f"no host named {host} is in the studio.{hint} To connect to it before it comes, "
            "add --absent."
        )
    if host_of(source) not in graph.directories:
        hint = did_you_mean(host_of(source), graph.directories)
        raise MsnetError(
            f"no host named {host_of(source)} is in the studio.{hint} A connection is held by its "
            "source's host: start that node first."
        )
    delay = 0 if delay_us == "network" else in_range("delay_us", delay_us, 0, MAX_DELAY)
    connection = Connection(
        source, destination, filter, delay, delay_us == "network", allow_feedback
    )
    await patch_everywhere(node, [connection], [])
    absent = [end for end in dict.fromkeys(connection.ends) if not graph.is_present(end)]
    notes = [
        f"{end} is absent: the connection waits for it.{lookup.suggestion(graph, end)}"
        for end in absent
    ]
    return {"source": source, "destination": destination, "active": not absent, "notes": notes}


@command(Scope.LOCAL)
async def disconnect(node: Node, source: str, destination: str) -> dict[str, Any]:
    graph = node.kernel.graph
    stored = {c.ends: c for c in graph.connections if not c.temporary}
    ends = addresses.parse(source, node.name), addresses.parse(destination, node.name)
    if ends not in stored:
        ends = lookup.match(graph, source, node.name), lookup.match(graph, destination, node.name)
    if ends not in stored:
        node.find_host(host_of(ends[0]))
        wanted = str(Connection(*ends))
        hint = did_you_mean(wanted, map(str, stored.values()))
        raise MsnetError(f"there is no connection {wanted}.{hint} See `msnet list`.")
    await patch_everywhere(node, [], [stored[ends]])
    return {"source": ends[0], "destination": ends[1]}


@command(Scope.STUDIO)
async def folder(
    node: Node, action: Literal["add", "remove", "hide", "show"], address: str
) -> None:
    kernel = node.kernel
    address = addresses.parse(address, node.name).removesuffix("/")
    if action != "add":
        address = lookup.find(kernel.graph, address, node.name)
    if (host := node.find_host(host_of(address))) != node.name:
        await node.call(host, "folder", action=action, address=f"{host}:{path_of(address)}")
        return
    path = path_of(address)
    if action != "add" and path not in kernel.folders:
        raise MsnetError(f"{address} is not a folder. See `msnet list`.")
    if action == "remove":
        kernel.remove_folder(path)
        await patch_everywhere(
            node,
            [],
            [c for c in kernel.graph.connections if c.destination == address and not c.temporary],
        )
    elif action != "add" or path not in kernel.folders:
        kernel.add_folder(path, hidden=action == "hide")
    await node.settle()


@command(Scope.STUDIO)
async def move(node: Node, address: str, folder: str) -> str:
    kernel = node.kernel
    old = lookup.find(kernel.graph, address, node.name).removesuffix("/")
    room = addresses.parse(folder, host_of(old))
    if path_of(room):
        room = lookup.find(kernel.graph, room.removesuffix("/") + "/", node.name)
    if host_of(old) != node.name:
        return str(await node.call(host_of(old), "move", address=old, folder=room))
    new = room + addresses.last_name(old)
    if new == old:
        return new
    add, remove = plan_move(kernel.graph, old, new)
    if new in kernel.graph.members:
        raise MsnetError(f"the name {new} is taken. Move or remove that one first.")

    def here(connections: list[Connection], is_here: bool) -> list[Connection]:
        return [c for c in connections if (host_of(c.source) == node.name) == is_here]

    # Make before break, so that the music plays on throughout.
    await patch_everywhere(node, here(add, False), [])
    kernel.rename(path_of(old), path_of(new))
    for client in kernel.clients.values():
        client.temporary_connections = [
            msgspec.structs.replace(
                c, source=renamed(c.source, old, new), destination=renamed(c.destination, old, new)
            )
            for c in client.temporary_connections
        ]
    await patch(node, here(add, True), [c.ends for c in here(remove, True)])
    await patch_everywhere(node, [], here(remove, False))
    return new


@command(Scope.LOCAL)
async def panic(node: Node, address: str | None = None) -> list[str]:
    """Returns the hosts that did not answer."""
    if address is not None:
        is_host = not path_of(addresses.parse(address, node.name))
        found = (
            f"{node.find_host(host_of(address))}:"
            if is_host
            else lookup.find(node.kernel.graph, address, node.name)
        )
        await node.call(host_of(found), "silence", address=found)
        return []
    silent = list(node.kernel.graph.directories)
    for host in list(silent):
        with contextlib.suppress(MsnetError):
            await node.call(host, "silence", address=f"{host}:")
            silent.remove(host)
    return silent


@command(Scope.STUDIO)
def silence(node: Node, address: str) -> None:
    """Real note-offs for all that is known to sound, and the standard messages for the rest."""
    inside = address.removesuffix("/") + "/" if path_of(address) else address
    for client in list(node.kernel.clients.values()):
        if client.address != address and not client.address.startswith(inside):
            continue
        client.silence()
        if client.member.role in ("device", "port", "bridge"):
            for channel in range(16):
                for control in (*sorted(PEDALS), _ALL_NOTES_OFF):
                    client.receive(
                        Event(bytes([0xB0 | channel, control, 0]), node.kernel.timeline.now())
                    )
