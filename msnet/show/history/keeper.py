"""Keeps this host's history in memory and on disk.

A store writes each record with the change itself. The history's own file follows a moment later,
and from then on the store leaves the record out.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec
from msgspec import Raw

from msnet.errors import MsnetError
from msnet.model.history import ChangedItem
from msnet.show.history import file
from msnet.show.history.shares import HistoryRecord, ShareSummary, StoreName
from msnet.show.history.table import MAX_CHANGES, Items
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.disk import DiskIoThread
from msnet.system.slices import in_slices

_WRITE_SECONDS, _RETRY_SECONDS = 0.25, 5
_MIN_REWRITTEN_BYTES = 2**18

log = logging.getLogger(__name__)


class HistoryKeeper:
    def __init__(
        self, host: str, folder: Path, disk: DiskIoThread, time_of_day: Callable[[], int]
    ) -> None:
        self.host = host
        self.time_of_day = time_of_day
        self.history = file.new_history()
        self.damage = ""  # what was wrong with the file at the start
        self.unwritten: dict[StoreName, list[Raw]] = {"state": [], "show": []}
        self.current_scenes: Callable[[], dict[str, int]] = dict  # their ids, by list
        self.on_recorded: Callable[[ShareSummary, int], None] = lambda summary, previous: None
        self.on_news: list[Callable[[ShareSummary, bool], None]] = []  # and whether it is fresh
        self.news = 0  # how often those were called
        self.on_dropped: Callable[[list[ChangedItem]], Awaitable[None]] | None = None
        self._path = folder / file.FILE_NAME
        self._disk = disk
        self._lines: list[bytes] = []  # to be added to the file
        self._file_bytes = 0  # or 0, if it has to be written whole
        self._rewrite_at_bytes = 0  # without what has been dropped or replaced
        self._lock = asyncio.Lock()
        self._writing = CoalescingTask(self._write_soon)

    def restore(self, stored: list[Raw]) -> list[HistoryRecord]:
        """Read the file, and add the stores' records. Return those that the file lacked."""
        records = []
        for line in stored:
            with contextlib.suppress(msgspec.DecodeError):
                records.append(file.decode_record(line))
        if self._path.exists():
            self._load()
        elif records:
            self.history.log = records[0].summary.log
        history = self.history
        lacking = [each for each in records if history.lacks(each.summary)]
        for record in lacking:
            file.take(history, record)
            self._write_later(record)
        return lacking

    async def close(self) -> None:
        self._writing.stop()
        await self._try_to_write()

    async def start_afresh(self) -> None:
        """Drop the history, as one that belongs to another studio."""
        async with self._lock:
            dropped, self.history = self.history.own_items(), file.new_history()
            self._lines, self._file_bytes, self.unwritten = [], 0, {"state": [], "show": []}
            with contextlib.suppress(OSError):  # it is tried again with the next record
                await self._write()
        if self.on_dropped:
            await self.on_dropped(dropped)

    def next_order(self) -> int:
        history = self.history
        history.latest_order = max(history.latest_order + 1, self.time_of_day())
        return history.latest_order

    def commit(self, record: HistoryRecord, line: bytes, items: Items, size: int) -> None:
        """Take a record of this host's, with all the items of its share."""
        summary = record.summary
        if summary.log == self.history.log:
            previous = self.history.cursors.get(summary.source, 0)
            self.history.add_own(summary, items, size)
            self._write_later(record, line)
            self.on_recorded(summary, previous)
            self._report(summary, is_fresh=True)

    def learn(self, summary: ShareSummary, is_fresh: bool) -> None:
        """Take the summary of another host's share."""
        if summary.log != self.history.log and self.history.add(summary):
            self._write_later(HistoryRecord(summary))
            self._report(summary, is_fresh)

    def _report(self, summary: ShareSummary, is_fresh: bool) -> None:
        self.news += 1
        for listener in self.on_news:
            listener(summary, is_fresh)

    def _load(self) -> None:
        try:
            self.history = file.load(self._path)
        except MsnetError as error:
            kept = ""
            with contextlib.suppress(OSError):
                kept = f" It is kept as {file.set_aside(self._path).name}."
            self.damage = f"{error}{kept} What {self.host} changed earlier cannot be undone."
            log.warning("%s", self.damage)

    def _write_later(self, record: HistoryRecord, line: bytes = b"") -> None:
        self._lines.append(line := line or msgspec.json.encode(record))
        if record.summary.log == self.history.log:
            self.unwritten[record.summary.store].append(Raw(line))
        self._writing.start()

    async def _write_soon(self) -> None:
        await asyncio.sleep(_WRITE_SECONDS)
        while not await self._try_to_write():
            await asyncio.sleep(_RETRY_SECONDS)

    async def _try_to_write(self) -> bool:
        async with self._lock:
            if (dropped := await in_slices(self.history.trim())) and self.on_dropped:
                await self.on_dropped(dropped)
            try:
                if self._lines:
                    await self._write()
            except OSError as error:
                log.warning("cannot write %s: %s", self._path, error.strerror)
                self._lines = self._lines[-MAX_CHANGES:]
                self.unwritten = {s: each[-MAX_CHANGES:] for s, each in self.unwritten.items()}
                return False
        return True

    async def _write(self) -> None:
        lines, counts = list(self._lines), {s: len(each) for s, each in self.unwritten.items()}
        size, self._file_bytes = self._file_bytes, 0  # a failed write may leave half a line
        if 0 < size < self._rewrite_at_bytes:
            await self._disk.append(self._path, content := file.of_lines(lines))
        else:
            content = await self._disk.run(
                file.of_lines, await in_slices(file.encode(self.history))
            )
            await self._disk.write(self._path, content)
            size, self._rewrite_at_bytes = 0, max(2 * len(content), _MIN_REWRITTEN_BYTES)
        self._file_bytes = size + len(content)
        del self._lines[: len(lines)]
        for store, count in counts.items():
            del self.unwritten[store][:count]
