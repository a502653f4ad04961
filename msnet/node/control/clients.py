"""Requests by which a program opens and runs its own clients."""

import asyncio

from msnet.control import frames, requests
from msnet.control.replies import OpenedClient, TapResult
from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model.directory import Connection, Endpoint
from msnet.model.filter import ALL
from msnet.node.control.attached_program import AttachedProgram
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tape import TimeCodePosition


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
    program.close(client, request.is_cut, request.leaves_held)
    while client.is_open:
        await asyncio.sleep(0.001)
    await node.let_router_catch_up()
    await node.drivers.let_go()


@handles(requests.OpenTap)
async def tap(node: RunningNode, program: AttachedProgram, request: requests.OpenTap) -> TapResult:
    own, other = program.client(request.client), await node.find(request.address)
    ends = (own.address, other) if request.is_output else (other, own.address)
    node.router.tap(own, ends)
    await node.settle()
    members = (node.graph.member_by_id(*destination) for destination in own.routes.destinations)
    limits = [member.max_event_bytes for member in members if member and member.max_event_bytes]
    trouble = await node.trouble_of(Connection(*ends, temporary=True))
    return TapResult(other, min(limits, default=None), trouble)


@handles(requests.SetSignature)
async def set_signature(
    node: RunningNode, program: AttachedProgram, request: requests.SetSignature
) -> None:
    node.router.describe(program.client(request.client), signature=request.signature)
    await node.settle()


@handles(requests.MonitorAll)
async def spy(node: RunningNode, program: AttachedProgram, request: requests.MonitorAll) -> None:
    def label(source: Endpoint, event: Event) -> Event:
        name = node.names.of(source)
        return frames.sighting(name, event) if request.with_sources else event

    program.monitor_all(program.client(request.client), label)


@handles(requests.SetFilter)
async def set_filter(
    node: RunningNode, program: AttachedProgram, request: requests.SetFilter
) -> None:
    program.client(request.client).input.filter = None if request.filter == ALL else request.filter


@handles(requests.WatchChanges)
async def watch_changes(
    node: RunningNode, program: AttachedProgram, _: requests.WatchChanges
) -> None:
    program.watch_changes()


@handles(requests.WatchTape)
async def watch_tape(
    node: RunningNode, program: AttachedProgram, _: requests.WatchTape
) -> TimeCodePosition:
    program.watch_tape()
    return node.kernel.context.time_code.follower.tape
