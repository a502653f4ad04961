"""Handlers of the requests about triggers."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.scene_change import of_part
from msnet.show.model.finding import find_part
from msnet.show.model.records import Changes, SceneTrigger
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.trigger_messages import overlap
from msnet.show.model.versions import fields_of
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
        part = find_part(self.replica.show, request.trigger.part)
        new = replace(request.trigger, address=address, part=part)

        def edit(show: ShowSnapshot) -> Changes:
            old = show.get(SceneTrigger, new.key) or new
            merged = replace(old, **fields_of(new))
            for other in show.all(SceneTrigger):
                if other.address == address and other.part != part and overlap(other, merged):
                    raise MsnetError(
                        f"that message of {address} already changes the scene of "
                        f"{other.part or 'the main list'}. Choose another message."
                    )
            return {new.key: merged}

        return ShowEditReply([new.address], notes, await self.editor.change_everywhere(edit))

    @handles(RemoveSceneTriggerRequest)
    async def remove_trigger(self, request: RemoveSceneTriggerRequest) -> list[str]:
        show = self.replica.show
        part = find_part(show, request.part)
        known = (trigger.address for trigger in show.all(SceneTrigger) if trigger.part == part)
        address = await self.editor.find_among(request.address, known, f"no trigger{of_part(part)}")
        key = SceneTrigger(address, part=part).key
        return await self.editor.change_everywhere(lambda show: {key: None})
