"""Requests about set lists."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.scene_change import MAIN
from msnet.show.model.checks import set_list_name
from msnet.show.model.finding import find_scene, find_set_list, name_like
from msnet.show.model.records import (
    MAX_SET_LIST_LENGTH,
    Changes,
    SetList,
    SetListChoice,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.requests import (
    ListSetListsRequest,
    RemoveSetListRequest,
    SaveSetListRequest,
    SetListEntry,
    UseSetListRequest,
)
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import ShowEditReply

_CHOICE = SetListChoice().key


@dataclass(eq=False)
class SetListRequestHandlers:
    replica: ShowReplica
    editor: ShowEditor

    @handles(ListSetListsRequest)
    async def list_set_lists(self, _: ListSetListsRequest) -> list[SetListEntry]:
        show = self.replica.show
        used = show.running_order(MAIN).set_list
        return [
            SetListEntry(s.name, [each.name for each in show.scenes_with(s.scenes)], s.name == used)
            for s in show.set_lists
        ]

    @handles(SaveSetListRequest)
    async def save_set_list(self, request: SaveSetListRequest) -> ShowEditReply:
        if not 1 <= len(request.scenes) <= MAX_SET_LIST_LENGTH:
            raise MsnetError(f"a set list has from 1 to {MAX_SET_LIST_LENGTH} scenes.")
        typed = set_list_name(request.name)
        old = name_like(typed, (each.name for each in self.replica.show.set_lists))

        def edit(show: ShowSnapshot) -> Changes:
            ids = tuple(find_scene(show, each).id for each in request.scenes)
            return {(saved := SetList(old or typed, ids)).key: saved}

        problems = await self.editor.change_everywhere(edit)
        return ShowEditReply([], [f"this replaces the earlier {old}"] * bool(old), problems)

    @handles(UseSetListRequest)
    async def use_set_list(self, request: UseSetListRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            name = request.name
            return {
                _CHOICE: None if name is None else SetListChoice(find_set_list(show, name).name)
            }

        return await self.editor.change_everywhere(edit)

    @handles(RemoveSetListRequest)
    async def remove_set_list(self, request: RemoveSetListRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            removed = find_set_list(show, request.name)
            is_used = show.running_order(MAIN).set_list == removed.name
            return dict.fromkeys([removed.key, *[_CHOICE] * is_used])

        return await self.editor.change_everywhere(edit)
