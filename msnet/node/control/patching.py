"""Requests that change connections. Each is in force on every host when it returns."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.components import registry
from msnet.control.replies import ConnectionListEntry, ConnectReply, DisconnectReply
from msnet.control.request import handles
from msnet.control.requests.patching import (
    ConnectBatchRequest,
    ConnectRequest,
    DisconnectRequest,
    EditHostConnectionsRequest,
    EditStudioConnectionsRequest,
    ValidateConnectionsRequest,
)
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError, did_you_mean
from msnet.model import address as addresses
from msnet.model import lookup
from msnet.model.address import host_of, path_of
from msnet.model.directory import MAX_DELAY, ClientDirectoryDelta, PatchConnection
from msnet.model.filter import EventFilter
from msnet.model.profiles import check_profile
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.network.studio_patch import by_host, patch_everywhere
from msnet.state.state_file import NodeStateFile
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.slices import in_slices
from msnet_protocol.midi.event import in_range


@dataclass(eq=False)
class PatchRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    stored_patch: PersistentPatchStore
    drivers: DriverManager

    @handles(EditHostConnectionsRequest)
    async def patch(self, request: EditHostConnectionsRequest) -> None:
        await self.stored_patch.change(await in_slices(_delta(self.studio.name, request)))
        await self.studio.settle()
        if request.remove:
            await self.drivers.wait_for_devices_to_close()

    @handles(ValidateConnectionsRequest)
    async def check_patch(self, request: ValidateConnectionsRequest) -> None:
        await self.stored_patch.check(await in_slices(_delta(self.studio.name, request)))

    @handles(EditStudioConnectionsRequest)
    async def patch_studio(self, request: EditStudioConnectionsRequest) -> None:
        await patch_everywhere(self.studio, by_host(self.studio, request.add, request.remove))

    @handles(ConnectRequest)
    async def connect(self, request: ConnectRequest) -> ConnectReply:
        return (await self.studio.ask(self.studio.name, ConnectBatchRequest([request])))[0]

    @handles(ConnectBatchRequest)
    async def connect_all(self, request: ConnectBatchRequest) -> list[ConnectReply]:
        wanted = [await self._connection_of(each) for each in request.connections]
        connections = list({connection.ends: connection for connection in wanted}.values())
        earlier = [self.studio.graph.stored(*connection.ends) for connection in connections]
        await patch_everywhere(self.studio, by_host(self.studio, connections, []))
        await self.studio.let_router_catch_up()
        return [
            await _result_of(self.studio, *pair) for pair in zip(connections, earlier, strict=True)
        ]

    async def _connection_of(self, request: ConnectRequest) -> PatchConnection:
        source, destination = [
            addresses.parse(text, self.studio.name)
            if request.is_literal
            else await _match(self.studio, text)
            for text in (request.source, request.destination)
        ]
        self._check_hosts(host_of(source), None if request.is_literal else host_of(destination))
        if request.settings and request.filter.no_settings:
            raise MsnetError("--settings and --no-settings contradict each other. Give one.")
        is_network = request.delay_us == "network"
        delay = (
            0
            if request.delay_us == "network"
            else in_range("delay_us", request.delay_us, 0, MAX_DELAY)
        )
        connection = PatchConnection(
            source,
            destination,
            request.filter,
            delay,
            is_network,
            request.allow_feedback,
            profile=request.profile,
            always=request.always,
            reliable=request.reliable,
            settings=request.settings,
        )
        for end in connection.ends:
            addresses.check(end)
        return connection

    def _check_hosts(self, source: str, destination: str | None) -> None:
        present = self.studio.graph.directories
        lookup.refuse_nearby(self.studio.graph, source)
        if destination and destination not in (*present, *self.store.state.known_hosts):
            lookup.refuse_nearby(self.studio.graph, destination)
            raise MsnetError(
                f"no host named {destination} is in the studio."
                f"{did_you_mean(destination, present)} "
                "To connect to it before it comes, add --absent."
            )
        if source not in present:
            raise MsnetError(
                f"no host named {source} is in the studio.{did_you_mean(source, present)} "
                "A connection is held by its source's host: start that node first."
            )

    @handles(DisconnectRequest)
    async def disconnect(self, request: DisconnectRequest) -> DisconnectReply:
        async with self.stored_patch.moving:  # wait for a move, which may rename it
            await self.studio.let_router_catch_up()
        graph, texts = self.studio.graph, (request.source, request.destination)
        source, destination = (addresses.parse(text, self.studio.name) for text in texts)
        if not graph.stored(source, destination) and not self.stored_patch.is_left_out(
            (source, destination)
        ):
            source, destination = [await _match(self.studio, text) for text in texts]
            if not graph.stored(source, destination):
                self.studio.find_host(host_of(source))
                wanted = str(PatchConnection(source, destination))
                hint = await in_slices(_similar_connection(wanted, graph.connections))
                raise MsnetError(f"there is no connection {wanted}.{hint} See `msnet list`.")
        await patch_everywhere(self.studio, by_host(self.studio, [], [(source, destination)]))
        return DisconnectReply(source, destination)


def _delta(
    host: str, request: EditHostConnectionsRequest | ValidateConnectionsRequest
) -> Steps[ClientDirectoryDelta]:
    for connection in request.add:
        is_canonical = all(
            path_of(end) and addresses.parse(end, "") == end for end in connection.ends
        )
        if not is_canonical or host_of(connection.source) != host or connection.temporary:
            raise MsnetError(f"{host} cannot hold {connection}. Name a client at each end.")
        if connection.profile:
            check_profile(connection.profile)
        EventFilter.of(connection.filter.kinds, connection.filter.channels, connection.filter.ports)
        yield
    return ClientDirectoryDelta.of_patch(request.add, request.remove)


async def _result_of(
    studio: StudioRequestDispatcher, connection: PatchConnection, earlier: PatchConnection | None
) -> ConnectReply:
    notes = []
    for end in [end for end in dict.fromkeys(connection.ends) if not studio.graph.is_present(end)]:
        hint = await in_slices(lookup.suggestion(studio.graph, end))
        notes.append(f"{end} is absent: the connection waits for it.{hint}")
    if not notes and (trouble := await studio.trouble_of(connection)):
        notes.append(f"{trouble.cause}: the connection waits. {trouble.remedy}")
    if not notes and (problem := studio.graph.problem_of(connection)):
        notes.append(f"{problem}: the connection waits. Run `msnet doctor` there.")
    warnings = _warnings_of(studio, connection)
    if earlier and replace(earlier, cut=False) != connection:
        details = ConnectionListEntry.of(earlier).details() or "everything, with no options"
        warnings.append(f"this replaces the earlier connection {earlier} ({details}).")
    return ConnectReply(*connection.ends, not notes, notes + warnings)


def _warnings_of(studio: StudioRequestDispatcher, connection: PatchConnection) -> list[str]:
    source, target = map(studio.graph.members.get, connection.ends)
    if not (source and target and connection.filter.passes_settings):
        return []
    if source.component in ("", *registry.COMBINED_KINDS) or target.role == "folder":
        return []
    if connection.settings or studio.graph.keeps_settings_in(connection.source, connection):
        return []
    if target.component and target.signature != source.signature:
        return []
    effect = "changes" if target.signature == source.signature else "is sent as SysEx to"
    return [
        f"each change of a setting of {connection.source} also {effect} {connection.destination}. "
        "To keep it out, connect with --no-settings."
    ]


def _similar_connection(wanted: str, connections: list[PatchConnection]) -> Steps[str]:
    stored = yield from collect(None if each.temporary else str(each) for each in connections)
    close = yield from lookup.closest_in_steps(wanted, stored)
    return f" Did you mean {close}?" if close else ""


async def _match(studio: StudioRequestDispatcher, text: str) -> str:
    return await in_slices(lookup.match(studio.graph, text, studio.name))
