"""Keeps a change, or its undo, whole when a host is killed or cut off in the middle of it.

A change that was cut short is withdrawn. An undo that has reached one host is finished by the rest.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

import msgspec

from msnet.errors import MsnetError
from msnet.model.change import Change
from msnet.model.history import ChangeLabel, current_change
from msnet.show.history.holder import ShareHolder
from msnet.show.history.shares import HistoryRecord, ShareSummary, UndoStep
from msnet.show.history.sync import HistorySync
from msnet.show.history.table import MAX_CHANGES
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.slices import in_slices

_CATCH_UP_SECONDS = 2  # by then, the host that asked has come to this share, or has failed
_MAX_RETRY_SECONDS = 60

log = logging.getLogger(__name__)


class HistoryRecovery:
    def __init__(self, holder: ShareHolder, sync: HistorySync) -> None:
        self._holder = holder
        self._keeper = holder.keeper
        self._sync = sync
        self._catching_up = CoalescingTask(self._catch_up)
        self._withdrawing = CoalescingTask(self._withdraw_abandoned)
        self._suspects: dict[str, UndoStep] = {}  # by change: a step that we are yet to take
        self._wait_seconds = _CATCH_UP_SECONDS
        self._askers: dict[str, str] = {}  # by change: the host that has not finished it
        self._abandoned: set[str] = set()  # such changes, whose hosts have gone
        self._keeper.on_news.append(self._on_news)
        holder.studio.router.change_listeners.append(self._on_changes)

    async def start(self, records: list[HistoryRecord]) -> None:
        """Mend what a crash has cut short, given the records that were written last."""
        if of_state := [each for each in records if each.summary.store == "state"]:
            await self._finish_outside_the_store(of_state[-1])
        history = self._keeper.history
        for id in list(history.changes):
            if (share := history.own_share(id, "state")) and share.is_unfinished:
                await self._withdraw(id)
            self._watch(id)

    def close(self) -> None:
        self._catching_up.stop()
        self._withdrawing.stop()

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
            await self._withdraw(label.id)
            raise
        await self._record(label, is_unfinished=False)

    async def _record(self, label: ChangeLabel, is_unfinished: bool) -> None:
        async with self._holder.restorer.store.transaction():
            recorder = self._holder.state_recorder
            await in_slices(recorder.begin_with(label, [], is_unfinished=is_unfinished))

    async def _finish_outside_the_store(self, record: HistoryRecord) -> None:
        share, items = record.summary, record.items
        try:
            if share.step.number and not items:
                items = await in_slices(self._holder.items_for(share, share.step))
            await self._holder.restorer.apply_external(items)
        except (MsnetError, msgspec.DecodeError) as error:
            log.warning("the change %s is not finished: %s", share.id, error)

    def _on_news(self, summary: ShareSummary, is_fresh: bool) -> None:
        self._watch(summary.id)
        if is_fresh and summary.is_unfinished and not summary.step.number:
            self._askers[summary.id] = summary.holder
            if len(self._askers) > MAX_CHANGES:
                del self._askers[next(iter(self._askers))]
        elif self._askers.get(summary.id) == summary.holder and summary.store == "state":
            del self._askers[summary.id]

    def _on_changes(self, changes: list[Change]) -> None:
        """Withdraw at once what a host has left unfinished: on its return, that would surprise."""
        if self._askers:
            gone = {each.name for each in changes if each.what == "host" and not each.is_present}
            self._abandoned |= {id for id, host in self._askers.items() if host in gone}
        if self._abandoned:
            self._withdrawing.start()

    async def _withdraw_abandoned(self) -> None:
        ids, self._abandoned = self._abandoned, set()
        await self._sync.refresh(_CATCH_UP_SECONDS)  # another host may know that it was finished
        for id in sorted(ids & self._askers.keys()):
            del self._askers[id]
            await self._withdraw(id)

    async def _withdraw(self, id: str) -> None:
        if (change := self._keeper.history.changes.get(id)) and not change.step.number:
            step = change.step.next(
                self._keeper.next_order(), self._keeper.host, is_withdrawal=True
            )
            for share in self._own_shares(id):
                await self._follow(share, step)

    def _watch(self, id: str) -> None:
        if self._lagging(id):
            self._suspects[id] = self._keeper.history.changes[id].step
            self._catching_up.start()

    def _own_shares(self, id: str) -> list[ShareSummary]:
        history = self._keeper.history
        return list(filter(None, (history.own_share(id, store) for store in ("show", "state"))))

    def _lagging(self, id: str) -> list[ShareSummary]:
        changes, shares = self._keeper.history.changes, self._own_shares(id)
        return [each for each in shares if each.step.is_undo != changes[id].step.is_undo]

    async def _catch_up(self) -> None:
        suspects, self._suspects = self._suspects, {}
        await asyncio.sleep(self._wait_seconds)
        has_failed = False
        for id, step in sorted(suspects.items(), key=lambda suspect: suspect[1].order):
            if (change := self._keeper.history.changes.get(id)) and change.step == step:
                for share in self._lagging(id):
                    has_failed |= not await self._follow(share, step)
                self._watch(id)
        longer = min(2 * self._wait_seconds, _MAX_RETRY_SECONDS)
        self._wait_seconds = longer if has_failed else _CATCH_UP_SECONDS

    async def _follow(self, share: ShareSummary, step: UndoStep) -> bool:
        try:
            await self._holder.follow(share, step)
        except MsnetError as error:
            log.warning("the undo or redo of %s is not done here: %s", share.id, error)
            return False
        return True
