"""Requests about scenes."""

import asyncio
from dataclasses import dataclass

from msgspec.structs import replace

from msnet.components.host import ComponentManager
from msnet.control.request import handles
from msnet.control.requests.status import CheckStorageWritableRequest
from msnet.errors import MsnetError
from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.history import titled
from msnet.model.nearby import absence_of
from msnet.model.stamps import LogicalTimestampGenerator
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.model.checks import STEPS, scene_name
from msnet.show.model.edits import moving
from msnet.show.model.parts import (
    Changes,
    ComponentSettingsSnapshot,
    Scene,
    SceneEntryMessage,
    SceneOrder,
    SceneTrigger,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.scenes.confirming import confirm_everywhere
from msnet.show.scenes.conflicts import SceneConflictResolver
from msnet.show.scenes.requests import (
    AwaitSceneAppliedRequest,
    CompareCurrentSceneReply,
    CompareCurrentSceneRequest,
    GoToSceneRequest,
    ListScenesReply,
    ListScenesRequest,
    ReadComponentSetupsRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
    SceneChangeReply,
    SceneListEntry,
    SceneTriggerListEntry,
)
from msnet.show.scenes.switcher import SceneSwitcher
from msnet.show.store.editing import ShowEditor, find_scene, scene_named
from msnet.show.store.replica import ShowReplica
from msnet.state.state_file import NodeStateFile
from msnet.system.slices import in_slices
from msnet_protocol.units import SECOND

_MAX_LISTED = 10
_CONFIRM_TIMEOUT = 3 * SECOND


@dataclass(eq=False)
class SceneRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    components: ComponentManager
    replica: ShowReplica
    switcher: SceneSwitcher
    stamps: LogicalTimestampGenerator
    conflicts: SceneConflictResolver
    editor: ShowEditor

    @handles(ListScenesRequest)
    async def list_scenes(self, _: ListScenesRequest) -> ListScenesReply:
        show, place = self.replica.show, self.switcher.place
        triggers = [
            SceneTriggerListEntry(
                t.address,
                t.next or None,
                t.previous or None,
                None if t.programs is None else t.programs + 1,
            )
            for t in sorted(show.all(SceneTrigger), key=lambda trigger: trigger.address)
        ]
        names = [scene.name for scene in show.scenes]
        current = None if place is None else names[place]
        is_changed = place is not None and await in_slices(self._differs_from(show.scenes[place]))
        scenes = [*map(SceneListEntry, names)]
        return ListScenesReply(current, scenes, is_changed, triggers, show.overruled)

    def _differs_from(self, scene: Scene) -> Steps[bool]:
        """Return whether the hosts that have followed the scene have other connections now."""
        held = {
            host: dict(directory.connections)
            for host, directory in self.studio.graph.directories.items()
            if host in scene.hosts
            and directory.cue == self.switcher.change
            and not directory.is_changing_scene
        }
        for wanted in scene.connections:
            if (connections := held.get(host_of(wanted.source))) is not None:
                found = connections.pop(wanted.key, None)
                if not found or (not found.always and replace(found, cut=False) != wanted):
                    return True
            yield
        return any(c.is_of_scenes for others in held.values() for c in others.values())

    @handles(GoToSceneRequest)
    async def go_to_scene(self, request: GoToSceneRequest) -> SceneChangeReply:
        show, switcher = self.replica.show, self.switcher
        if not show.scenes or not (step := STEPS.get(request.scene.strip().casefold())):
            return await self._enter(find_scene(show, request.scene), is_quiet=False)
        if (place := switcher.place_after(step)) is not None:
            return await self._enter(show.scenes[place], is_quiet=False, is_back=step < 0)
        if switcher.place is None:
            word = request.scene.strip().casefold()
            raise MsnetError(f"no scene is current, and none is the {word}. Name one.")
        return SceneChangeReply(
            show.scenes[switcher.place].name, switcher.place + 1, is_unchanged=True
        )

    async def _enter(self, scene: Scene, is_quiet: bool, is_back: bool = False) -> SceneChangeReply:
        number = self.replica.show.places[scene.id] + 1
        cause = "saved" if is_quiet else "a command"
        change = self.switcher.call(scene, cause, 0, is_quiet, is_back)
        problems = await confirm_everywhere(self.studio, change)
        problems = await in_slices(_absent_host_problems(self.studio, scene)) + problems
        notes = await in_slices(_absent_ends(self.studio, scene))
        notes += _unsaved_host_notes(self.studio, scene) + self.switcher.observer.notes_on(change)
        return SceneChangeReply(scene.name, number, problems, notes)

    @handles(AwaitSceneAppliedRequest)
    async def confirm_scene(self, request: AwaitSceneAppliedRequest) -> list[str]:
        switcher, give_up_at = self.switcher, self.studio.timeline.now() + _CONFIRM_TIMEOUT
        switcher.handle_remote_change(request.cue, is_command=True)
        while not switcher.has_settled_in(request.cue):
            if self.studio.timeline.now() > give_up_at:
                raise MsnetError(
                    f"{self.studio.name} is still fetching the scene, and will catch up."
                )
            await asyncio.sleep(0.002)
        unstored = await self.studio.ask(self.studio.name, CheckStorageWritableRequest())
        await self.studio.settle()
        return [*switcher.problems(), *filter(None, [unstored])]

    @handles(SaveSceneRequest)
    async def save_scene(self, request: SaveSceneRequest) -> SceneChangeReply:
        name, replica = scene_name(request.name), self.replica
        old = scene_named(replica.show, name)
        entry = await self._entry_of(request.entry, old)
        scene = Scene(old.id if old else self.stamps.draw(), name, entry=entry)
        scene, silent = await self._capture(scene, old)

        def edit(show: ShowSnapshot) -> Changes:
            same_name = scene_named(show, name)  # another may have been saved meanwhile
            return ({same_name.key: None} if same_name else {}) | {scene.key: scene}

        lagging = await self.editor.change_everywhere(edit)
        saved = find_scene(replica.show, name)
        await self.switcher.observer.record_current(self.switcher.scene_id, saved.id)
        entered = await self._enter(saved, is_quiet=True)
        notes = [f"this replaces the earlier {old.name}"] if old else []
        if name.isdecimal() and name != str(entered.number):
            notes.append(f"`scene go {name}` now calls this scene, by its name")
        return replace(
            entered, problems=silent + lagging + entered.problems, notes=notes + entered.notes
        )

    async def _entry_of(
        self, wanted: list[SceneEntryMessage] | None, old: Scene | None
    ) -> tuple[SceneEntryMessage, ...]:
        if wanted is None:
            return old.entry if old else ()
        resolved = {}
        for text in dict.fromkeys(each.address for each in wanted):
            resolved[text] = await self.editor.resolve_client(text, [])
            if host_of(resolved[text]) in self.studio.graph.directories:
                await self.studio.find(text)  # or it is a typing mistake
        kept = (
            [each for each in old.entry if each.address not in resolved.values()]
            if old and wanted
            else []
        )
        return (*kept, *(replace(each, address=resolved[each.address]) for each in wanted))

    async def _capture(self, scene: Scene, earlier: Scene | None) -> tuple[Scene, list[str]]:
        """Return the scene filled from the studio, and a problem for each silent host."""
        answers = await self.studio.ask_all(
            dict.fromkeys(self.studio.graph.directories, ReadComponentSetupsRequest())
        )
        await self.studio.let_router_catch_up()
        answered = {
            host: answer for host, answer in answers.items() if not isinstance(answer, MsnetError)
        }
        setups = {address: setup for each in answered.values() for address, setup in each.items()}
        present = self.studio.graph.connections
        connections = await in_slices(collect(_for_scene(each, answered) for each in present))
        absent = list(self.store.state.absent_hosts)
        hosts = set(answered)
        if earlier:  # a silent host keeps its part of the earlier save
            connections += [
                each for each in earlier.connections if host_of(each.source) not in answered
            ]
            setups |= {a: s for a, s in earlier.setups.items() if host_of(a) not in answered}
            hosts.update(earlier.hosts)
        whole = replace(scene, connections=(*connections,), setups=setups, hosts=(*sorted(hosts),))
        errors = [str(answer) for answer in answers.values() if isinstance(answer, MsnetError)]
        return whole, [*(absence_of(host, self.studio.graph.nearby()) for host in absent), *errors]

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
            lambda show: {find_scene(show, request.scene).key: None}
        )

    @handles(RenameSceneRequest)
    async def rename_scene(self, request: RenameSceneRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            scene, name = find_scene(show, request.scene), scene_name(request.name)
            if scene_named(show, name) not in (None, scene):
                raise MsnetError(
                    f"there is a scene {name} already. Remove it, or choose another name."
                )
            return {scene.key: replace(scene, name=name)}

        return await self.editor.change_everywhere(edit)

    @handles(ReorderSceneRequest)
    async def move_scene(self, request: ReorderSceneRequest) -> list[str]:
        def edit(show: ShowSnapshot) -> Changes:
            moved, count = find_scene(show, request.scene), len(show.scenes)
            if not 1 <= request.number <= count:
                raise MsnetError(f"there is no place {request.number}: they go from 1 to {count}.")
            return {SceneOrder().key: moving(show, moved, request.number - 1)}

        name = find_scene(self.replica.show, request.scene).name
        with titled(f'moved scene "{name}" to place {request.number}'):
            return await self.editor.change_everywhere(edit)

    @handles(CompareCurrentSceneRequest)
    async def compare_scene(self, request: CompareCurrentSceneRequest) -> CompareCurrentSceneReply:
        return self.conflicts.answer(request)


def _absent_ends(studio: StudioRequestDispatcher, scene: Scene) -> Steps[list[str]]:
    graph, ends = studio.graph, sorted({*scene.leaving, *scene.destinations})
    here = (end for end in ends if host_of(end) in graph.directories)
    absent = yield from collect(None if graph.is_present(end) else end for end in here)
    more = f", and {len(absent) - _MAX_LISTED} more" * (len(absent) > _MAX_LISTED)
    return [f"connections wait for {', '.join(absent[:_MAX_LISTED])}{more}"] * bool(absent)


def _absent_host_problems(studio: StudioRequestDispatcher, scene: Scene) -> Steps[list[str]]:
    directories = studio.graph.directories
    named = set((yield from collect(map(host_of, scene.addresses()))))
    return [absence_of(host, studio.graph.nearby()) for host in sorted(named - directories.keys())]


def _unsaved_host_notes(studio: StudioRequestDispatcher, scene: Scene) -> list[str]:
    return [
        f"{scene.name} was saved without {host}, whose connections stay as they are"
        for host, directory in sorted(studio.graph.directories.items())
        if host not in scene.hosts and any(c.is_of_scenes for c in directory.connections.values())
    ]


def _for_scene(
    connection: PatchConnection, hosts: dict[str, dict[str, ComponentSettingsSnapshot]]
) -> PatchConnection | None:
    is_saved = connection.is_of_scenes and host_of(connection.source) in hosts
    return replace(connection, cut=False) if is_saved else None
