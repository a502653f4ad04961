"""Requests that apply the show of a studio document."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.model.stamps import StampGenerator
from msnet.network.studio_access import StudioAccess
from msnet.show.model.edits import order_of, removal_of
from msnet.show.model.parts import Changes, Scene, SceneOrder, Spare, Trigger
from msnet.show.model.table import Show
from msnet.show.scenes.confirming import confirm_everywhere
from msnet.show.scenes.requests import ArrangeShow, ClearShow, PutShowPart
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.editing import ShowEditor, scene_named
from msnet.show.store.replica import ShowReplica


@dataclass(eq=False)
class ShowDocumentHandlers:
    studio: StudioAccess
    replica: ShowReplica
    switcher: SceneSwitcher
    stamps: StampGenerator
    editor: ShowEditor

    @handles(PutShowPart)
    async def put_part(self, request: PutShowPart) -> None:
        def edit(show: Show) -> Changes:
            part = request.part
            if isinstance(part, Scene):
                old = scene_named(show, part.name)
                part = replace(part, id=old.id if old else self.stamps.draw())
            return {} if show.get(type(part), part.key) == part else {part.key: part}

        await self.replica.change(edit)

    @handles(ArrangeShow)
    async def arrange_show(self, request: ArrangeShow) -> list[str]:
        def edit(show: Show) -> Changes:
            by_name = {scene.name: scene.id for scene in show.scenes}
            last = dict.fromkeys(by_name[name] for name in request.scenes if name in by_name)
            ids = [*(id for id in show.order if id not in last), *last]
            if [id for id in ids if id in show.places] == list(show.places):
                return {}
            return {SceneOrder().key: order_of(ids, show, tuple(last))}

        problems = await self.editor.change_everywhere(edit)
        if request.current is not None:
            change = self.switcher.set_current(scene_named(self.replica.show, request.current))
            problems += await confirm_everywhere(self.studio, change)
        return problems

    @handles(ClearShow)
    async def clear_show(self, request: ClearShow) -> None:
        def edit(show: Show) -> Changes:
            scenes = [scene.key for scene in show.scenes if scene.name not in request.scenes]
            triggers = [t.key for t in show.all(Trigger) if t.address not in request.triggers]
            spares = {s.spare for s in show.all(Spare) if (s.spare, s.main) not in request.spares}
            return {**dict.fromkeys(scenes + triggers), **removal_of(show, spares)}

        await self.editor.change_everywhere(edit)
