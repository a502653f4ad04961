"""Keeps the summaries of all hosts' shares in step, so that each host knows every change."""

import asyncio
import contextlib
import functools
from operator import attrgetter

from msnet.control.request import handles
from msnet.errors import MsnetError
from msnet.model.change import Change
from msnet.model.steps import collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.requests import (
    MAX_SUMMARIES,
    AnnounceSummariesRequest,
    FetchSummariesRequest,
    SummaryPage,
)
from msnet.show.history.shares import ShareSummary
from msnet.show.history.table import MAX_CHANGES, Cursors
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.slices import in_slices
from msnet_protocol.lan.discovery.members import MAX_HOSTS
from msnet_protocol.units import MS, NEVER, SECOND

_ANNOUNCING_TIME = 250 * MS  # for which a reply waits, so that the next command finds all in step
_MAX_PAGES = 64 * MAX_CHANGES // MAX_SUMMARIES

_by_order = attrgetter("order")


class HistorySync:
    def __init__(self, studio: StudioRequestDispatcher, keeper: HistoryKeeper) -> None:
        self._studio = studio
        self._keeper = keeper
        self._outboxes: dict[str, _SummaryOutbox] = {}  # by host
        self._announced_at = -NEVER
        self._ahead: set[str] = set()  # the hosts that have summaries which we lack
        self._fetching = CoalescingTask(self._fetch_from_those_ahead)
        self._fetches: set[asyncio.Task[str]] = set()
        keeper.on_recorded = self._announce
        studio.router.change_listeners.append(self._follow)
        studio.before_reply = self._wait_until_announced

    def close(self) -> None:
        for task in (self._fetching, *(each.sending for each in self._outboxes.values())):
            task.stop()

    async def refresh(self, seconds: float) -> dict[str, str]:
        """Fetch from all hosts. Return the names of those that answer in time, by their logs."""
        hosts = [host for host in self._studio.graph.directories if host != self._studio.name]
        tasks = {host: asyncio.create_task(self._fetch(host)) for host in hosts}
        for task in tasks.values():
            self._fetches.add(task)
            task.add_done_callback(self._fetches.discard)
        if tasks:
            await asyncio.wait(tasks.values(), timeout=seconds)
        logs = {
            task.result(): host for host, task in tasks.items() if task.done() and task.result()
        }
        return logs | {self._keeper.history.log: self._studio.name}

    @handles(AnnounceSummariesRequest)
    async def take_summaries(self, request: AnnounceSummariesRequest) -> None:
        history = self._keeper.history
        for summary in request.summaries:
            self._keeper.learn(summary, is_fresh=True)
        for source, since in request.since.items():
            if source.startswith(history.log):
                continue
            if history.cursors.get(source, 0) >= since:
                orders = (each.order for each in request.summaries if each.source == source)
                history.advance(source, max(orders, default=since))
            elif len(self._ahead) < MAX_HOSTS:
                self._ahead.add(request.host)
                self._fetching.start()

    @handles(FetchSummariesRequest)
    async def read_summaries(self, request: FetchSummariesRequest) -> SummaryPage:
        history, known = self._keeper.history, request.cursors
        cursors, lacking = dict(history.cursors), []
        if any(order > known.get(source, 0) for source, order in cursors.items()):
            lacking = await in_slices(
                collect(
                    each if each.order > known.get(each.source, 0) else None
                    for each in history.summaries()
                )
            )
        return SummaryPage(history.log, sorted(lacking, key=_by_order)[:MAX_SUMMARIES], cursors)

    def _follow(self, changes: list[Change]) -> None:
        for change in changes:
            if change.what != "host" or change.name == self._studio.name:
                continue
            if old := self._outboxes.pop(change.name, None):
                old.sending.stop()
            if change.is_present:
                self._outboxes[change.name] = _SummaryOutbox(self._studio, change.name)
                self._outboxes[change.name].greet(self._keeper.history.cursors)

    def _announce(self, summary: ShareSummary, previous: int) -> None:
        self._announced_at = self._studio.timeline.now()
        for outbox in self._outboxes.values():
            outbox.add(summary, previous)

    async def _wait_until_announced(self) -> None:
        if (left := self._announced_at + _ANNOUNCING_TIME - self._studio.timeline.now()) > 0:
            tasks = [task for each in self._outboxes.values() if (task := each.sending.task)]
            if tasks:
                await asyncio.wait(tasks, timeout=left / SECOND)

    async def _fetch_from_those_ahead(self) -> None:
        while self._ahead:
            self._ahead.remove(host := min(self._ahead))
            await self._fetch(host)

    async def _fetch(self, host: str) -> str:
        """Fetch all that a host has and we lack. Return its log, or "" if it does not answer."""
        history = self._keeper.history
        known, vouched = dict(history.cursors), None
        for _ in range(_MAX_PAGES):
            try:
                page = await self._studio.remote.ask(host, FetchSummariesRequest(known))
            except MsnetError:
                break
            vouched = page.cursors if vouched is None else vouched
            if history is not self._keeper.history:  # this host has left the studio meanwhile
                break
            for summary in page.summaries:
                self._keeper.learn(summary, is_fresh=False)
                known[summary.source] = summary.order
            if len(page.summaries) < MAX_SUMMARIES:
                for source in [each for each in vouched if not each.startswith(history.log)]:
                    history.advance(source, vouched[source])
                return page.log
        return ""


class _SummaryOutbox:
    """The summaries that one host is yet to be sent."""

    def __init__(self, studio: StudioRequestDispatcher, host: str) -> None:
        self.sending = CoalescingTask(self._send)
        self._tell = functools.partial(studio.remote.tell, host)
        self._own_host = studio.name
        self._summaries: dict[str, ShareSummary] = {}  # by key
        self._since: Cursors = {}

    def greet(self, cursors: Cursors) -> None:
        if cursors:
            self._since = dict(cursors)
            self.sending.start()

    def add(self, summary: ShareSummary, previous: int) -> None:
        self._since.setdefault(summary.source, previous)
        self._summaries[summary.key] = summary
        if len(self._summaries) > MAX_SUMMARIES:  # it will ask for them
            self._since |= {
                each.source: each.order for each in sorted(self._summaries.values(), key=_by_order)
            }
            self._summaries = {}
        self.sending.start()

    async def _send(self) -> None:
        summaries, since, self._summaries, self._since = self._summaries, self._since, {}, {}
        with contextlib.suppress(MsnetError):
            await self._tell(AnnounceSummariesRequest(self._own_host, [*summaries.values()], since))
