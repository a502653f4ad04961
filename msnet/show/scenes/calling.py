"""Requests that call scenes."""

import asyncio
from dataclasses import dataclass

from msnet.control.request import handles
from msnet.control.requests.status import CheckStorageWritableRequest
from msnet.errors import MsnetError, first_of
from msnet.model.address import host_of
from msnet.model.nearby import absence_of
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.checks import STEPS
from msnet.show.model.finding import find_part, find_place
from msnet.show.model.records import Scene
from msnet.show.scenes.confirming import confirm_everywhere
from msnet.show.scenes.conflicts import SceneConflictResolver
from msnet.show.scenes.cursor import SceneListCursor
from msnet.show.scenes.requests import (
    AwaitSceneAppliedRequest,
    CompareCurrentSceneReply,
    CompareCurrentSceneRequest,
    GoToSceneRequest,
    SceneChangeReply,
)
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.replica import ShowReplica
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

    @handles(GoToSceneRequest)
    async def go_to_scene(self, request: GoToSceneRequest) -> SceneChangeReply:
        show, word = self.replica.show, request.scene.strip().casefold()
        cursor = self.switcher.cursor(part := find_part(show, request.part))
        current = cursor.scene
        if (seen := request.only_from) is not None:
            named, index = find_place(show, seen, part) if seen else (None, None)
            if named != current or index not in (None, cursor.index):
                now = f"{current.name} is" if current else "none is"
                raise MsnetError(
                    f"that is no longer the current scene: {now}. Nothing was changed."
                )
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
        show = self.replica.show
        changes = self.switcher.call(scene, "a command", 0, index, is_quiet, is_back)
        reply = SceneChangeReply(scene.name, _number_of(self.switcher.cursor(scene.part)))
        problems = await confirm_everywhere(self.studio, changes)
        for each in filter(None, map(show.scene_of, changes)):
            reply.problems += await in_slices(self._absent_host_problems(each))
            reply.notes += await in_slices(self._absent_ends(each))
            reply.notes += await in_slices(self._unsaved_host_notes(each))
        reply.problems += [
            f"the part {part} no longer has the scene that this calls, and stays as it is"
            for part, id in scene.calls.items()
            if id not in show.places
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

    def _absent_ends(self, scene: Scene) -> Steps[list[str]]:
        graph, ends = self.studio.graph, sorted({*scene.leaving, *scene.destinations})
        here = (end for end in ends if host_of(end) in graph.directories)
        absent = yield from collect(None if graph.is_present(end) else end for end in here)
        return [f"connections wait for {first_of(absent, _MAX_LISTED)}"] * bool(absent)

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
