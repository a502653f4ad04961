"""Requests that list scenes and call them."""

import asyncio
from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.control.requests.status import CheckStorageWritableRequest
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.nearby import absence_of
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.checks import STEPS
from msnet.show.model.finding import find_part, find_place, find_scene
from msnet.show.model.records import Scene, SceneTrigger
from msnet.show.model.references import unknown_names
from msnet.show.scenes.confirming import confirm_everywhere
from msnet.show.scenes.conflicts import SceneConflictResolver
from msnet.show.scenes.cursor import SceneListCursor
from msnet.show.scenes.requests import (
    AwaitSceneAppliedRequest,
    CompareCurrentSceneReply,
    CompareCurrentSceneRequest,
    GoToSceneRequest,
    ListScenesReply,
    ListScenesRequest,
    RunningSetList,
    SceneChangeReply,
    SceneListEntry,
    SceneTriggerListEntry,
)
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import SendSceneStateRequest
from msnet.system.slices import in_slices
from msnet_protocol.units import SECOND

_MAX_LISTED = 10
_CONFIRM_TIMEOUT = 3 * SECOND


@dataclass(eq=False)
class SceneCallRequestHandlers:
    studio: StudioRequestDispatcher
    replica: ShowReplica
    switcher: SceneSwitcher
    conflicts: SceneConflictResolver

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
            [SceneListEntry(each.name, each.note, each.calls) for each in show.lists[part]],
            scene is not None and await in_slices(self._differs_from(scene, cursor)),
            triggers,
            [*show.overruled, *unknown_names(show)],
            RunningSetList(order.set_list, [s.name for s in order.scenes], *numbers)
            if order.set_list
            else None,
        )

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

    @handles(GoToSceneRequest)
    async def go_to_scene(self, request: GoToSceneRequest) -> SceneChangeReply:
        show, word = self.replica.show, request.scene.strip().casefold()
        cursor = self.switcher.cursor(part := find_part(show, request.part))
        current = cursor.scene
        if request.only_from is not None and find_scene(show, request.only_from, part) != current:
            now = f"{current.name} is" if current else "none is"
            raise MsnetError(f"that is no longer the current scene: {now}. Nothing was changed.")
        if not show.lists[part] or not (step := STEPS.get(word)):
            return await self.enter(*find_place(show, request.scene, part))
        if (index := cursor.index_after(step)) is not None:
            return await self.enter(show.running_order(part).scenes[index], index, is_back=step < 0)
        if not current:
            raise MsnetError(f"no scene is current, and none is the {word}. Name one.")
        return SceneChangeReply(current.name, _number_of(cursor), is_unchanged=True)

    async def enter(
        self, scene: Scene, index: int | None = None, is_quiet: bool = False, is_back: bool = False
    ) -> SceneChangeReply:
        show, cause = self.replica.show, "saved" if is_quiet else "a command"
        changes = self.switcher.call(scene, cause, 0, index, is_quiet, is_back)
        reply = SceneChangeReply(scene.name, _number_of(self.switcher.cursor(scene.part)))
        problems = await confirm_everywhere(self.studio, changes)
        for each in filter(None, map(show.scene_of, changes)):
            reply.problems += await in_slices(self._absent_host_problems(each))
            reply.notes += await in_slices(self._absent_ends(each))
            reply.notes += await in_slices(self._unsaved_host_notes(each))
        reply.problems += [
            f"the part {part} has no scene {name}, and stays as it is"
            for part, name in scene.calls.items()
            if not show.scene_named(name, part)
        ]
        reply.problems = list(dict.fromkeys(reply.problems + problems))
        reply.notes += self.switcher.observer.notes_on(changes[0])
        return reply

    @handles(AwaitSceneAppliedRequest)
    async def confirm_scene(self, request: AwaitSceneAppliedRequest) -> list[str]:
        switcher, give_up_at = self.switcher, self.studio.timeline.now() + _CONFIRM_TIMEOUT
        for change in request.cues:
            switcher.handle_remote_change(change, is_command=True)
        while not switcher.has_settled_in(request.cues):
            if self.studio.timeline.now() > give_up_at:
                raise MsnetError(
                    f"{self.studio.name} is still fetching the scene, and will catch up."
                )
            await asyncio.sleep(0.002)
        unstored = await self.studio.ask(self.studio.name, CheckStorageWritableRequest())
        await self.studio.settle()
        return [*switcher.problems(each.part for each in request.cues), *filter(None, [unstored])]

    @handles(CompareCurrentSceneRequest)
    async def compare_scene(self, request: CompareCurrentSceneRequest) -> CompareCurrentSceneReply:
        return self.conflicts.answer(request)

    @handles(SendSceneStateRequest)
    async def send_state(self, request: SendSceneStateRequest) -> None:
        self.switcher.entry.restate(request.address)
        await in_slices(self.switcher.entry.follow())

    def _absent_ends(self, scene: Scene) -> Steps[list[str]]:
        graph, ends = self.studio.graph, sorted({*scene.leaving, *scene.destinations})
        here = (end for end in ends if host_of(end) in graph.directories)
        absent = yield from collect(None if graph.is_present(end) else end for end in here)
        more = f", and {len(absent) - _MAX_LISTED} more" * (len(absent) > _MAX_LISTED)
        return [f"connections wait for {', '.join(absent[:_MAX_LISTED])}{more}"] * bool(absent)

    def _absent_host_problems(self, scene: Scene) -> Steps[list[str]]:
        graph, named = self.studio.graph, set((yield from collect(map(host_of, scene.addresses()))))
        return [
            absence_of(host, graph.nearby()) for host in sorted(named - graph.directories.keys())
        ]

    def _unsaved_host_notes(self, scene: Scene) -> Steps[list[str]]:
        part_of, notes = self.replica.show.part_of, []
        for host, directory in sorted(self.studio.graph.directories.items()):
            held = () if host in scene.hosts else directory.connections.values()
            if any(each.is_of_scenes and part_of(each.source) == scene.part for each in held):
                notes.append(
                    f"{scene.name} was saved without {host}, whose connections stay as they are"
                )
            yield
        return notes


def _number_of(cursor: SceneListCursor) -> int:
    """Return the current scene's number, or 0 if the set list lacks it."""
    return 0 if (index := cursor.index) is None else index + 1
