"""One host's history: the summaries of all hosts' shares, and the items of its own."""

from collections.abc import Iterator

from msgspec.structs import replace

from msnet.model.history import ChangedItem
from msnet.model.steps import Steps, collect
from msnet.show.history.shares import HistoryRecord, ShareSummary, StudioChange

MAX_CHANGES = 1000
MAX_ITEM_BYTES = 64 * 2**20
MAX_SOURCES = 1024  # two for each host, and those of hosts that have gone
_TRIM_AFTER = MAX_CHANGES + 50
_ITEM_OVERHEAD_BYTES = 32
_HIGHEST_FOLLOWED = 2**60  # so that a damaged order cannot make ours overflow

Items = dict[str, ChangedItem]  # by name, in the order in which they were first changed
Cursors = dict[str, int]  # by source: the order up to which all of its summaries have come


class ChangeHistory:
    def __init__(self, log: str, cursors: Cursors | None = None) -> None:
        self.log = log
        self.changes: dict[str, StudioChange] = {}
        self.cursors = cursors or {}
        self.latest_order = max(
            (o for o in self.cursors.values() if o < _HIGHEST_FOLLOWED), default=0
        )
        self._stored_cursors = dict(self.cursors)  # what came before these is kept, or has made way
        self.item_bytes = 0
        self._items: dict[str, Items] = {}  # by share. Each is replaced, never changed
        self._sizes: dict[str, int] = {}
        self._trim_after = _TRIM_AFTER

    def own_share(self, id: str, store: str) -> ShareSummary | None:
        change = self.changes.get(id)
        return change.shares.get(f"{self.log} {store}") if change else None

    def items_of(self, share: ShareSummary) -> Items:
        return self._items.get(share.key, {}) if share.log == self.log else {}

    def lacks(self, summary: ShareSummary) -> bool:
        """Return whether an own record is later than all that the file has of its share."""
        old, stored = self.own_share(summary.id, summary.store), self._stored_cursors
        latest = max(old.order if old else 0, stored.get(summary.source, 0))
        return summary.log == self.log and summary.order > latest

    def size_of(self, share: ShareSummary) -> int:
        return self._sizes.get(share.key, 0) if share.log == self.log else 0

    def summaries(self) -> Iterator[ShareSummary]:
        for change in list(self.changes.values()):
            yield from list(change.shares.values())

    def add(self, summary: ShareSummary) -> bool:
        """Take a summary, and return whether it is news."""
        change = self.changes.get(summary.id) or StudioChange(summary.id)
        old = change.shares.get(summary.source)
        if old.order >= summary.order if old else len(change.shares) >= MAX_SOURCES:
            return False
        self.changes[summary.id], change.shares[summary.source] = change, summary
        orders = summary.order, summary.made_at, summary.step.order
        self.latest_order = max([self.latest_order, *(o for o in orders if o < _HIGHEST_FOLLOWED)])
        return True

    def add_own(self, summary: ShareSummary, items: Items, size: int) -> None:
        """Take a share of this host, with all its items and their size."""
        self.add(summary)
        self.advance(summary.source, summary.order)
        self.item_bytes += size - self._sizes.get(summary.key, 0)
        self._items[summary.key], self._sizes[summary.key] = items, size

    def with_items_of(self, record: HistoryRecord) -> Steps[tuple[Items, int]]:
        """Return all the items that an own share has after a record, and their size."""
        share = record.summary
        items, size = dict(self.items_of(share)), self.size_of(share)
        for new in record.items:
            if old := items.get(new.name):
                new, size = replace(new, before=old.before), size - _size_of(old)
            if new.before != new.after or share.is_scene_call:
                items[new.name], size = new, size + _size_of(new)
            else:
                items.pop(new.name, None)
            yield
        return items, size

    def advance(self, source: str, order: int) -> None:
        self.cursors[source] = max(self.cursors.get(source, 0), order)
        if len(self.cursors) > MAX_SOURCES:
            others = [each for each in self.cursors if not each.startswith(self.log)]
            del self.cursors[min(others, key=self.cursors.__getitem__)]

    def newest_first(self) -> Steps[list[StudioChange]]:
        dated = yield from collect((each.made_at, each.id) for each in list(self.changes.values()))
        return [self.changes[id] for _, id in sorted(dated, reverse=True) if id in self.changes]

    def trim(self) -> Steps[list[ChangedItem]]:
        """Drop the oldest changes beyond the limits, and return this host's items of those."""
        if len(self.changes) <= self._trim_after and self.item_bytes <= MAX_ITEM_BYTES:
            return []
        dropped, count, size = list[ChangedItem](), 0, 0
        for place, change in enumerate((yield from self.newest_first())):
            keys = [share.key for share in change.shares.values() if share.log == self.log]
            count += not change.is_empty
            size += sum(map(self.size_of, change.shares.values()))
            if place and (count > MAX_CHANGES or place >= 2 * MAX_CHANGES or size > MAX_ITEM_BYTES):
                dropped += self._drop(change, keys)
            yield
        self._trim_after = max(len(self.changes), MAX_CHANGES) + _TRIM_AFTER - MAX_CHANGES
        return dropped

    def own_items(self) -> list[ChangedItem]:
        return [item for items in self._items.values() for item in items.values()]

    def _drop(self, change: StudioChange, keys: list[str]) -> list[ChangedItem]:
        del self.changes[change.id]
        self.item_bytes -= sum(self._sizes.pop(key) for key in keys)
        return [item for key in keys for item in self._items.pop(key).values()]


def _size_of(item: ChangedItem) -> int:
    return len(item.key) + len(item.before) + len(item.after) + _ITEM_OVERHEAD_BYTES
