"""Requests about the players' parts."""

from dataclasses import dataclass

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.history import titled
from msnet.show.model.checks import part_name
from msnet.show.model.finding import find_part, name_like
from msnet.show.model.records import (
    MAX_MEMBERS,
    BandPart,
    Changes,
    SceneTrigger,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.requests import (
    AddPartRequest,
    ListPartsRequest,
    PartListEntry,
    RemovePartRequest,
)
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import ShowEditReply


@dataclass(eq=False)
class PartRequestHandlers:
    replica: ShowReplica
    switcher: SceneSwitcher
    editor: ShowEditor

    @handles(ListPartsRequest)
    async def list_parts(self, _: ListPartsRequest) -> list[PartListEntry]:
        currents = (
            (part, self.switcher.cursor(part.name).scene) for part in self.replica.show.band
        )
        return [PartListEntry(p.name, list(p.members), s.name if s else None) for p, s in currents]

    @handles(AddPartRequest)
    async def add_part(self, request: AddPartRequest) -> ShowEditReply:
        notes, show = list[str](), self.replica.show
        name = name_like(part_name(request.name), show.lists) or part_name(request.name)
        added = {await self.editor.resolve_client(each, notes, True) for each in request.members}

        def edit(show: ShowSnapshot) -> Changes:
            part = BandPart(name, tuple(sorted({*_members_of(show, name), *added})))
            if len(part.members) > MAX_MEMBERS:
                raise MsnetError(f"a part has {MAX_MEMBERS} members, the limit. Add their folder.")
            return {} if show.get(BandPart, part.key) == part else {part.key: part}

        for address in sorted(added):
            was_in = show.part_of(address)
            if was_in != name and any(address in s.leaving for s in show.lists[was_in]):
                notes.append(f"{address} now follows only the scenes of {name}")
        return ShowEditReply(sorted(added), notes, await self.editor.change_everywhere(edit))

    @handles(RemovePartRequest)
    async def remove_part(self, request: RemovePartRequest) -> ShowEditReply:
        name = find_part(self.replica.show, part_name(request.name))
        members = _members_of(self.replica.show, name)
        leaving = [
            await self.editor.find_among(each.removesuffix("/"), members, f"not in the part {name}")
            for each in request.members
        ]

        def edit(show: ShowSnapshot) -> Changes:
            part = BandPart(name, tuple(m for m in _members_of(show, name) if m not in leaving))
            if leaving:
                return {part.key: part}
            triggers = [each for each in show.all(SceneTrigger) if each.part == name]
            return dict.fromkeys(each.key for each in (part, *show.lists.get(name, ()), *triggers))

        with titled("" if leaving else f"removed the part {name}"):
            problems = await self.editor.change_everywhere(edit)
        gone = leaving or members
        notes = [f"the main list now holds the connections from {', '.join(gone)}"] * bool(gone)
        return ShowEditReply(gone, notes, problems)


def _members_of(show: ShowSnapshot, name: str) -> list[str]:
    return [member for part in show.band if part.name == name for member in part.members]
