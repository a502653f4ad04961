"""Requests that save and edit scenes."""

from dataclasses import dataclass

from msgspec.structs import replace

from msnet.components.host import ComponentManager
from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.history import titled
from msnet.model.nearby import absence_of
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.steps import collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.checks import checked_note, scene_name
from msnet.show.model.edits import moving
from msnet.show.model.finding import find_part, find_scene
from msnet.show.model.records import (
    Changes,
    ComponentSettingsSnapshot,
    Scene,
    SceneEntryMessage,
    SceneOrder,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.calling import SceneCallRequestHandlers
from msnet.show.scenes.requests import (
    EditSceneRequest,
    ReadComponentSetupsRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
    SceneChangeReply,
)
from msnet.show.scenes.saving_notes import notes_on_saving
from msnet.show.store.editing import ShowEditor
from msnet.show.store.replica import ShowReplica
from msnet.show.store.requests import ShowEditReply
from msnet.state.state_file import NodeStateFile
from msnet.system.slices import in_slices


@dataclass(eq=False)
class SceneRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    components: ComponentManager
    replica: ShowReplica
    stamps: LogicalTimestampGenerator
    editor: ShowEditor
    calling: SceneCallRequestHandlers

    @handles(SaveSceneRequest)
    async def save_scene(self, request: SaveSceneRequest) -> SceneChangeReply:
        replica, switcher = self.replica, self.calling.switcher
        name, part = scene_name(request.name), find_part(replica.show, request.part)
        old = replica.show.scene_named(name, part)
        scene = replace(old, name=name) if old else Scene(self.stamps.draw(), name, part=part)
        scene = _annotated(replica.show, scene, request.note, request.calls)
        scene = replace(scene, entry=await self._entry_of(request.entry, scene))
        scene, silent = await self._capture(scene)

        def edit(show: ShowSnapshot) -> Changes:
            same_name = show.scene_named(name, part)  # another may have been saved meanwhile
            return ({same_name.key: None} if same_name else {}) | {scene.key: scene}

        lagging = await self.editor.change_everywhere(edit)
        saved, origin = find_scene(replica.show, name, part), switcher.cursor(part).scene
        await switcher.observer.record_current({part: (switcher.cursor(part).scene_id, saved.id)})
        entered = await self.calling.enter(saved, is_quiet=True)
        notes = [f"this replaces the earlier {old.name}"] if old else []
        origin = None if old else origin
        notes += await in_slices(notes_on_saving(replica.show, self.studio.graph, saved, origin))
        if name.isdecimal() and name != str(entered.number):
            notes.append(f"`scene go {name}` now calls this scene, by its name")
        return replace(
            entered, problems=silent + lagging + entered.problems, notes=notes + entered.notes
        )

    @handles(EditSceneRequest)
    async def edit_scene(self, request: EditSceneRequest) -> ShowEditReply:
        added = await self._resolved(list(request.added))
        part = find_part(self.replica.show, request.part)
        named = {each.address for each in find_scene(self.replica.show, request.scene, part).entry}
        removed = [
            replace(each, address=await self.editor.find_among(each.address, named, "sent nothing"))
            for each in request.removed
        ]

        def edit(show: ShowSnapshot) -> Changes:
            old = find_scene(show, request.scene, part)
            scene = _annotated(show, old, request.note, request.calls)
            entry = _without(scene.entry, removed, scene)
            scene = replace(
                scene, entry=entry if _find_run(entry, added) is not None else (*entry, *added)
            )
            return {} if scene == old else {scene.key: scene}

        problems = await self.editor.change_everywhere(edit)
        return ShowEditReply([each.address for each in (*added, *removed)], [], problems)

    async def _resolved(self, wanted: list[SceneEntryMessage]) -> list[SceneEntryMessage]:
        resolved = {}
        for text in dict.fromkeys(each.address for each in wanted):
            resolved[text] = await self.editor.resolve_client(text, [])
            is_known = any(scene.names(resolved[text]) for scene in self.replica.show.scenes)
            if host_of(resolved[text]) in self.studio.graph.directories and not is_known:
                await self.studio.find(text)  # or it is a typing mistake
        return [replace(each, address=resolved[each.address]) for each in wanted]

    async def _entry_of(
        self, wanted: list[SceneEntryMessage] | None, old: Scene
    ) -> tuple[SceneEntryMessage, ...]:
        if wanted is None:
            return old.entry
        new = await self._resolved(wanted)
        named = {each.address for each in new}
        return (*(each for each in old.entry if new and each.address not in named), *new)

    async def _capture(self, scene: Scene) -> tuple[Scene, list[str]]:
        """Return the scene filled from the studio, and a problem for each silent host.

        For a silent host, the earlier save stays.
        """
        answers = await self.studio.ask_all(
            dict.fromkeys(self.studio.graph.directories, ReadComponentSetupsRequest())
        )
        await self.studio.let_router_catch_up()
        answered = {
            host: answer for host, answer in answers.items() if not isinstance(answer, MsnetError)
        }
        show = self.replica.show

        def for_scene(each: PatchConnection) -> PatchConnection | None:
            is_ours = host_of(each.source) in answered and show.part_of(each.source) == scene.part
            return replace(each, cut=False) if each.is_of_scenes and is_ours else None

        connections = await in_slices(collect(map(for_scene, self.studio.graph.connections)))
        connections += [each for each in scene.connections if host_of(each.source) not in answered]
        found = {address: setup for each in answered.values() for address, setup in each.items()}
        setups = {a: setup for a, setup in found.items() if show.part_of(a) == scene.part}
        setups |= {a: setup for a, setup in scene.setups.items() if host_of(a) not in answered}
        hosts = tuple(sorted({*answered, *scene.hosts}))
        nearby, absent = self.studio.graph.nearby(), self.store.state.absent_hosts
        errors = [str(answer) for answer in answers.values() if isinstance(answer, MsnetError)]
        whole = replace(scene, connections=tuple(connections), setups=setups, hosts=hosts)
        return whole, [*(absence_of(host, nearby) for host in absent), *errors]

    @handles(ReadComponentSetupsRequest)
    async def read_setups(
        self, _: ReadComponentSetupsRequest
    ) -> dict[str, ComponentSettingsSnapshot]:
        instances = list(self.components.instances.values())
        setups = await in_slices(
            collect(
                (each.client.address, ComponentSettingsSnapshot(each.name, each.scene_settings()))
                for each in instances
            )
        )
        return {address: setup for address, setup in setups if setup.settings}

    @handles(RemoveSceneRequest)
    async def remove_scene(self, request: RemoveSceneRequest) -> list[str]:
        return await self.editor.change_everywhere(
            lambda show: {_named_in(show, request).key: None}
        )

    @handles(RenameSceneRequest)
    async def rename_scene(self, request: RenameSceneRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            scene, name = _named_in(show, request), scene_name(request.name)
            if show.scene_named(name, scene.part) not in (None, scene):
                raise MsnetError(
                    f"there is a scene {name} already. Remove it, or choose another name."
                )
            return {scene.key: replace(scene, name=name)}

        return await self.editor.change_everywhere(edit)

    @handles(ReorderSceneRequest)
    async def move_scene(self, request: ReorderSceneRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            moved = _named_in(show, request)
            count = len(show.lists[moved.part])
            if not 1 <= request.number <= count:
                raise MsnetError(f"there is no place {request.number}: they go from 1 to {count}.")
            return {SceneOrder().key: moving(show, moved, request.number - 1)}

        name = _named_in(self.replica.show, request).name
        with titled(f'moved scene "{name}" to place {request.number}'):
            return await self.editor.change_everywhere(edit)


def _named_in(
    show: ShowSnapshot, request: RemoveSceneRequest | RenameSceneRequest | ReorderSceneRequest
) -> Scene:
    return find_scene(show, request.scene, find_part(show, request.part))


def _annotated(show: ShowSnapshot, scene: Scene, note: str | None, calls: dict[str, str]) -> Scene:
    """Return a scene with this note, if one is given, and with these calls changed."""
    merged = dict(scene.calls)
    for text, name in calls.items():
        if not (part := find_part(show, text)):
            raise MsnetError("a call names a part. Write it as PART=SCENE.")
        merged[part] = find_scene(show, name, part).id if name else 0
    kept = {part: merged[part] for part in sorted(merged) if merged[part] in show.places}
    return replace(scene, note=scene.note if note is None else checked_note(note), calls=kept)


def _find_run(entry: tuple[SceneEntryMessage, ...], run: list[SceneEntryMessage]) -> int | None:
    """Return where the messages last stand, one after the other."""
    starts = reversed(range(len(entry) - len(run) + 1))
    return next((start for start in starts if list(entry[start : start + len(run)]) == run), None)


def _without(
    entry: tuple[SceneEntryMessage, ...], removed: list[SceneEntryMessage], scene: Scene
) -> tuple[SceneEntryMessage, ...]:
    if (start := _find_run(entry, removed)) is None:
        raise MsnetError(
            f"the scene {scene.title} does not send that to {removed[0].address}. "
            "See `msnet scene show`."
        )
    return entry[:start] + entry[start + len(removed) :]
