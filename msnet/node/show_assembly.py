"""The parts of a node that run the show, put together."""

from collections.abc import Callable
from pathlib import Path

from msnet.components.host import ComponentHost
from msnet.model.stamps import StampGenerator
from msnet.network.driver import NetworkDriver
from msnet.network.remote_requests import RemoteRequests
from msnet.routing.address_cache import ClientAddressCache
from msnet.routing.router import Router
from msnet.show.failover.coordinator import FailoverCoordinator
from msnet.show.scenes.conflicts import SceneConflictResolver
from msnet.show.scenes.entry_messages import EntryMessageSender
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.scenes.triggers import SceneTriggers
from msnet.show.store.network_split import NetworkSplitTracker
from msnet.show.store.replica import ShowReplica
from msnet.show.store.reservations import DeviceReservations
from msnet.state.state_file import StateFile
from msnet.state.stored_patch import StoredPatch
from msnet.system.disk import DiskThread


class ShowAssembly:
    def __init__(
        self,
        router: Router,
        network: NetworkDriver,
        remote: RemoteRequests,
        patch: StoredPatch,
        rack: ComponentHost,
        store: StateFile,
        names: ClientAddressCache,
        stamps: StampGenerator,
        folder: Path,
        disk: DiskThread,
        elapsed: Callable[[], int],
    ) -> None:
        self.stamps = stamps
        self.sides = sides = NetworkSplitTracker(router, network)
        self.replica = ShowReplica(router, remote, sides, store, stamps, folder, disk, elapsed)
        self.switcher = SceneSwitcher(
            router,
            network,
            self.replica,
            stamps,
            patch,
            rack,
            EntryMessageSender(router, folder, disk),
            elapsed,
        )
        self.conflicts = SceneConflictResolver(
            router, remote, self.replica, self.switcher, sides, store
        )
        self.spares = FailoverCoordinator(router, network, self.replica, store, names)
        self.triggers = SceneTriggers(router, self.replica, self.switcher)
        self.triggers.stands_by = self.spares.stands_by
        DeviceReservations(router, self.replica, store)
        self._store = store

    def restore(self) -> None:
        self.replica.restore()
        self.switcher.restore(self._store.state.cue)

    async def clear(self) -> None:
        """Go on with no show. What is connected stays."""
        await self.replica.clear()
        self.switcher.forget()

    async def close(self) -> None:
        self.conflicts.close()
        self.spares.close()
        self.switcher.close()
        await self.replica.close()
