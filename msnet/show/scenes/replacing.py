"""The request that puts one client in another's place, in the whole patch and the whole show."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.folders import check_connection
from msnet.model.history import titled
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.network.studio_patch import apply_or_undo, by_host, check_everywhere
from msnet.show.model.checks import check_record
from msnet.show.model.records import Scene, SceneEntryMessage, ShowRecord
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.requests import ReplaceClientReply, ReplaceClientRequest
from msnet.show.store.editing import ShowEditor
from msnet.system.slices import in_slices

_MAX_LISTED = 10


@dataclass(eq=False)
class ReplaceRequestHandlers:
    studio: StudioRequestDispatcher
    editor: ShowEditor

    @handles(ReplaceClientRequest)
    async def replace_client(self, request: ReplaceClientRequest) -> ReplaceClientReply:
        graph, show, notes = self.studio.graph, self.editor.replica.show, list[str]()
        records = (each.record for each in show.records.values())
        named = await in_slices(collect(a for record in records for a in record.addresses()))
        old = await self.editor.find_among(
            request.old, {*graph.ends, *named}, "in no connection, scene, trigger, part or spare"
        )
        new = await self.editor.resolve_client(request.new, notes)
        if graph.other_side(old) or (old == new and not request.programs):
            raise MsnetError(
                f"{old} is a folder. Name a client."
                if old != new
                else f"both are {old}. Name another."
            )
        changes = await in_slices(_in_show(show, old, new, request.programs or {}))
        held = [c for c in (*graph.leaving(old), *graph.arriving(old)) if not c.temporary]
        made = [_readdressed(each, old, new) for each in dict.fromkeys(held)] if old != new else []
        for each in made:
            check_connection(*each.ends)
        patches = by_host(self.studio, made, [each.ends for each in held if made])
        await check_everywhere(self.studio, patches)
        with titled(f"replaced {old} with {new}"):
            async with self.studio.whole_change():
                problems = await self.editor.change_everywhere(lambda show: changes)
                await apply_or_undo(self.studio, patches)
        await self.editor.send_state_to(new)
        if host_of(old) not in graph.directories and any(old in s.leaving for s in show.scenes):
            notes.append(f"{host_of(old)} is absent: call a scene to connect what {old} played to")
        if request.programs is not None:
            notes += _notes_on_programs(show, old, request.programs)
        scenes = sum(isinstance(each, Scene) for each in changes.values())
        return ReplaceClientReply(old, new, len(made), scenes, notes, problems)


def _in_show(
    show: ShowSnapshot, old: str, new: str, programs: dict[int, int]
) -> Steps[dict[str, ShowRecord | None]]:
    changes = dict(
        (yield from show.readdressing(lambda address: new if address == old else address))
    )
    for scene in show.scenes:
        if old not in scene.addresses():
            continue
        entry = (
            _translated(each, programs) if each.address == old else each for each in scene.entry
        )
        moved = replace(scene, entry=tuple(entry)).readdressed(lambda a: new if a == old else a)
        assert moved
        patched = map(host_of, [*moved.leaving, *moved.setups])
        changes[scene.key] = replace(moved, hosts=tuple(sorted({*moved.hosts, *patched})))
        yield
    for record in filter(None, changes.values()):
        yield from check_record(record)
    return changes


def _readdressed(connection: PatchConnection, old: str, new: str) -> PatchConnection:
    source, destination = (new if end == old else end for end in connection.ends)
    return replace(connection, source=source, destination=destination, cut=False)


def _program_in(entry: SceneEntryMessage) -> int | None:
    return entry.message[1] if entry.message[0] >> 4 == 0xC else None


def _translated(entry: SceneEntryMessage, programs: dict[int, int]) -> SceneEntryMessage:
    if (program := _program_in(entry)) is None or program not in programs:
        return entry
    return replace(entry, message=bytes([entry.message[0], programs[program]]))


def _notes_on_programs(show: ShowSnapshot, old: str, programs: dict[int, int]) -> list[str]:
    sent = {_program_in(e) for scene in show.scenes for e in scene.entry if e.address == old}
    missing = sorted(each for each in sent if each is not None and each not in programs)
    more = f", and {len(missing) - _MAX_LISTED} more" * (len(missing) > _MAX_LISTED)
    listed = ", ".join(map(str, missing[:_MAX_LISTED])) + more
    return [f"the table lacks these programs, which stay as they are: {listed}"] * bool(missing)
