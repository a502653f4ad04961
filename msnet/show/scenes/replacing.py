"""The request that puts one client in another's place, in the whole patch and the whole show."""

import functools
from dataclasses import dataclass

from msgspec.structs import replace

from msnet.control.request import handles
from msnet.errors import MsnetError, first_of
from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.folders import check_connection
from msnet.model.graph import StudioGraph
from msnet.model.history import titled
from msnet.model.steps import Steps, at_once, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.network.studio_patch import apply_or_undo, by_host, check_everywhere, undo
from msnet.show.model.checks import check_record
from msnet.show.model.records import Scene, SceneEntryMessage, ShowRecord, SpareSourceAssignment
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
        if graph.other_side(old):
            raise MsnetError(f"{old} is a folder. Name a client.")
        if old == new and not request.programs:
            raise MsnetError(f"both are {old}. Name another.")
        replacing = functools.partial(_in_show, graph, old, new, request.programs or {})
        changes = await in_slices(replacing(show))
        held = [c for c in (*graph.leaving(old), *graph.arriving(old)) if not c.temporary]
        moved = dict.fromkeys([*held, *self._last_seen_from(old)]) if old != new else {}
        made = [_readdressed(each, old, new) for each in moved]
        for each in made:
            check_connection(*each.ends)
        patches = by_host(self.studio, made, [each.ends for each in held if made])
        await check_everywhere(self.studio, patches)
        with titled(f"replaced {old} with {new}"):
            async with self.studio.whole_change():
                undoing = await apply_or_undo(self.studio, patches)
                try:
                    problems = await self.editor.change_everywhere(
                        lambda now: changes if now is show else at_once(replacing(now))
                    )
                except MsnetError as failure:
                    await undo(self.studio, undoing, failure)
        scenes = [each for each in changes.values() if isinstance(each, Scene)]
        absent = {host for scene in scenes for host in scene.hosts} - graph.directories.keys()
        notes += [
            f"{host} is absent. It follows on its return, but for connections that are in no scene"
            for host in sorted(absent)
        ]
        if any({s.spare, s.main} == {old, new} for s in show.all(SpareSourceAssignment)):
            notes.append("one of the two was the other's spare. That has been removed")
        if request.programs is not None:
            notes += _notes_on_programs(show, old, request.programs)
        return ReplaceClientReply(old, new, len(made), len(scenes), notes, problems)

    def _last_seen_from(self, main: str) -> list[PatchConnection]:
        """Return the connections that a main's spares play through, while its host is absent."""
        patch = self.editor.store.state.main_patches.get(main)
        if not patch or host_of(main) in self.studio.graph.directories:
            return []
        copied = [each for each in patch.connections if each.source == main and not each.temporary]
        return self.studio.kernel.context.epochs.current.connections(main, copied, patch.cue)


def _in_show(
    graph: StudioGraph, old: str, new: str, programs: dict[int, int], show: ShowSnapshot
) -> Steps[dict[str, ShowRecord | None]]:
    def mapped(address: str) -> str:
        return new if address == old else address

    changes = dict((yield from show.readdressing(mapped)))
    is_spare = any(each.spare == new for each in show.groups.get(old, ()))
    for key, record in list(changes.items()):
        is_keyed_by_new = key.split(" ", 1)[-1].partition(" for ")[0] == new
        if record and is_keyed_by_new and key in show.records and not key.startswith("choice "):
            if not is_spare:
                kind = key.split()[0]
                raise MsnetError(f"{old} and {new} are both a {kind}. Remove one of the two.")
            del changes[key]  # a spare keeps its own
    for scene in show.scenes:
        if old in scene.addresses():
            entry = (_translated(e, programs) if e.address == old else e for e in scene.entry)
            moved = replace(scene, entry=tuple(entry)).readdressed(mapped)
            assert moved
            moved = replace(moved, readdressings=scene.readdressings + 1)
            changes[scene.key] = _with_host_of(new, moved, show, graph)
        yield
    for record in filter(None, changes.values()):
        yield from check_record(record)
    return changes


def _with_host_of(new: str, scene: Scene, show: ShowSnapshot, graph: StudioGraph) -> Scene:
    """Bring the host of a new source into a scene, with the connections that it has now."""
    if (host := host_of(new)) in scene.hosts or new not in (*scene.leaving, *scene.setups):
        return scene
    present = graph.directories[host].connections.values() if host in graph.directories else ()
    others = (
        replace(each, cut=False)
        for each in present
        if each.is_of_scenes and show.part_of(each.source) == scene.part and each.source != new
    )
    hosts = tuple(sorted([*scene.hosts, host]))
    return replace(scene, connections=(*scene.connections, *others), hosts=hosts)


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
    listed = first_of(missing, _MAX_LISTED)
    return [f"the table lacks these programs, which stay as they are: {listed}"] * bool(missing)
