"""Commands by which a program opens and runs its own clients."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta

from msnet.drivers.network import Receipt
from msnet.errors import MsnetError
from msnet.kernel.client import ignore
from msnet.model import address as addresses
from msnet.model import lookup
from msnet.model.directory import MAX_MEMBERS, Connection
from msnet.model.filter import ALL, Filter
from msnet.node.commands.registry import Scope, command
from msnet_protocol.midi.tape import Tape
from msnet_protocol.units import SECOND

if TYPE_CHECKING:
    from msnet.node.session import Session


@command(Scope.SESSION)
def clock(session: Session) -> int:
    return session.node.kernel.timeline.now()


@command(Scope.SESSION)
async def open_client(
    session: Session,
    name: str,
    role: Literal["program", "tool"] = "program",
    wants_bytes: bool = False,
    is_confirmed: bool = False,
    is_hidden: bool = False,
) -> dict[str, Any]:
    """A tool takes any free name. A confirmed client's events are acknowledged, and outlive it."""
    node = session.node
    address = addresses.parse(name, node.name)
    if addresses.host_of(address) != node.name:
        raise MsnetError(f"{address} is not on this host, {node.name}. Write a : in a name as %3A.")
    path = addresses.path_of(address)
    client = session.open(node.kernel.free_path(path) if role == "tool" else path, role)
    client.wants_bytes, client.is_latched = wants_bytes, is_confirmed
    if is_hidden:
        client.describe(hidden=True)
    if is_confirmed:
        node.network.receipts[client.id] = Receipt()
    await node.settle()
    return {"id": client.id, "address": client.address}


@command(Scope.SESSION)
async def close_client(session: Session, client: int) -> None:
    session.close(session.client(client))
    while session.node.kernel.clients.get(client):
        await asyncio.sleep(0.001)


@command(Scope.SESSION)
async def tap(session: Session, client: int, address: str, is_output: bool) -> dict[str, Any]:
    """Join a client to any address, whatever folders lie between, for as long as it lives."""
    node, own = session.node, session.client(client)
    other = lookup.find(node.kernel.graph, address, node.name)
    if sum(len(c.temporary_connections) for c in node.kernel.clients.values()) >= MAX_MEMBERS:
        raise MsnetError(f"{node.name} has {MAX_MEMBERS} temporary connections, the limit.")
    ends = (own.address, other) if is_output else (other, own.address)
    own.temporary_connections.append(Connection(*ends, temporary=True))
    node.kernel.update()
    await node.settle()
    graph = node.kernel.graph
    limits = filter(None, (graph.members[end].max_event_bytes for end in graph.reach(own.address)))
    return {"address": other, "max_event_bytes": min(limits, default=None)}


@command(Scope.SESSION)
async def set_signature(
    session: Session, client: int, signature: Annotated[str, Meta(pattern="^[ -~]{4}$")]
) -> None:
    session.client(client).describe(signature=signature)
    await session.node.settle()


@command(Scope.SESSION)
def spy(session: Session, client: int) -> None:
    """Give a client all that this host's clients send, and all that comes from other hosts."""
    own = session.client(client)
    session.node.kernel.spies[own.id], own.receive = own.receive, ignore


@command(Scope.SESSION)
def set_filter(session: Session, client: int, filter: Filter) -> None:
    own = session.client(client)
    own.silence()  # the new filter might keep out the note-offs
    own.filter = None if filter == ALL else filter


@command(Scope.SESSION)
async def drain(session: Session, client: int) -> dict[str, Any]:
    """Wait until all that the client sent has sounded, and say what could not be confirmed."""
    node, own = session.node, session.client(client)
    while own.is_open and (own.pending_bytes or node.network.is_busy_with(own)):
        await asyncio.sleep(0.005)
    hosts = {addresses.host_of(address) for address in node.kernel.graph.reach(own.address)}
    delay = own.outlet.longest_delay + max(map(node.network.delay_to, hosts), default=0)
    await asyncio.sleep(delay / SECOND + 0.002)
    receipt = node.network.receipts.get(client, Receipt())
    graph = node.kernel.graph
    gone = [end for c in own.temporary_connections for end in c.ends if not graph.is_present(end)]
    return {"failures": {str(key): count for key, count in receipt.failures.items()}, "gone": gone}


@command(Scope.SESSION)
def watch_changes(session: Session) -> None:
    session.watch_changes()


@command(Scope.SESSION)
def watch_tape(session: Session) -> Tape:
    session.watch_tape()
    return session.node.kernel.time_code.follower.tape
