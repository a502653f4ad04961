"""Undoes and redoes the shares that this host holds."""

import contextlib
import logging
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass

import msgspec

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.history import ChangedItem, as_change
from msnet.model.state import PersistentNodeState
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.history import show_items, state_items
from msnet.show.history.dependents import first_dependent, footprint_of
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.recorder import StoreRecorder
from msnet.show.history.requests import (
    FindDependentChangeRequest,
    PlanUndoStepRequest,
    TakeUndoStepRequest,
    UndoPlanReply,
    UndoStepReply,
)
from msnet.show.history.restoring import NodeStateRestorer
from msnet.show.history.shares import ShareSummary, StoreName, UndoStep
from msnet.show.model.observer import SceneMoves
from msnet.show.model.records import Changes, Scene, scene_key
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import FieldEditStamp
from msnet.show.store.editing import ShowEditor
from msnet.system.slices import in_slices

log = logging.getLogger(__name__)


class OvertakenError(MsnetError):
    """A later change of this host's has built on a share."""


@dataclass(eq=False)
class ShareHolder:
    studio: StudioRequestDispatcher
    keeper: HistoryKeeper
    restorer: NodeStateRestorer
    editor: ShowEditor
    state_recorder: StoreRecorder[PersistentNodeState]
    show_recorder: StoreRecorder[ShowSnapshot]
    # Makes scenes current; unless it is forced, each only in the other's place. Returns problems.
    move_current_scenes: Callable[[SceneMoves, bool], Awaitable[list[str]]]

    @handles(PlanUndoStepRequest)
    async def plan_step(self, request: PlanUndoStepRequest) -> UndoPlanReply:
        share, plan = self._share(request.id, request.store), UndoPlanReply()
        if share.step.is_undo == request.step.is_undo:
            return plan
        try:
            with self._naming_damage():
                items = await in_slices(self.items_for(share, request.step))
                plan.footprint = await in_slices(footprint_of(share, items, self.studio.name))
                plan.next_name = self.restorer.next_name(items)
                if share.store == "state":
                    async with self.restorer.store.transaction():
                        await self.restorer.check(items)
            await self.restorer.store.save()  # a full disk is found before any host changes
        except MsnetError as error:
            plan.problem = str(error)
        return plan

    @handles(FindDependentChangeRequest)
    async def find_dependent(self, request: FindDependentChangeRequest) -> str:
        history, host = self.keeper.history, self.studio.name
        with self._naming_damage():
            return await in_slices(first_dependent(history, request.ids, request.footprint, host))

    @handles(TakeUndoStepRequest)
    async def take_step(self, request: TakeUndoStepRequest) -> UndoStepReply:
        return await self._take(self._share(request.id, request.store), request.step)

    async def follow(self, share: ShareSummary, step: UndoStep) -> None:
        """Take a step that nobody waits for. What has been built on since, or played, stays."""
        current = self.keeper.current_scenes()
        has_moved = (current.get(part, 0) not in ids for part, ids in share.scenes.items())
        is_left_behind = share.is_scene_call and any(has_moved)
        try:
            await self._take(share, step, only_marks=is_left_behind)
        except OvertakenError as error:
            log.warning("this host's part of %s stays as it is: %s", share.id, error)
            await self._take(share, step, only_marks=True)

    def items_for(self, share: ShareSummary, step: UndoStep) -> Steps[list[ChangedItem]]:
        """Return a share's items, each going from `before` to `after` in that step."""
        held = self.keeper.history.items_of(share)
        items = yield from collect(i.reversed() if step.is_undo else i for i in held.values())
        part_of, host = self.editor.replica.show.part_of, self.studio.name
        if share.is_scene_call:  # the whole patch comes back, whatever scenes were called since
            for connection in list(self.studio.router.own.stored.values()):
                removal = ChangedItem.of("connections", str(connection), connection, None)
                is_called = connection.is_of_scenes and part_of(connection.source) in share.scenes
                if is_called and removal.name not in held:
                    items.append(removal)
                yield
        elif scenes := (yield from self._scenes_called_since(share)):
            items = yield from collect(
                None if _is_set_by(scenes, part_of, item, host) else item for item in items
            )
        return items[::-1] if step.is_undo else items

    async def _take(
        self, share: ShareSummary, step: UndoStep, only_marks: bool = False
    ) -> UndoStepReply:
        if share.step == step:
            return UndoStepReply()
        has_work = share.step.is_undo != step.is_undo and not only_marks
        with as_change(None), self._naming_damage():
            if share.store == "show":
                return UndoStepReply(await self._take_in_show(share, step, has_work))
            reply = UndoStepReply(notes=await self._take_in_state(share.id, step, has_work))
            if has_work and share.scenes:
                moves = {
                    p: (b, a) if step.is_undo else (a, b) for p, (a, b) in share.scenes.items()
                }
                reply.problems = await self.move_current_scenes(moves, share.is_scene_call)
        await self.studio.settle()
        await self.restorer.drivers.wait_for_devices_to_close()
        return reply

    async def _take_in_state(self, id: str, step: UndoStep, has_work: bool) -> list[str]:
        async with self.restorer.store.transaction() as write_ahead:
            if not _is_due(share := self._share(id, "state"), step):
                return []
            items = await in_slices(self.items_for(share, step)) if has_work else []
            await in_slices(self._check_not_overtaken(share, items))
            plan = await self.restorer.check(items)
            self.state_recorder.begin_step(share, step)
            # Linked components followed a `set`, and so follow its undo.
            is_set = self.keeper.history.changes[id].is_hand_patching
            await self.restorer.apply(plan, write_ahead, announces=is_set)
        is_partial = has_work and len(items) < len(self.keeper.history.items_of(share))
        is_partial &= self.keeper.history.changes[id].is_hand_patching
        return ["another scene has been called since, and sounds as before"] * is_partial

    async def _take_in_show(self, share: ShareSummary, step: UndoStep, has_work: bool) -> list[str]:
        items = await in_slices(self.items_for(share, step)) if has_work else []
        await in_slices(self._check_not_overtaken(share, items))
        decoded, ages = await in_slices(show_items.decode(items)), dict[str, FieldEditStamp]()

        def edit(show: ShowSnapshot) -> Changes:
            if not _is_due(present := self._share(share.id, "show"), step):
                return {}
            changes, of_spares = show_items.changes_for(show, decoded)
            ages.update(of_spares)
            self.show_recorder.begin_step(present, step)
            return changes

        return await self.editor.change_everywhere(edit, ages)

    def _check_not_overtaken(self, share: ShareSummary, items: list[ChangedItem]) -> Steps[None]:
        """Look again, since a change may have come after the asking host has looked."""
        history, host = self.keeper.history, self.studio.name
        changes = list(history.changes.values()) if items else []
        if later := (yield from collect(c.id if c.is_after(share) else None for c in changes)):
            footprint = yield from footprint_of(share, items, host)
            if id := (yield from first_dependent(history, later, footprint, host)):
                raise OvertakenError(f"the later change {id} is in the way.")

    def _scenes_called_since(self, share: ShareSummary) -> Steps[dict[str, Scene]]:
        """Return the current scenes that have replaced a share's hand patching, by list."""
        changes, current = self.keeper.history.changes, self.keeper.current_scenes().items()
        ids = {part: id for part, id in current if share.made_in.get(part, 0) != id}
        if not ids or not (changes[share.id].is_hand_patching or changes[share.id].is_readdressing):
            return {}
        for change in list(changes.values()):  # saving under a new name replaces nothing
            if change.is_after(share) and not change.step.is_undo:
                ids = {p: id for p, id in ids.items() if change.scenes.get(p, (0, 0))[1] != id}
            yield
        scenes = ((part, self.editor.replica.show.get(Scene, scene_key(ids[part]))) for part in ids)
        return {part: scene for part, scene in scenes if scene}

    def _share(self, id: str, store: StoreName) -> ShareSummary:
        if share := self.keeper.history.own_share(id, store):
            return share
        raise MsnetError(f"{self.studio.name} no longer has its part of it.")

    @contextlib.contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except msgspec.DecodeError as error:
            raise MsnetError(f"the history of {self.studio.name} is damaged: {error}.") from None


def _is_due(share: ShareSummary, step: UndoStep) -> bool:
    """Return whether a share is yet to take a step. Raise if another host has been quicker."""
    if share.step != step and share.step.number >= step.number:
        done = "undone" if share.step.is_undo else "redone"
        raise MsnetError(f"it has just been {done} on {share.step.host}.")
    return share.step != step


def _is_set_by(
    scenes: dict[str, Scene], part_of: Callable[[str], str], item: ChangedItem, host: str
) -> bool:
    """Return whether an item is a connection or a setting that calling the scenes has set."""
    if item.section == state_items.SETTINGS:
        path, name = state_items.setting_of(item)
        scene = scenes.get(part_of(f"{host}:{path}"))
        setup = scene.setups.get(f"{host}:{path}") if scene else None
        return setup is not None and name in setup.settings
    if item.section != "connections":
        return False
    values = list(filter(None, state_items.values_of(item)))
    scene = scenes.get(part_of(values[0].source))
    return scene is not None and host in scene.hosts and not any(each.always for each in values)
