"""Puts together the parts of a node that run the show."""

from collections.abc import Callable, Hashable

from msnet.components.host import ComponentHost
from msnet.log.studio_log import StudioLog
from msnet.model.stamps import StampGenerator
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioAccess
from msnet.node.environment import NodeEnvironment
from msnet.routing.address_cache import ClientAddressCache
from msnet.show.failover.coordinator import FailoverCoordinator
from msnet.show.failover.handlers import SpareHandlers
from msnet.show.failover.takeover_log import log_takeovers
from msnet.show.scenes.conflicts import SceneConflictResolver
from msnet.show.scenes.document_handlers import ShowDocumentHandlers
from msnet.show.scenes.entry_messages import EntryMessageSender
from msnet.show.scenes.handlers import SceneHandlers
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.scenes.trigger_handlers import TriggerHandlers
from msnet.show.scenes.triggers import SceneTriggers
from msnet.show.store.editing import ShowEditor
from msnet.show.store.handlers import ShowSyncHandlers
from msnet.show.store.network_split import NetworkSplitTracker
from msnet.show.store.replica import ShowReplica
from msnet.show.store.reservations import DeviceReservations
from msnet.state.state_file import StateFile
from msnet.state.stored_patch import StoredPatch


class ShowAssembly:
    """The stored show, scenes and spares of one node, with their handlers."""

    def __init__(
        self,
        studio: StudioAccess,
        network: NetworkDriver,
        store: StateFile,
        patch: StoredPatch,
        components: ComponentHost,
        addresses: ClientAddressCache,
        log: StudioLog,
        environment: NodeEnvironment,
    ) -> None:
        router, remote, stamps = studio.router, studio.remote, StampGenerator(environment.random)
        folder, disk, elapsed = environment.folder, environment.disk, environment.elapsed
        self._store = store
        self._after_restoring: list[Callable[[], None]] = []
        self._closers: list[Callable[[], None]] = []
        self.change_markers: list[Callable[[], Hashable]] = []  # a new value redraws the page

        splits = NetworkSplitTracker(router, network)
        replica = ShowReplica(router, remote, splits, store, stamps, folder, disk, elapsed)
        self.replica, self.editor = replica, ShowEditor(studio, store, replica)
        studio.add_handlers(ShowSyncHandlers(studio, replica, splits))

        # Scenes
        entry = self.entry = EntryMessageSender(router, folder, disk)
        switcher = self.switcher = SceneSwitcher(
            router, network, replica, stamps, patch, components, entry, elapsed
        )
        conflicts = SceneConflictResolver(router, remote, replica, switcher, splits, store)
        triggers = SceneTriggers(router, replica, switcher)
        switcher.on_scene = lambda scene, by: log.record("scene", scene=scene.name, by=by)
        triggers.on_no_scene = lambda address: log.record("no_such_scene", by=address)
        studio.add_handlers(
            SceneHandlers(
                studio, store, components, replica, switcher, stamps, conflicts, self.editor
            ),
            TriggerHandlers(replica, self.editor),
            ShowDocumentHandlers(studio, replica, switcher, stamps, self.editor),
        )
        self._closers += [conflicts.close, switcher.close]
        self.change_markers.append(lambda: (replica.show.digest, switcher.place))

        # Spares
        failover = FailoverCoordinator(router, network, replica, store, addresses)
        triggers.is_on_standby = failover.is_on_standby
        studio.add_handlers(SpareHandlers(studio, replica, failover, self.editor))
        self._after_restoring.append(lambda: log_takeovers(router, replica, log))
        self._closers.append(failover.close)
        self.change_markers.append(lambda: tuple(g.playing for g in failover.groups.values()))

        DeviceReservations(router, replica, store)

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
