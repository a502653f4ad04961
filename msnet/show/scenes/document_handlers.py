"""Requests that apply the show of a studio document."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.model.scene_change import MAIN
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.edits import order_of, removal_of
from msnet.show.model.finding import find_scene
from msnet.show.model.records import (
    BandPart,
    Changes,
    Scene,
    SceneOrder,
    SceneTrigger,
    SetList,
    SetListChoice,
    ShowRecord,
    SpareSourceAssignment,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.confirming import confirm_everywhere
from msnet.show.scenes.requests import (
    PruneShowRequest,
    SetSceneOrderRequest,
    StoreShowRecordRequest,
)
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica


@dataclass(eq=False)
class ShowImportRequestHandlers:
    studio: StudioRequestDispatcher
    replica: ShowReplica
    switcher: SceneSwitcher
    stamps: LogicalTimestampGenerator
    editor: ShowEditor

    @handles(StoreShowRecordRequest)
    async def put_record(self, request: StoreShowRecordRequest) -> None:
        def edit(show: ShowSnapshot) -> Changes:
            record = request.record
            if isinstance(record, SetList):
                record = replace(
                    record, scenes=tuple(find_scene(show, n).id for n in request.named)
                )
            elif isinstance(record, Scene):
                old = show.scene_named(record.name, record.part) or Scene(self.stamps.draw(), "")
                named = zip(record.calls, request.named, strict=False)
                calls = {part: find_scene(show, name, part).id for part, name in named}
                record = replace(record, id=old.id, calls=calls, readdressings=old.readdressings)
            return {} if show.get(type(record), record.key) == record else {record.key: record}

        await self.replica.change(edit, is_whole=False)

    @handles(SetSceneOrderRequest)
    async def arrange_show(self, request: SetSceneOrderRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            scenes = (show.scene_named(name, part) for part, name in request.scenes)
            last = dict.fromkeys(scene.id for scene in scenes if scene)
            ids = [*(id for id in show.order if id not in last), *last]
            changes: dict[str, ShowRecord | None] = {}
            ranks = {id: rank for rank, id in enumerate(ids)}
            if any(each != sorted(each, key=lambda s: ranks[s.id]) for each in show.lists.values()):
                changes[SceneOrder().key] = order_of(ids, show, tuple(last))
            if request.set_list not in (None, show.running_order(MAIN).set_list):
                changes[SetListChoice().key] = (
                    SetListChoice(request.set_list) if request.set_list else None
                )
            return changes

        problems = await self.editor.change_everywhere(edit, is_whole=False)
        show, cursor = self.replica.show, self.switcher.cursor
        scenes = {part: show.scene_named(name, part) for part, name in request.current.items()}
        ids = {
            part: scene.id if scene else 0 for part, scene in scenes.items() if part in show.lists
        }
        await self.switcher.observer.record_current(
            {p: (cursor(p).scene_id, id) for p, id in ids.items()}
        )
        return problems + await confirm_everywhere(self.studio, self.switcher.set_current(ids))

    @handles(PruneShowRequest)
    async def clear_show(self, request: PruneShowRequest) -> None:
        def edit(show: ShowSnapshot) -> Changes:
            kept = set(request.scenes)
            scenes = [scene.key for scene in show.scenes if (scene.part, scene.name) not in kept]
            named = (*show.all(SceneTrigger), *show.all(BandPart), *show.set_lists)
            others = [each.key for each in named if each.key not in request.keys]
            others += [SetListChoice().key] * (
                SetList(show.running_order(MAIN).set_list).key in others
            )
            spares = {
                s.spare
                for s in show.all(SpareSourceAssignment)
                if (s.spare, s.main) not in request.spares
            }
            return {**dict.fromkeys(scenes + others), **removal_of(show, spares)}

        await self.editor.change_everywhere(edit, is_whole=False)
