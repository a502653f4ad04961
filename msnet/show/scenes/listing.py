"""The request that lists the scenes of one list."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.model.address import host_of
from msnet.model.steps import Steps
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.finding import find_part, find_scene
from msnet.show.model.records import Scene, SceneTrigger
from msnet.show.model.references import left_by_merges
from msnet.show.scenes.cursor import SceneListCursor
from msnet.show.scenes.requests import (
    ListScenesReply,
    ListScenesRequest,
    ReadSceneRequest,
    RunningSetList,
    SceneListEntry,
    SceneTriggerListEntry,
)
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.replica import ShowReplica
from msnet.system.slices import in_slices


@dataclass(eq=False)
class SceneListRequestHandlers:
    studio: StudioRequestDispatcher
    replica: ShowReplica
    switcher: SceneSwitcher

    @handles(ListScenesRequest)
    async def list_scenes(self, request: ListScenesRequest) -> ListScenesReply:
        show = self.replica.show
        cursor = self.switcher.cursor(part := find_part(show, request.part))
        triggers = [
            SceneTriggerListEntry(
                t.address,
                t.next or None,
                t.previous or None,
                None if t.programs is None else t.programs + 1,
                t.songs,
            )
            for t in sorted(show.all(SceneTrigger), key=lambda trigger: trigger.address)
            if t.part == part
        ]
        scene, order = cursor.scene, show.running_order(part)
        indexes = cursor.index, cursor.index_after(-1), cursor.index_after(1)
        numbers = [None if index is None else index + 1 for index in indexes]
        return ListScenesReply(
            scene.name if scene else None,
            [
                SceneListEntry(each.name, each.note, show.names_called_by(each))
                for each in show.lists[part]
            ],
            scene is not None and await in_slices(self._differs_from(scene, cursor)),
            triggers,
            [*show.overruled, *left_by_merges(show)],
            RunningSetList(order.set_list, [s.name for s in order.scenes], *numbers)
            if order.set_list
            else None,
        )

    @handles(ReadSceneRequest)
    async def read_scene(self, request: ReadSceneRequest) -> Scene:
        show = self.replica.show
        return find_scene(show, request.scene, find_part(show, request.part))

    def _differs_from(self, scene: Scene, cursor: SceneListCursor) -> Steps[bool]:
        """Return whether the hosts that have followed the scene have other connections now."""
        part_of, held = self.replica.show.part_of, {}
        for host, directory in self.studio.graph.directories.items():
            followed = directory.settled_cue and directory.settled_cue.in_list(scene.part)
            if host in scene.hosts and followed == cursor.change:
                held[host] = dict(directory.connections)
        for wanted in scene.connections:
            connections = held.get(host_of(wanted.source))
            if connections is not None and part_of(wanted.source) == scene.part:
                found = connections.pop(wanted.key, None)
                if not found or (not found.always and replace(found, cut=False) != wanted):
                    return True
            yield
        for other in (each for connections in held.values() for each in connections.values()):
            if other.is_of_scenes and part_of(other.source) == scene.part:
                return True
            yield
        return False
