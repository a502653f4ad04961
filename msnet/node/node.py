"""A node: a kernel, its router, its drivers and its components, put together."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from random import Random
from typing import Any, NamedTuple, TypeVar

from msnet.components.host import ComponentHost
from msnet.control import frames, requests
from msnet.control.request import Request, RequestScope
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError, printable
from msnet.kernel.context import KernelContext
from msnet.kernel.kernel import Kernel
from msnet.kernel.timeline import Timeline
from msnet.log.studio_log import StudioLog
from msnet.loops.guard import LoopGuard
from msnet.model import lookup
from msnet.model.address import host_of
from msnet.model.directory import Connection, Trouble
from msnet.model.stamps import StampGenerator
from msnet.model.steps import Steps, at_once
from msnet.network.driver import NetworkDriver
from msnet.network.missed_cues import MissedCueReporter
from msnet.network.outage_buffer import OutageBuffer
from msnet.network.remote_requests import RemoteRequests
from msnet.node.control.attached_program import AttachedProgram
from msnet.node.control.load_generator import LoadGenerator
from msnet.node.local_nodes import LocalNodes
from msnet.node.membership.key_reader import MachineKeyReader
from msnet.node.membership.key_watcher import MachineKeyWatcher
from msnet.node.show_assembly import ShowAssembly
from msnet.routing.address_cache import ClientAddressCache
from msnet.routing.router import Router
from msnet.state.absent_hosts import AbsentHostTracker
from msnet.state.device_settings import DeviceSettings
from msnet.state.state_file import FILE_NAME, StateFile
from msnet.state.stored_patch import StoredPatch
from msnet.system.config import Config
from msnet.system.disk import DiskThread
from msnet.system.slices import in_slices
from msnet_netdriver.timer import TimeSource
from msnet_netdriver.transport import Transport, TransportError
from msnet_protocol.units import SECOND

R = TypeVar("R")

_SETTLING_TIME = 1 * SECOND  # a host that is slower than this learns of a change in its own time
_URGENT = (requests.Panic, requests.PanicOnHost, requests.ReadClock, requests.Ping)

Handlers = Mapping[type[Request[Any]], Callable[..., Awaitable[Any]]]

log = logging.getLogger(__name__)


class NodeEnvironment(NamedTuple):
    """All that a node needs of the world. Tests give it a virtual one."""

    clock: TimeSource
    transport: Transport
    disk: DiskThread
    random: Random
    folder: Path  # the node's own
    midi_folder: Path
    time_of_day: Callable[[], int]  # microseconds since 1970
    elapsed: Callable[[], int]  # steady, like the clock, but it counts the time asleep too
    key_source: MachineKeyReader | None = None  # if the node uses its machine's key


class RunningNode:
    def __init__(self, config: Config, computer: NodeEnvironment, handlers: Handlers) -> None:
        source = computer.key_source
        settings = source.first_settings() if source else config.settings()
        self.name = config.name
        self.config = config
        self.machine: LocalNodes | None = None  # only for a node that is a process of its own
        self.disk = computer.disk
        self.started_at = computer.clock.now()
        self.programs: set[AttachedProgram] = set()
        self.load_runs: dict[str, LoadGenerator] = {}
        self.store = StateFile(self.name, computer.folder / FILE_NAME, computer.disk)
        self.timeline = Timeline(*computer.clock)
        self.kernel = Kernel(self.name, KernelContext(self.timeline))
        self.router = Router(self.kernel, settings.profile.delay)
        self.graph = self.router.graph
        try:
            self.network = NetworkDriver(
                self.router, settings, computer.transport, computer.clock, computer.random
            )
        except (TransportError, MsnetError) as error:
            self.timeline.close()
            raise MsnetError(str(error)) from None
        self.guard = LoopGuard(self.router)
        self.patch = StoredPatch(self.router, self.store)
        self.drivers = DriverManager(
            self.router, config, self.store, computer.disk, computer.folder
        )
        self.midi = SystemMidiDriver(self.drivers)
        self.rack = ComponentHost(self.router, self.store, computer.disk, computer.midi_folder)
        self.absent_hosts = AbsentHostTracker(self.router, self.store)
        self.remote = RemoteRequests(self.network, self.answer)
        self.names = ClientAddressCache(self.router)
        self.missed_cues = MissedCueReporter(self.router, self.network, self.names)
        self.outages = OutageBuffer(self.router, self.network, self.missed_cues)
        self.device_settings = DeviceSettings(self.router, self.store)
        self.show = ShowAssembly(
            self.router, self.network, self.remote, self.patch, self.rack, self.store, self.names,
            StampGenerator(computer.random), computer.folder, computer.disk, computer.elapsed,
        )  # fmt: skip
        self.studio_log = StudioLog(
            self.router, self.network, self.show, self.names, config,
            computer.folder, computer.disk, computer.time_of_day,
        )  # fmt: skip
        self.missed_cues.on_missed = self.studio_log.note
        self.show.switcher.entry.on_lost = self.missed_cues.note
        self.show.switcher.entry.on_begun = self.outages.supersede
        self.membership: MachineKeyWatcher | None = None
        if source:
            self.membership = MachineKeyWatcher(
                source, self.router, self.network, self.remote, self.show, self.store, computer.disk
            )
        self._handlers = handlers

    async def start(self) -> None:
        self.patch.restore()
        self.show.restore()
        self.rack.restore()
        self.router.steps.finish()
        self.absent_hosts.watch()
        self.studio_log.begin()
        if self.membership:
            await self.membership.start()
        await self.drivers.start()
        await self.midi.start()

    async def stop(self) -> None:
        if self.membership:
            self.membership.close()
        await self.show.close()
        at_once(self.rack.noting_all())
        await self.store.close()
        self.rack.close()
        for client in list(self.kernel.clients.values()):
            client.routes.close()
            client.input.silence()
        for program in list(self.programs):
            program.hang_up()
        self.network.close()
        await self.drivers.finish()
        await self.midi.close()
        await self.drivers.close()
        await self.studio_log.close()
        await asyncio.sleep(0.01)  # for the last note-offs to leave the sockets
        self.timeline.close()

    # For the handlers

    def find_host(self, name: str) -> str:
        return lookup.find_host(self.graph, name)

    async def find(self, text: str) -> str:
        return await in_slices(lookup.find(self.graph, text, self.name))

    async def ask(self, host: str, request: Request[R]) -> R:
        if host != self.name:
            return await self.remote.ask(host, request)
        return await self._handle(request, None)

    async def ask_all(self, by_host: Mapping[str, Request[R]]) -> dict[str, R | MsnetError]:
        """All at once, so that a silent host holds up no other."""

        async def ask(host: str) -> R | MsnetError:
            try:
                return await self.ask(host, by_host[host])
            except MsnetError as error:
                return error

        return dict(zip(by_host, await asyncio.gather(*map(ask, by_host)), strict=True))

    async def settle(self) -> None:
        """Return once the latest change is in force here, and known to every host."""
        await self.let_router_catch_up()
        give_up_at = self.timeline.now() + _SETTLING_TIME
        while not self.network.host.is_directory_known and self.timeline.now() < give_up_at:
            await asyncio.sleep(0.002)

    async def trouble_of(self, connection: Connection) -> Trouble | None:
        """Of a new connection, once the hosts of its devices have tried to open them."""
        members = {end: self.graph.members.get(end) for end in connection.ends}
        hosts = {host_of(end) for end, m in members.items() if m and m.role == "device"}
        await self.ask_all({host: requests.AwaitSettled() for host in hosts})
        await self.let_router_catch_up()
        return self.graph.trouble_of(connection)

    async def let_router_catch_up(self) -> None:
        def mark() -> Steps[None]:
            caught_up.set()
            yield from ()

        if self.router.steps:
            caught_up = asyncio.Event()
            self.router.steps.add(mark())
            await caught_up.wait()

    # For programs and other hosts

    async def answer(
        self, call: frames.CallFrame, program: AttachedProgram | None = None
    ) -> frames.ReplyFrame:
        try:
            return frames.ReplyFrame.of(call.id, await self._carry_out(call, program))
        except (MsnetError, ValueError) as error:
            return frames.ReplyFrame(call.id, error=str(error))
        except Exception as error:
            log.exception("the request %s failed", call.wire_name)
            text = f"{self.name} failed ({error!r}). Its log has the details."
            return frames.ReplyFrame(call.id, error=text)

    async def _carry_out(self, call: frames.CallFrame, program: AttachedProgram | None) -> object:
        kind, is_from_afar = requests.named(call.wire_name), program is None or bool(call.host)
        if kind is None or (is_from_afar and kind.scope is not RequestScope.STUDIO):
            name = printable(call.wire_name)
            raise MsnetError(f"{self.name} has no command {name}. Upgrade msnet there.")
        if call.host and program:
            return await self.ask(self.find_host(call.host), call.request(kind))
        return await self._handle(call.request(kind), program)

    async def _handle(self, request: Request[R], program: AttachedProgram | None) -> R:
        if not isinstance(request, _URGENT):
            await self.let_router_catch_up()
        context = (self, program) if request.scope is RequestScope.PROGRAM else (self,)
        result: R = await self._handlers[type(request)](*context, request)
        return result
