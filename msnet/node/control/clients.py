"""Requests by which a program opens and runs its own clients."""

import asyncio
from dataclasses import dataclass

from msnet.control import frames
from msnet.control.replies import OpenClientReply, OpenTapReply
from msnet.control.request import handles
from msnet.control.requests.clients import (
    CloseClientRequest,
    ListenOnlyToRequest,
    MonitorAllEventsRequest,
    OpenClientRequest,
    OpenTapRequest,
    ReadClockRequest,
    SetClientSignatureRequest,
    SetEventFilterRequest,
    WatchStudioChangesRequest,
    WatchTimeCodeRequest,
)
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.model import address as addresses
from msnet.model.directory import Endpoint, PatchConnection
from msnet.model.filter import ALL
from msnet.model.state import program_key
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.control.attached_program import LocalProgramConnection
from msnet.routing.address_cache import ClientAddressCache
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.tape import TimeCodePosition
from msnet_protocol.units import MS, SECOND

_MAX_TRANSIT, _POLL_INTERVAL = 300 * MS, 20 * MS


@dataclass(eq=False)
class ClientRequestHandlers:
    studio: StudioRequestDispatcher
    drivers: DriverManager
    addresses: ClientAddressCache

    @handles(ReadClockRequest)
    async def read_clock(self, program: LocalProgramConnection, _: ReadClockRequest) -> int:
        return self.studio.timeline.now()

    @handles(OpenClientRequest)
    async def open_client(
        self, program: LocalProgramConnection, request: OpenClientRequest
    ) -> OpenClientReply:
        address = addresses.parse(request.name, self.studio.name)
        if addresses.host_of(address) != self.studio.name:
            raise MsnetError(
                f"{address} is not on this host, {self.studio.name}. Write a : in a name as %3A."
            )
        path = addresses.path_of(address)
        if request.role == "tool":
            client = program.open(self.studio.router.free_path(path), request)
        else:
            client = program.open(self.drivers.place_of(program_key(path), path), request)
            client.opened_path = path
        await self.studio.settle()
        return OpenClientReply(client.id, client.address)

    @handles(CloseClientRequest)
    async def close_client(
        self, program: LocalProgramConnection, request: CloseClientRequest
    ) -> None:
        client = program.client(request.client)
        program.close(client, request.is_cut, request.leaves_held)
        while client.is_open:
            await asyncio.sleep(0.001)
        await self.studio.let_router_catch_up()
        await self.drivers.wait_for_devices_to_close()

    @handles(OpenTapRequest)
    async def open_tap(
        self, program: LocalProgramConnection, request: OpenTapRequest
    ) -> OpenTapReply:
        own, other = program.client(request.client), await self.studio.find(request.address)
        ends = (own.address, other) if request.is_output else (other, own.address)
        self.studio.router.tap(own, ends)
        await self.studio.settle()
        members = (
            self.studio.graph.member_by_id(*destination) for destination in own.routes.destinations
        )
        limits = [member.max_event_bytes for member in members if member and member.max_event_bytes]
        trouble = await self.studio.trouble_of(PatchConnection(*ends, temporary=True))
        return OpenTapReply(other, min(limits, default=None), trouble)

    @handles(ListenOnlyToRequest)
    async def listen_only_to(
        self, program: LocalProgramConnection, request: ListenOnlyToRequest
    ) -> None:
        source = await self.studio.find(request.address) if request.address else None
        client = program.client(request.client)
        earlier = list(client.input.inputs.values())
        self.studio.router.listen_only_to(client, source)
        await self.studio.settle()
        for _ in range(_MAX_TRANSIT // _POLL_INTERVAL):
            if all(each.has_ended for each in earlier):
                break
            await asyncio.sleep(_POLL_INTERVAL / SECOND)

    @handles(SetClientSignatureRequest)
    async def set_signature(
        self, program: LocalProgramConnection, request: SetClientSignatureRequest
    ) -> None:
        self.studio.router.update_entry(program.client(request.client), signature=request.signature)
        await self.studio.settle()

    @handles(MonitorAllEventsRequest)
    async def monitor_all(
        self, program: LocalProgramConnection, request: MonitorAllEventsRequest
    ) -> None:
        def label(source: Endpoint, event: Event) -> Event:
            name = self.addresses.of(source)
            return frames.wrap_with_source(name, event) if request.with_sources else event

        program.monitor_all(program.client(request.client), label)

    @handles(SetEventFilterRequest)
    async def set_filter(
        self, program: LocalProgramConnection, request: SetEventFilterRequest
    ) -> None:
        program.client(request.client).input.filter = (
            None if request.filter == ALL else request.filter
        )

    @handles(WatchStudioChangesRequest)
    async def watch_changes(
        self, program: LocalProgramConnection, _: WatchStudioChangesRequest
    ) -> None:
        program.watch_changes()

    @handles(WatchTimeCodeRequest)
    async def watch_time_code(
        self, program: LocalProgramConnection, _: WatchTimeCodeRequest
    ) -> TimeCodePosition:
        program.watch_time_code()
        return self.studio.kernel.context.time_code.follower.tape
