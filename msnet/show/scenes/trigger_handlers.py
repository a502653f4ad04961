"""Handlers of the requests about triggers."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.show.model.parts import Changes, SceneTrigger
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.requests import RemoveSceneTriggerRequest, SetSceneTriggerRequest
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import ShowEditReply


@dataclass(eq=False)
class SceneTriggerRequestHandlers:
    replica: ShowReplica
    editor: ShowEditor

    @handles(SetSceneTriggerRequest)
    async def set_trigger(self, request: SetSceneTriggerRequest) -> ShowEditReply:
        notes: list[str] = []
        address = await self.editor.resolve_client(request.trigger.address, notes)
        new = replace(request.trigger, address=address)

        def edit(show: ShowSnapshot) -> Changes:
            old = show.get(SceneTrigger, new.key) or new
            programs = old.programs if new.programs is None else new.programs
            merged = SceneTrigger(
                new.address, new.next or old.next, new.previous or old.previous, programs
            )
            return {new.key: merged}

        return ShowEditReply([new.address], notes, await self.editor.change_everywhere(edit))

    @handles(RemoveSceneTriggerRequest)
    async def remove_trigger(self, request: RemoveSceneTriggerRequest) -> list[str]:
        known = (trigger.address for trigger in self.replica.show.all(SceneTrigger))
        address = await self.editor.find_among(request.address, known, "no trigger")
        return await self.editor.change_everywhere(lambda show: {SceneTrigger(address).key: None})
