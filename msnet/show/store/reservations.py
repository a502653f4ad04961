"""Reserves the devices that a scene, a trigger or a spare may need, so that they stay open."""

from msnet.model.state import FailoverMainConnections, NodeStateStore
from msnet.model.steps import Steps
from msnet.routing.router import RouteManager
from msnet.show.model.records import Scene, SceneTrigger, SpareSourceAssignment
from msnet.show.model.table import ShowSnapshot
from msnet.show.store.replica import ShowReplica


class ShowDeviceReservations:
    def __init__(self, router: RouteManager, replica: ShowReplica, store: NodeStateStore) -> None:
        self._graph = router.graph
        self._replica = replica
        self._store = store
        self._made_for: tuple[ShowSnapshot, dict[str, FailoverMainConnections]] = replica.show, {}
        router.change_hooks.append(self._follow)

    def _follow(self) -> Steps[None]:
        show, patches = self._replica.show, self._store.state.main_patches
        if (show, patches) == self._made_for:
            return
        sources = {trigger.address for trigger in show.all(SceneTrigger)}
        sources.update(
            address for spare in show.all(SpareSourceAssignment) for address in spare.addresses()
        )
        in_use = (patches[main] for main in patches.keys() & show.groups.keys())
        destinations = {c.destination for patch in in_use for c in patch.connections}
        for scene in show.all(Scene):
            sources.update(scene.leaving)
            destinations.update(scene.destinations)
            yield
        self._made_for = show, patches
        self._graph.reserved_sources, self._graph.reserved_destinations = sources, destinations
