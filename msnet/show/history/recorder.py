"""Turns what one store commits into records of the history."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from msnet.model.history import ChangedItem, ChangeLabel, ChangeRecorder, current_change
from msnet.model.steps import Steps
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.sentences import summarise
from msnet.show.history.shares import HistoryRecord, ShareSummary, StoreName, UndoStep
from msnet.show.history.table import Items

S = TypeVar("S")


class _DraftRecord(NamedTuple):
    record: HistoryRecord
    line: bytes
    items: Items  # all of its share
    size: int


class StoreRecorder(ChangeRecorder[S]):
    def __init__(
        self,
        keeper: HistoryKeeper,
        store: StoreName,
        differences: Callable[[S, S], Steps[list[ChangedItem]]],
    ) -> None:
        self._keeper = keeper
        self._store = store
        self._differences = differences
        self._draft: _DraftRecord | None = None

    def begin(self, before: S, after: S, also: Sequence[ChangedItem] = ()) -> Steps[None]:
        label = current_change.get()
        if label and (items := [*(yield from self._differences(before, after)), *also]):
            yield from self.begin_with(label, items)

    def begin_with(
        self, label: ChangeLabel, items: list[ChangedItem], **fields: Any
    ) -> Steps[None]:
        """Draft a record of these items. `fields` go into its summary."""
        keeper, history = self._keeper, self._keeper.history
        while (change := history.changes.get(label.id)) and change.step.is_undo:
            label = replace(label, id=f"{(int(label.id, 16) + 1) % 2**32:08x}")  # it goes on anew
        order = keeper.next_order()
        summary = history.own_share(label.id, self._store) or ShareSummary(
            label.id, history.log, self._store, keeper.host, order, order, keeper.time_of_day(),
            label.host, keeper.current_scenes(),
        )  # fmt: skip
        title = label.title or summary.title
        summary = replace(summary, order=order, made_at=order, title=title, **fields)
        all_items, size = yield from history.with_items_of(HistoryRecord(summary, items))
        headline, counts = yield from summarise(list(all_items.values()), keeper.host)
        record = HistoryRecord(replace(summary, headline=headline, counts=counts), items)
        self._draft = _DraftRecord(record, msgspec.json.encode(record), all_items, size)

    def begin_step(self, share: ShareSummary, step: UndoStep) -> None:
        """Draft the record that a share is undone or redone."""
        keeper = self._keeper
        record = HistoryRecord(
            replace(share, holder=keeper.host, order=keeper.next_order(), step=step)
        )
        items, size = keeper.history.items_of(share), keeper.history.size_of(share)
        self._draft = _DraftRecord(record, msgspec.json.encode(record), items, size)

    @property
    def has_draft(self) -> bool:
        return self._draft is not None

    def records(self) -> list[Raw]:
        drafts = [Raw(self._draft.line)] if self._draft else []
        return [*self._keeper.unwritten[self._store], *drafts]

    def end(self, is_committed: bool) -> None:
        draft, self._draft = self._draft, None
        if draft and is_committed:
            self._keeper.commit(*draft)
