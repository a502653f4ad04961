"""Puts a node together from its parts, and starts and stops them in order."""

import asyncio

from msnet.components.host import ComponentHost
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.kernel.context import KernelContext
from msnet.kernel.kernel import Kernel
from msnet.kernel.timeline import Timeline
from msnet.log.handlers import LogHandlers
from msnet.log.studio_log import StudioLog
from msnet.loops.guard import LoopGuard
from msnet.model.steps import at_once
from msnet.network.driver import NetworkDriver
from msnet.network.missed_cues import MissedCueReporter
from msnet.network.outage_buffer import OutageBuffer
from msnet.network.studio_access import StudioAccess
from msnet.node.control.activity import ActivityHandlers
from msnet.node.control.attached_program import AttachedProgram
from msnet.node.control.clients import ClientHandlers
from msnet.node.control.components import ComponentHandlers
from msnet.node.control.devices import DeviceSettingHandlers
from msnet.node.control.diagnostics import DiagnosticHandlers
from msnet.node.control.draining import DrainHandlers
from msnet.node.control.drivers import DriverHandlers
from msnet.node.control.files import FileHandlers
from msnet.node.control.folders import FolderHandlers
from msnet.node.control.hosts import HostHandlers
from msnet.node.control.load import LoadHandlers
from msnet.node.control.membership import MembershipHandlers
from msnet.node.control.panic import PanicHandlers
from msnet.node.control.patching import PatchHandlers
from msnet.node.control.status import StatusHandlers
from msnet.node.environment import NodeEnvironment
from msnet.node.membership.key_watcher import MachineKeyWatcher
from msnet.node.show_assembly import ShowAssembly
from msnet.routing.address_cache import ClientAddressCache
from msnet.routing.router import Router
from msnet.state.absent_hosts import AbsentHostTracker
from msnet.state.device_settings import DeviceSettings
from msnet.state.state_file import FILE_NAME, StateFile
from msnet.state.stored_patch import StoredPatch
from msnet.system.config import Config
from msnet_netdriver.transport import TransportError


class RunningNode:
    """One host's kernel, router, drivers, components and show."""

    def __init__(self, config: Config, environment: NodeEnvironment) -> None:
        clock, disk, folder = environment.clock, environment.disk, environment.folder
        key_reader = environment.key_source
        settings = key_reader.first_settings() if key_reader else config.settings()
        self.name, self.config, self.started_at = config.name, config, clock.now()
        self.programs: set[AttachedProgram] = set()
        store = self.store = StateFile(self.name, folder / FILE_NAME, disk)
        self.timeline = Timeline(*clock)
        self.kernel = Kernel(self.name, KernelContext(self.timeline))
        router = self.router = Router(self.kernel, settings.profile.delay)
        self.graph = router.graph
        try:
            network = self.network = NetworkDriver(
                router, settings, environment.transport, clock, environment.random
            )
        except (TransportError, MsnetError) as error:
            self.timeline.close()
            raise MsnetError(str(error)) from None
        studio = self.studio = StudioAccess(router, network)
        self.guard = LoopGuard(router)
        self.patch = StoredPatch(router, store)
        self.drivers = DriverManager(router, config, store, disk, folder)
        self.midi = SystemMidiDriver(self.drivers)
        self.components = ComponentHost(router, store, disk, environment.midi_folder)
        self.absent_hosts = AbsentHostTracker(router, store)
        addresses = self.addresses = ClientAddressCache(router)
        self.missed_cues = MissedCueReporter(router, network, addresses)
        outages = OutageBuffer(router, network, self.missed_cues)
        self.studio_log = StudioLog(
            router, network, addresses, config, folder, disk, environment.time_of_day
        )
        self.show = ShowAssembly(
            studio, network, store, self.patch, self.components, addresses, self.studio_log,
            environment,
        )  # fmt: skip
        self.missed_cues.on_missed = self.studio_log.record
        self.show.entry.on_lost = self.missed_cues.report
        self.show.entry.on_entry = outages.supersede
        self.membership: MachineKeyWatcher | None = None
        if key_reader:
            self.membership = MachineKeyWatcher(
                key_reader, router, network, studio.remote, self.show.clear, store, disk
            )
        self._add_handlers(environment)

    async def start(self) -> None:
        self.patch.restore()
        self.show.restore()
        self.components.restore()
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
        at_once(self.components.store_changed_settings())
        await self.store.close()
        self.components.close()
        for client in list(self.kernel.clients.values()):
            client.routes.close()
            client.input.silence()
        for program in list(self.programs):
            program.disconnect()
        self.network.close()
        await self.drivers.finish()
        await self.midi.close()
        await self.drivers.close()
        await self.studio_log.close()
        await asyncio.sleep(0.01)  # for the last note-offs to leave the sockets
        self.timeline.close()

    def _add_handlers(self, environment: NodeEnvironment) -> None:
        studio, store, network, config = self.studio, self.store, self.network, self.config
        drivers, midi, components, patch = self.drivers, self.midi, self.components, self.patch
        replica, log, disk = self.show.replica, self.studio_log, environment.disk
        studio.add_handlers(
            ClientHandlers(studio, drivers, self.addresses),
            DrainHandlers(studio, drivers, network),
            PatchHandlers(studio, store, patch, drivers),
            FolderHandlers(studio, patch, drivers, replica),
            PanicHandlers(studio, drivers, components, log, self.guard),
            ComponentHandlers(studio, store, components),
            DriverHandlers(studio, store, drivers, midi),
            DeviceSettingHandlers(studio, DeviceSettings(self.router, store)),
            FileHandlers(studio, drivers, components, network, disk, replica),
            MembershipHandlers(studio, store, network, config, self.membership),
            LoadHandlers(studio),
            LogHandlers(disk, log),
            HostHandlers(
                studio, store, network, disk, environment.local_nodes, self.absent_hosts, replica,
                self.show.editor,
            ),
            StatusHandlers(
                studio, store, drivers, midi, network, config, self.missed_cues, self.started_at,
                replica,
            ),
            ActivityHandlers(
                studio, store, drivers, midi, network, self.absent_hosts, self.started_at,
                self.show.change_markers, replica,
            ),
            DiagnosticHandlers(
                studio, store, patch, drivers, midi, components, network, config, self.membership,
                log, replica,
            ),
        )  # fmt: skip
