"""Writes a line in the log for each change, undo and redo."""

import asyncio

from cachetools import FIFOCache

from msnet.log.studio_log import StudioActivityLogger
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.sentences import sentence_of
from msnet.show.history.shares import ShareSummary

# A change's shares come one by one, so its line waits until no more has come for so long.
_QUIET_SECONDS, _QUIET_SECONDS_IF_TITLED = 0.25, 1
_MAX_REMEMBERED = 256


class HistoryLogger:
    def __init__(self, keeper: HistoryKeeper, log: StudioActivityLogger) -> None:
        self._keeper = keeper
        self._log = log
        self._timers: dict[str, asyncio.TimerHandle] = {}  # by change
        self._logged = FIFOCache[str, tuple[int, str]](_MAX_REMEMBERED)
        keeper.on_news.append(self._follow)

    def close(self) -> None:
        for id in list(self._timers):
            self._write(id)

    def _follow(self, summary: ShareSummary, is_fresh: bool) -> None:
        if not is_fresh:
            return
        if summary.step.number or len(self._timers) >= _MAX_REMEMBERED:
            self._write(summary.id)
            return
        if timer := self._timers.get(summary.id):
            timer.cancel()
        seconds = _QUIET_SECONDS_IF_TITLED if summary.title else _QUIET_SECONDS
        loop = asyncio.get_running_loop()
        self._timers[summary.id] = loop.call_later(seconds, self._write, summary.id)

    def _write(self, id: str) -> None:
        if timer := self._timers.pop(id, None):
            timer.cancel()
        change = self._keeper.history.changes.get(id)
        if not change or not any(each.headline for each in change.shares.values()):
            return
        step, sentence = change.step, sentence_of(change)
        if self._logged.get(id) == (step.number, sentence):
            return
        self._logged[id] = step.number, sentence
        if timer or not step.number:
            self._log.record("changed", change=sentence, on=change.host, id=id)
        if step.number:
            what = "withdrawn" if step.is_withdrawal else "undone" if step.is_undo else "redone"
            self._log.record(what, change=sentence, on=step.host, id=id)
