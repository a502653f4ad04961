"""Undoes and redoes the shares that this host holds."""

import logging
import re
from dataclasses import dataclass

import msgspec

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.history import ABSENT, ChangedItem, as_change
from msnet.model.state import PersistentNodeState
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.history import show_items, state_items
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.recorder import StoreRecorder
from msnet.show.history.requests import (
    FindDependentChangeRequest,
    PlanUndoStepRequest,
    TakeUndoStepRequest,
    UndoFootprint,
)
from msnet.show.history.restoring import NodeStateRestorer
from msnet.show.history.shares import ShareSummary, StoreName, UndoStep
from msnet.show.model.parts import Changes
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import FieldEditStamp
from msnet.show.store.editing import ShowEditor
from msnet.system.slices import in_slices

_OF_CLIENTS = ("components", "ports", "folders", "drivers")
_JSON_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')

log = logging.getLogger(__name__)


@dataclass(eq=False)
class ShareHolder:
    studio: StudioRequestDispatcher
    keeper: HistoryKeeper
    restorer: NodeStateRestorer
    editor: ShowEditor
    state_recorder: StoreRecorder[PersistentNodeState]
    show_recorder: StoreRecorder[ShowSnapshot]

    @handles(PlanUndoStepRequest)
    async def plan_step(self, request: PlanUndoStepRequest) -> UndoFootprint:
        share, footprint = self._share(request.id, request.store), UndoFootprint()
        if share.step.is_undo == request.step.is_undo:
            return footprint
        items = await in_slices(self.items_of(share, request.step))
        await in_slices(self._fill(footprint, share, items))
        try:
            if share.store == "state":
                async with self.restorer.store.transaction():
                    await self.restorer.check(items)
            await self.restorer.store.save()  # a full disk is found before any host changes
        except (MsnetError, msgspec.DecodeError) as error:
            footprint.problem = _text_of(error, self.studio.name)
        return footprint

    @handles(FindDependentChangeRequest)
    async def find_dependent(self, request: FindDependentChangeRequest) -> str:
        return await in_slices(self._dependent(request))

    @handles(TakeUndoStepRequest)
    async def take_step(self, request: TakeUndoStepRequest) -> list[str]:
        return await self._take(request.id, request.store, request.step, only_marks=False)

    async def _take(self, id: str, store: StoreName, step: UndoStep, only_marks: bool) -> list[str]:
        if self._share(id, store).step == step:
            return []
        try:
            with as_change(None):
                if store == "show":
                    return await self._take_in_show(id, step, only_marks)
                await self._take_in_state(id, step, only_marks)
        except msgspec.DecodeError as error:
            raise MsnetError(_text_of(error, self.studio.name)) from None
        await self.studio.settle()
        await self.restorer.drivers.wait_for_devices_to_close()
        return []

    async def _take_in_state(self, id: str, step: UndoStep, only_marks: bool) -> None:
        async with self.restorer.store.transaction() as write_ahead:
            share = self._share(id, "state")
            if _is_due(share, step):
                has_work = share.step.is_undo != step.is_undo and not only_marks
                items = await in_slices(self.items_of(share, step)) if has_work else []
                plan = await self.restorer.check(items)
                self.state_recorder.begin_step(share, step)
                await self.restorer.apply(plan, write_ahead, _was_announced(share))

    async def _take_in_show(self, id: str, step: UndoStep, only_marks: bool) -> list[str]:
        ages: dict[str, FieldEditStamp] = {}

        def edit(show: ShowSnapshot) -> Changes:
            if not _is_due(share := self._share(id, "show"), step):
                return {}
            has_work = share.step.is_undo != step.is_undo and not only_marks
            items = self.keeper.history.items_of(share).values() if has_work else ()
            oriented = [each.reversed() if step.is_undo else each for each in items]
            changes, of_spares = show_items.changes_for(show, oriented)
            ages.update(of_spares)
            self.show_recorder.begin_step(share, step)
            return changes

        return await self.editor.change_everywhere(edit, ages)

    def _share(self, id: str, store: StoreName) -> ShareSummary:
        if share := self.keeper.history.own_share(id, store):
            return share
        raise MsnetError(f"{self.studio.name} no longer has its part of that change.")

    def items_of(self, share: ShareSummary, step: UndoStep) -> Steps[list[ChangedItem]]:
        """Return a share's items, each going from `before` to `after` in that step."""
        held = self.keeper.history.items_of(share)
        items = yield from collect(i.reversed() if step.is_undo else i for i in held.values())
        if share.is_scene_call:  # the whole patch comes back, whatever scenes were called since
            for connection in list(self.studio.router.own.stored.values()):
                removal = ChangedItem.of("connections", str(connection), connection, None)
                if connection.is_of_scenes and removal.name not in held:
                    items.append(removal)
                yield
        return items[::-1] if step.is_undo else items

    def _fill(
        self, footprint: UndoFootprint, share: ShareSummary, items: list[ChangedItem]
    ) -> Steps[None]:
        for item in items:
            footprint.names.append(_name_in_studio(share, item))
            if item.section in _OF_CLIENTS and item.after == ABSENT:
                footprint.removed.append(f"{self.studio.name}:{item.key}")
            elif item.section == "moves":
                footprint.removed.append(f"{self.studio.name}:{state_items.values_of(item)[0]}")
            elif item.section == "name":
                footprint.next_name = state_items.values_of(item)[1]
            yield

    def _dependent(self, request: FindDependentChangeRequest) -> Steps[str]:
        history, names, gone = self.keeper.history, set(request.names), set(request.addresses)
        texts = set((yield from collect(map(msgspec.json.encode, gone | {f"{a}/" for a in gone}))))
        shares = (history.own_share(id, store) for id in request.ids for store in ("show", "state"))
        for share in (each for each in shares if each and not each.step.is_undo):
            for item in history.items_of(share).values():
                path = item.key.rpartition(" ")[0] if item.section == "settings" else item.key
                is_of_gone = item.after != ABSENT and f"{self.studio.name}:{path}" in gone
                names_gone = gone and not texts.isdisjoint(_JSON_STRING.findall(item.after))
                if _name_in_studio(share, item) in names or is_of_gone or names_gone:
                    return share.id
                yield
        return ""

    async def follow(self, share: ShareSummary, step: UndoStep) -> None:
        """Take a step that nobody waits for. What a later change has built on stays."""
        footprint = UndoFootprint()
        await in_slices(self._fill(footprint, share, await in_slices(self.items_of(share, step))))
        changes = list(self.keeper.history.changes.values())
        later = await in_slices(collect(c.id if c.is_after(share) else None for c in changes))
        request = FindDependentChangeRequest(later, footprint.names, footprint.removed)
        if dependent := await in_slices(self._dependent(request)):
            log.warning("this host's part of %s stays, since %s builds on it", share.id, dependent)
        await self._take(share.id, share.store, step, only_marks=bool(dependent))


def _is_due(share: ShareSummary, step: UndoStep) -> bool:
    """Return whether a share is yet to take a step. Raise if another host has been quicker."""
    if share.step != step and share.step.number >= step.number:
        done = "undone" if share.step.is_undo else "redone"
        raise MsnetError(f"it has just been {done} on {share.step.host}.")
    return share.step != step


def _was_announced(share: ShareSummary) -> bool:
    """Return whether a share is of a `set`, which linked components followed."""
    return not share.title and all(section == "settings" for section, *_ in share.counts)


def _name_in_studio(share: ShareSummary, item: ChangedItem) -> str:
    return item.name if share.store == "show" else f"{share.log} {item.name}"


def _text_of(error: Exception, host: str) -> str:
    is_damage = isinstance(error, msgspec.DecodeError)
    return f"the record of it on {host} is damaged ({error})." if is_damage else str(error)
