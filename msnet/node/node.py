"""Puts a node together from its parts, and starts and stops them in order."""

import asyncio

from msnet.components.host import ComponentManager
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.kernel.context import KernelSharedState
from msnet.kernel.kernel import EventRoutingKernel
from msnet.kernel.timeline import TimedCallScheduler
from msnet.log.handlers import LogRequestHandlers
from msnet.log.studio_log import StudioActivityLogger
from msnet.loops.guard import FeedbackLoopBreaker
from msnet.model.steps import at_once
from msnet.network.driver import NetworkDriver
from msnet.network.missed_cues import MissedCueReporter
from msnet.network.outage_buffer import AbsentHostEventBuffer
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.control.activity import ActivityRequestHandlers
from msnet.node.control.attached_program import LocalProgramConnection
from msnet.node.control.clients import ClientRequestHandlers
from msnet.node.control.components import ComponentRequestHandlers
from msnet.node.control.devices import DeviceSettingRequestHandlers
from msnet.node.control.diagnostics import DiagnosticRequestHandlers
from msnet.node.control.draining import DrainRequestHandlers
from msnet.node.control.drivers import DriverRequestHandlers
from msnet.node.control.files import FileRequestHandlers
from msnet.node.control.folders import FolderRequestHandlers
from msnet.node.control.hosts import HostAdminRequestHandlers
from msnet.node.control.load import LoadTestRequestHandlers
from msnet.node.control.membership import MembershipRequestHandlers
from msnet.node.control.mirrors import MirrorRequestHandlers
from msnet.node.control.panic import PanicRequestHandlers
from msnet.node.control.patching import PatchRequestHandlers
from msnet.node.control.status import StatusRequestHandlers
from msnet.node.driver_show_access import DriverShowAccess
from msnet.node.environment import NodeDependencies
from msnet.node.file_items import FileItems
from msnet.node.history_assembly import HistorySubsystem
from msnet.node.membership.key_watcher import StudioKeyWatcher
from msnet.node.show_assembly import ShowSubsystem
from msnet.routing.address_cache import ClientAddressCache
from msnet.routing.router import RouteManager
from msnet.show.history.restoring import NodeStateRestorer
from msnet.state.absent_hosts import AbsentHostTracker
from msnet.state.device_settings import DeviceSettingsStore
from msnet.state.state_file import FILE_NAME, NodeStateFile
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.config import NodeConfig
from msnet_netdriver.interfaces import is_loopback_only
from msnet_netdriver.transport import TransportError


