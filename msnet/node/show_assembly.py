"""The parts of a node that run the show, put together."""

from collections.abc import Callable
from pathlib import Path

from msnet.components.host import Rack
from msnet.model.stamps import Stamps
from msnet.network.driver import NetworkDriver
from msnet.network.remote_requests import RemoteControl
from msnet.routing.address_cache import Names
from msnet.routing.router import Router
from msnet.show.failover.coordinator import Spares
from msnet.show.scenes.conflicts import Arbiter
from msnet.show.scenes.entry_messages import Entry
from msnet.show.scenes.switcher import Conductor
from msnet.show.scenes.triggers import Triggers
from msnet.show.store.network_split import Sides
from msnet.show.store.replica import ShowKeeper
from msnet.show.store.reservations import Reservations
from msnet.state.state_file import Store
from msnet.state.stored_patch import PatchKeeper
from msnet.system.disk import Disk


class ShowRunner:
    def __init__(
        self,
        router: Router,
        network: NetworkDriver,
        remote: RemoteControl,
        patch: PatchKeeper,
        rack: Rack,
        store: Store,
        names: Names,
        stamps: Stamps,
        folder: Path,
        disk: Disk,
        elapsed: Callable[[], int],
    ) -> None:
        self.stamps = stamps
        self.sides = sides = Sides(router, network)
        self.keeper = ShowKeeper(router, remote, sides, store, stamps, folder, disk, elapsed)
        self.conductor = Conductor(
            router, network, self.keeper, stamps, patch, rack, Entry(router, folder, disk), elapsed
        )
        self.arbiter = Arbiter(router, remote, self.keeper, self.conductor, sides, store)
        self.spares = Spares(router, network, self.keeper, store, names)
        self.triggers = Triggers(router, self.keeper, self.conductor, self.spares)
        Reservations(router, self.keeper, store)
        self._store = store

    def restore(self) -> None:
        self.keeper.restore()
        self.conductor.restore(self._store.state.cue)

    async def clear(self) -> None:
        """Go on with no show. What is connected stays."""
        await self.keeper.clear()
        self.conductor.forget()

    async def close(self) -> None:
        self.arbiter.close()
        self.spares.close()
        self.conductor.close()
        await self.keeper.close()
