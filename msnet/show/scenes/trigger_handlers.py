"""Handlers of the requests about triggers."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.show.model.parts import Changes, Trigger
from msnet.show.model.table import Show
from msnet.show.scenes.requests import RemoveTrigger, SetTrigger
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import ShowEdited


@dataclass(eq=False)
class TriggerHandlers:
    replica: ShowReplica
    editor: ShowEditor

    @handles(SetTrigger)
    async def set_trigger(self, request: SetTrigger) -> ShowEdited:
        notes: list[str] = []
        address = await self.editor.resolve_client(request.trigger.address, notes)
        new = replace(request.trigger, address=address)

        def edit(show: Show) -> Changes:
            old = show.get(Trigger, new.key) or new
            programs = old.programs if new.programs is None else new.programs
            merged = Trigger(
                new.address, new.next or old.next, new.previous or old.previous, programs
            )
            return {new.key: merged}

        return ShowEdited([new.address], notes, await self.editor.change_everywhere(edit))

    @handles(RemoveTrigger)
    async def remove_trigger(self, request: RemoveTrigger) -> list[str]:
        known = (trigger.address for trigger in self.replica.show.all(Trigger))
        address = await self.editor.find_among(request.address, known, "no trigger")
        return await self.editor.change_everywhere(lambda show: {Trigger(address).key: None})