class RunningNode:
    """One host's kernel, router, drivers, components and show."""

    def __init__(self, config: NodeConfig, environment: NodeDependencies) -> None:
        clock, disk, folder = environment.clock, environment.disk, environment.folder
        key_reader = environment.key_source
        settings = key_reader.first_settings() if key_reader else config.settings()
        self.name, self.config, self.started_at = config.name, config, clock.now()
        self.programs: set[LocalProgramConnection] = set()
        store = self.store = NodeStateFile(self.name, folder / FILE_NAME, disk)
        self.timeline = TimedCallScheduler(*clock)
        self.kernel = EventRoutingKernel(self.name, KernelSharedState(self.timeline))
        router = self.router = RouteManager(self.kernel, settings.profile.delay)
        self.graph, router.is_on_loopback = router.graph, is_loopback_only(config.interface)
        try:
            network = self.network = NetworkDriver(
                router, settings, environment.transport, clock, environment.random
            )
        except (TransportError, MsnetError) as error:
            self.timeline.close()
            raise MsnetError(str(error)) from None
        studio = self.studio = StudioRequestDispatcher(router, network)
        self.guard = FeedbackLoopBreaker(router)
        self.patch = PersistentPatchStore(router, store)
        self.drivers = DriverManager(router, config, store, disk, folder)
        self.midi = SystemMidiDriver(self.drivers)
        self.components = ComponentManager(router, store, disk, environment.midi_folder)
        self.absent_hosts = AbsentHostTracker(router, store)
        addresses = self.addresses = ClientAddressCache(router)
        self.missed_cues = MissedCueReporter(router, network, addresses)
        outages = AbsentHostEventBuffer(router, network, self.missed_cues)
        self.studio_log = StudioActivityLogger(
            router, network, addresses, config, folder, disk, environment.time_of_day
        )
        self.show = ShowSubsystem(
            studio, network, store, self.patch, self.components, addresses, self.studio_log,
            environment,
        )  # fmt: skip
        self.drivers.show = DriverShowAccess(studio, self.show, self.drivers)
        self.missed_cues.on_missed = self.studio_log.record
        self.show.entry.on_lost = self.missed_cues.report
        self.show.entry.on_entry = outages.supersede
        self.mirrors = MirrorRequestHandlers(studio, store, self.midi)
        self.device_settings = DeviceSettingsStore(router, store)
        self.files = FileItems(self.name, self.components, self.show.replica, disk)
        restorer = NodeStateRestorer(
            router,
            store,
            self.patch,
            self.components,
            self.drivers,
            self.midi,
            self.device_settings,
            on_mirrored_hosts=self.mirrors.catch_up,
        )
        self.history = HistorySubsystem(
            studio, self.show, restorer, self.files, self.studio_log, environment
        )
        self.membership: StudioKeyWatcher | None = None
        if key_reader:
            self.membership = StudioKeyWatcher(
                key_reader, router, network, studio.remote, self._drop_show, store, disk
            )
        self._add_handlers(environment)

    async def start(self) -> None:
        self.patch.restore()
        self.show.restore()
        self.history.restore()
        self.components.restore()
        self.router.steps.finish()
        self.absent_hosts.watch()
        self.studio_log.begin()
        if self.membership:
            await self.membership.start()
        await self.drivers.start()
        await self.midi.start()
        await self.history.start()
        self.mirrors.catch_up()

    async def stop(self) -> None:
        if self.membership:
            self.membership.close()
        self.mirrors.following.stop()
        await self.show.close()
        at_once(self.components.store_changed_settings())
        await self.store.close()
        await self.history.close()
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

    async def _drop_show(self) -> None:
        await self.history.keeper.start_afresh()
        await self.show.clear()

    def _add_handlers(self, environment: NodeDependencies) -> None:
        studio, store, network, config = self.studio, self.store, self.network, self.config
        drivers, midi, components, patch = self.drivers, self.midi, self.components, self.patch
        replica, log, disk = self.show.replica, self.studio_log, environment.disk
        studio.add_handlers(
            ClientRequestHandlers(studio, drivers, self.addresses),
            DrainRequestHandlers(studio, drivers, network),
            PatchRequestHandlers(studio, store, patch, drivers),
            FolderRequestHandlers(studio, patch, drivers, replica),
            PanicRequestHandlers(studio, drivers, components, log, self.guard),
            ComponentRequestHandlers(studio, store, components),
            DriverRequestHandlers(studio, store, drivers, midi),
            self.mirrors,
            DeviceSettingRequestHandlers(studio, self.device_settings),
            FileRequestHandlers(studio, drivers, network, disk, store, self.files),
            MembershipRequestHandlers(studio, store, network, config, self.membership, replica),
            LoadTestRequestHandlers(studio),
            LogRequestHandlers(disk, log),
            HostAdminRequestHandlers(
                studio, store, network, disk, environment.local_nodes, self.absent_hosts, replica,
                self.show.editor,
            ),
            StatusRequestHandlers(
                studio, store, drivers, midi, network, config, self.missed_cues, self.started_at,
                replica,
            ),
            ActivityRequestHandlers(
                studio, store, drivers, midi, network, self.absent_hosts, self.started_at,
                self.show.change_markers, replica, self.history.keeper, self.missed_cues,
            ),
            DiagnosticRequestHandlers(
                studio, store, patch, drivers, midi, components, network, config, self.membership,
                log, replica,
            ),
        )  # fmt: skip
