"""The parts of a node that run the show, put together."""

from collections.abc import Callable
from pathlib import Path

from msnet.drivers.network import NetworkDriver
from msnet.model.stamps import Stamps
from msnet.node.names import Names
from msnet.node.patch_keeper import PatchKeeper
from msnet.node.rack import Rack
from msnet.node.remote import RemoteControl
from msnet.node.show.arbiter import Arbiter
from msnet.node.show.conductor import Conductor
from msnet.node.show.entry import Entry
from msnet.node.show.keeper import ShowKeeper
from msnet.node.show.reservations import Reservations
from msnet.node.show.sides import Sides
from msnet.node.show.spares import Spares
from msnet.node.show.triggers import Triggers
from msnet.node.store import Store
from msnet.routing.router import Router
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
