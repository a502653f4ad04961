"""Requests that apply the show of a studio document."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.edits import order_of, removal_of
from msnet.show.model.parts import Changes, Scene, SceneOrder, SceneTrigger, SpareSourceAssignment
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.confirming import confirm_everywhere
from msnet.show.scenes.requests import PruneShowRequest, SetSceneOrderRequest, StoreShowPartRequest
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.editing import ShowEditor, scene_named
from msnet.show.store.replica import ShowReplica


@dataclass(eq=False)
class ShowImportRequestHandlers:
    studio: StudioRequestDispatcher
    replica: ShowReplica
    switcher: SceneSwitcher
    stamps: LogicalTimestampGenerator
    editor: ShowEditor

    @handles(StoreShowPartRequest)
    async def put_part(self, request: StoreShowPartRequest) -> None:
        def edit(show: ShowSnapshot) -> Changes:
            part = request.part
            if isinstance(part, Scene):
                old = scene_named(show, part.name)
                part = replace(part, id=old.id if old else self.stamps.draw())
            return {} if show.get(type(part), part.key) == part else {part.key: part}

        await self.replica.change(edit)

    @handles(SetSceneOrderRequest)
    async def arrange_show(self, request: SetSceneOrderRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            by_name = {scene.name: scene.id for scene in show.scenes}
            last = dict.fromkeys(by_name[name] for name in request.scenes if name in by_name)
            ids = [*(id for id in show.order if id not in last), *last]
            if [id for id in ids if id in show.places] == list(show.places):
                return {}
            return {SceneOrder().key: order_of(ids, show, tuple(last))}

        problems = await self.editor.change_everywhere(edit)
        if request.current is not None:
            scene = scene_named(self.replica.show, request.current)
            id = scene.id if scene else 0
            await self.switcher.observer.record_current(self.switcher.scene_id, id)
            change = self.switcher.set_current(id)
            problems += await confirm_everywhere(self.studio, change)
        return problems

    @handles(PruneShowRequest)
    async def clear_show(self, request: PruneShowRequest) -> None:
        def edit(show: ShowSnapshot) -> Changes:
            scenes = [scene.key for scene in show.scenes if scene.name not in request.scenes]
            triggers = [t.key for t in show.all(SceneTrigger) if t.address not in request.triggers]
            spares = {
                s.spare
                for s in show.all(SpareSourceAssignment)
                if (s.spare, s.main) not in request.spares
            }
            return {**dict.fromkeys(scenes + triggers), **removal_of(show, spares)}

        await self.editor.change_everywhere(edit)
