"""Requests by which a program opens and runs its own clients."""

import asyncio
from collections import defaultdict

from msnet.control import requests
from msnet.control.replies import Drained, OpenedClient, Tapped
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.model import address as addresses
from msnet.model.filter import ALL
from msnet.node.handlers.table import handles
from msnet.node.node import RunningNode
from msnet.node.program import AttachedProgram
from msnet_protocol.lan.notices import Outcome
from msnet_protocol.midi.tape import Tape
from msnet_protocol.units import SECOND


@handles(requests.ReadClock)
async def read_clock(node: RunningNode, program: AttachedProgram, _: requests.ReadClock) -> int:
    return node.timeline.now()


@handles(requests.OpenClient)
async def open_client(
    node: RunningNode, program: AttachedProgram, request: requests.OpenClient
) -> OpenedClient:
    address = addresses.parse(request.name, node.name)
    if addresses.host_of(address) != node.name:
        raise MsnetError(f"{address} is not on this host, {node.name}. Write a : in a name as %3A.")
    path = addresses.path_of(address)
    client = program.open(node.router.free_path(path) if request.role == "tool" else path, request)
    await node.settle()
    return OpenedClient(client.id, client.address)


@handles(requests.CloseClient)
async def close_client(
    node: RunningNode, program: AttachedProgram, request: requests.CloseClient
) -> None:
    client = program.client(request.client)
    program.close(client, request.is_cut)
    while client.is_open:
        await asyncio.sleep(0.001)


@handles(requests.Tap)
async def tap(node: RunningNode, program: AttachedProgram, request: requests.Tap) -> Tapped:
    own, other = program.client(request.client), await node.find(request.address)
    node.router.tap(own, (own.address, other) if request.is_output else (other, own.address))
    await node.settle()
    members = (node.graph.member_by_id(*destination) for destination in own.outlet.destinations)
    limits = [member.max_event_bytes for member in members if member and member.max_event_bytes]
    return Tapped(other, min(limits, default=None))


@handles(requests.SetSignature)
async def set_signature(
    node: RunningNode, program: AttachedProgram, request: requests.SetSignature
) -> None:
    node.router.describe(program.client(request.client), signature=request.signature)
    await node.settle()


@handles(requests.Spy)
async def spy(node: RunningNode, program: AttachedProgram, request: requests.Spy) -> None:
    program.client(request.client).spy()


@handles(requests.SetFilter)
async def set_filter(
    node: RunningNode, program: AttachedProgram, request: requests.SetFilter
) -> None:
    program.client(request.client).input.filter = None if request.filter == ALL else request.filter


@handles(requests.Drain)
async def drain(node: RunningNode, program: AttachedProgram, request: requests.Drain) -> Drained:
    own, now = program.client(request.client), node.timeline.now
    while own.is_open and (
        own.pending_bytes or own.outlet.last_arrival >= now() or node.network.is_busy_with(own.id)
    ):
        await asyncio.sleep(0.005)
    delays = (node.network.delay_to(host) for host, _ in own.outlet.destinations)
    await asyncio.sleep(max(delays, default=0) / SECOND + 0.002)
    failures = {str(key): n for key, n in own.outcomes.items() if key != Outcome.DELIVERED}
    ends = (end for tap in node.router.taps_of(own) for end in tap)
    gone = [end for end in ends if not node.graph.is_present(end)]
    is_worth_asking = own.member.role == "tool" and not failures and not gone
    return Drained(failures, gone, await _overrun(node, own) if is_worth_asking else [])


async def _overrun(node: RunningNode, source: KernelClient) -> list[str]:
    """Its destinations that have dropped events since it opened, as far as their hosts can say."""
    ids = defaultdict(list)
    for host, client_id in source.outlet.destinations:
        ids[host].append(client_id)
    age = node.timeline.now() - source.opened_at
    answers = await node.ask_all({host: requests.FindRecentDrops(ids[host], age) for host in ids})
    return [address for found in answers.values() if isinstance(found, list) for address in found]


@handles(requests.FindRecentDrops)
async def find_recent_drops(node: RunningNode, request: requests.FindRecentDrops) -> list[str]:
    since = node.timeline.now() - request.within_us
    clients = filter(None, map(node.kernel.clients.get, request.clients))
    return [client.address for client in clients if client.last_drop_at >= since]


@handles(requests.WatchChanges)
async def watch_changes(
    node: RunningNode, program: AttachedProgram, _: requests.WatchChanges
) -> None:
    program.watch_changes()


@handles(requests.WatchTape)
async def watch_tape(node: RunningNode, program: AttachedProgram, _: requests.WatchTape) -> Tape:
    program.watch_tape()
    return node.kernel.commons.time_code.follower.tape
