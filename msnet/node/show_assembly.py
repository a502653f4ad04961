"""Puts together the parts of a node that run the show."""

from collections.abc import Callable, Hashable

from msnet.components.host import ComponentManager
from msnet.log.studio_log import StudioActivityLogger
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.environment import NodeDependencies
from msnet.routing.address_cache import ClientAddressCache
from msnet.show.failover.coordinator import FailoverCoordinator
from msnet.show.failover.handlers import FailoverRequestHandlers
from msnet.show.failover.takeover_log import log_takeovers
from msnet.show.scenes.calling import SceneCallRequestHandlers
from msnet.show.scenes.conflicts import SceneConflictResolver
from msnet.show.scenes.document_handlers import ShowImportRequestHandlers
from msnet.show.scenes.entry_messages import SceneEntryMessageSender
from msnet.show.scenes.handlers import SceneRequestHandlers
from msnet.show.scenes.instruments import SceneInstrumentStates
from msnet.show.scenes.listing import SceneListRequestHandlers
from msnet.show.scenes.part_handlers import PartRequestHandlers
from msnet.show.scenes.readdressing import ReaddressedSceneFollower
from msnet.show.scenes.replacing import ReplaceRequestHandlers
from msnet.show.scenes.set_list_handlers import SetListRequestHandlers
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.scenes.trigger_handlers import SceneTriggerRequestHandlers
from msnet.show.scenes.triggers import SceneTriggerListener
from msnet.show.store.editing import ShowEditor
from msnet.show.store.handlers import ShowSyncRequestHandlers
from msnet.show.store.network_split import NetworkSplitTracker
from msnet.show.store.replica import ShowReplica
from msnet.show.store.reservations import ShowDeviceReservations
from msnet.state.state_file import NodeStateFile
from msnet.state.stored_patch import PersistentPatchStore


class ShowSubsystem:
    """The stored show, scenes and spares of one node, with their handlers."""

    def __init__(
        self,
        studio: StudioRequestDispatcher,
        network: NetworkDriver,
        store: NodeStateFile,
        patch: PersistentPatchStore,
        components: ComponentManager,
        addresses: ClientAddressCache,
        log: StudioActivityLogger,
        environment: NodeDependencies,
    ) -> None:
        router, remote = studio.router, studio.remote
        stamps = LogicalTimestampGenerator(environment.random)
        folder, disk, elapsed = environment.folder, environment.disk, environment.elapsed
        self._store = store
        self._after_restoring: list[Callable[[], None]] = []
        self._closers: list[Callable[[], None]] = []
        self.change_markers: list[Callable[[], Hashable]] = []  # a new value redraws the page

        splits = NetworkSplitTracker(router, network)
        replica = ShowReplica(router, remote, splits, store, stamps, folder, disk, elapsed)
        self.replica, self.editor = replica, ShowEditor(studio, store, replica)
        studio.add_handlers(ShowSyncRequestHandlers(studio, replica, splits))

        # Scenes
        instruments = SceneInstrumentStates(router, replica, environment.has_rebooted)
        entry = self.entry = SceneEntryMessageSender(router, instruments, folder, disk)
        switcher = self.switcher = SceneSwitcher(
            router, network, replica, stamps, patch, components, entry, elapsed
        )
        conflicts = SceneConflictResolver(router, remote, replica, switcher, splits, store)
        triggers = SceneTriggerListener(router, replica, switcher)
        switcher.on_scene = lambda scene, by: log.record(
            "scene", scene=scene.name, by=by, **({"part": scene.part} if scene.part else {})
        )
        calling = SceneCallRequestHandlers(studio, replica, switcher, conflicts)
        triggers.on_no_scene = lambda address: log.record("no_such_scene", by=address)
        studio.add_handlers(
            calling,
            SceneRequestHandlers(studio, store, components, replica, stamps, self.editor, calling),
            SceneListRequestHandlers(studio, replica, switcher),
            PartRequestHandlers(replica, switcher, self.editor),
            SetListRequestHandlers(replica, self.editor),
            ReplaceRequestHandlers(studio, self.editor),
            SceneTriggerRequestHandlers(replica, self.editor),
            ShowImportRequestHandlers(studio, replica, switcher, stamps, self.editor),
        )
        follower = ReaddressedSceneFollower(router, replica, patch)
        self._closers += [conflicts.close, switcher.close, follower.close]
        self._after_restoring.append(follower.restore)
        self.change_markers.append(lambda: (replica.show.digest, *switcher.places))

        # Spares
        failover = FailoverCoordinator(router, network, replica, store, addresses)
        triggers.is_on_standby = failover.is_on_standby
        studio.add_handlers(FailoverRequestHandlers(studio, replica, failover, self.editor))
        self._after_restoring.append(lambda: log_takeovers(router, replica, log))
        self._closers.append(failover.close)
        self.change_markers.append(lambda: tuple(g.playing for g in failover.groups.values()))

        ShowDeviceReservations(router, replica, store)

    def restore(self) -> None:
        self.replica.restore()
        self.switcher.restore(self._store.state.cue)
        for begin in self._after_restoring:
            begin()

    async def clear(self) -> None:
        """Drop the show, and keep the present connections."""
        await self.replica.clear()
        self.switcher.forget()

    async def close(self) -> None:
        for close in self._closers:
            close()
        await self.replica.close()
