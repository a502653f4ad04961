"""Keeps a change, or its undo, whole when a host is killed or cut off in the middle of it.

A change that was cut short is withdrawn. An undo that has reached one host is finished by the rest.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from msnet.errors import MsnetError
from msnet.model.history import ChangeLabel, current_change
from msnet.show.history.holder import ShareHolder
from msnet.show.history.shares import HistoryRecord, ShareSummary, UndoStep
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.slices import in_slices

_CATCH_UP_SECONDS = 2  # by then, the host that asked has come to this share, or has failed

log = logging.getLogger(__name__)


class HistoryRecovery:
    def __init__(self, holder: ShareHolder) -> None:
        self.catching_up = CoalescingTask(self._catch_up)
        self._holder = holder
        self._keeper = holder.keeper
        self._suspects: dict[str, UndoStep] = {}  # by change: a step that we are yet to take
        self._keeper.on_news.append(lambda summary, _: self._watch(summary.id))

    async def start(self, records: list[HistoryRecord]) -> None:
        """Mend what a crash has cut short, given the last records before it."""
        holder = self._holder
        for share, items in [(r.summary, r.items) for r in records if r.summary.store == "state"][
            -1:
        ]:
            if share.step.number and not items:
                items = await in_slices(holder.items_of(share, share.step))
            try:
                await holder.restorer.apply_external(items)
            except MsnetError as error:
                log.warning("the change %s is not finished: %s", share.id, error)
        for id in list(self._keeper.history.changes):
            await self._withdraw_if_unfinished(id)
            self._watch(id)

    @contextlib.asynccontextmanager
    async def whole_change(self) -> AsyncIterator[None]:
        """Have the current change withdrawn on all hosts, unless the block runs to its end."""
        label = current_change.get()
        if not label or label.id in self._keeper.history.changes:  # its command sees to that
            yield
            return
        await self._record(label, is_unfinished=True)
        try:
            yield
        except MsnetError:
            await self._withdraw_if_unfinished(label.id)
            raise
        await self._record(label, is_unfinished=False)

    async def _record(self, label: ChangeLabel, is_unfinished: bool) -> None:
        async with self._holder.restorer.store.transaction():
            recorder = self._holder.state_recorder
            await in_slices(recorder.begin_with(label, [], is_unfinished=is_unfinished))

    async def _withdraw_if_unfinished(self, id: str) -> None:
        share = self._keeper.history.own_share(id, "state")
        if share and share.is_unfinished and not share.step.number:
            await self._follow(share, UndoStep(1, self._keeper.next_order(), share.holder, True))

    def _watch(self, id: str) -> None:
        if self._lagging(id):
            self._suspects[id] = self._keeper.history.changes[id].step
            self.catching_up.start()

    def _lagging(self, id: str) -> list[ShareSummary]:
        history = self._keeper.history
        shares = filter(None, (history.own_share(id, store) for store in ("show", "state")))
        return [each for each in shares if each.step.is_undo != history.changes[id].step.is_undo]

    async def _catch_up(self) -> None:
        suspects, self._suspects = self._suspects, {}
        await asyncio.sleep(_CATCH_UP_SECONDS)
        for id, step in sorted(suspects.items(), key=lambda suspect: suspect[1].order):
            if (change := self._keeper.history.changes.get(id)) and change.step == step:
                for share in self._lagging(id):
                    await self._follow(share, step)

    async def _follow(self, share: ShareSummary, step: UndoStep) -> None:
        try:
            await self._holder.follow(share, step)
        except MsnetError as error:
            log.warning("the undo or redo of %s is not done here: %s", share.id, error)
