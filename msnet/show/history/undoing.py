"""Lists the history, and undoes or redoes a change on all the hosts that hold a share of it."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass

from msnet.control.request import handles
from msnet.errors import MsnetError, printable
from msnet.model.history import as_change
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.requests import (
    FindDependentChangeRequest,
    HistoryEntry,
    HistoryReply,
    ListHistoryRequest,
    NextUndoReply,
    PlanUndoStepRequest,
    ReadNextUndoRequest,
    TakeUndoStepRequest,
    UndoFootprint,
    UndoPlanReply,
    UndoReply,
    UndoRequest,
    UndoStepReply,
)
from msnet.show.history.sentences import sentence_of
from msnet.show.history.shares import ShareSummary, StudioChange, UndoStep
from msnet.show.history.sync import HistorySync
from msnet.system.slices import in_slices

_LISTING_SECONDS, _UNDOING_SECONDS = 0.3, 3  # that each waits for a silent host

Holders = list[tuple[str, ShareSummary]]  # each share, with the present name of its host


@dataclass(eq=False)
class UndoRequestHandlers:
    studio: StudioRequestDispatcher
    keeper: HistoryKeeper
    sync: HistorySync

    def __post_init__(self) -> None:
        self._lock = asyncio.Lock()

    @handles(ListHistoryRequest)
    async def list_history(self, request: ListHistoryRequest) -> HistoryReply:
        answering = await self.sync.refresh(_LISTING_SECONDS)
        changes = await in_slices(self._changes())
        entries = await in_slices(collect(map(entry_of, changes[: request.limit])))
        silent = sorted(self.studio.graph.directories.keys() - answering.values())
        notes = [
            f"{host} has not answered, so its latest changes may be missing" for host in silent
        ]
        return HistoryReply(entries, [*filter(None, [self.keeper.damage]), *notes])

    @handles(ReadNextUndoRequest)
    async def read_next_undo(self, _: ReadNextUndoRequest) -> NextUndoReply:
        changes = await in_slices(self._changes())
        found = [await in_slices(_latest(changes, is_redo)) for is_redo in (False, True)]
        return NextUndoReply(*(entry_of(each) if each else None for each in found))

    @handles(UndoRequest)
    async def undo(self, request: UndoRequest) -> UndoReply:
        async with self._lock:
            hosts = await self.sync.refresh(_UNDOING_SECONDS)
            changes = await in_slices(self._changes())
            change = await in_slices(_chosen(changes, request))
            step = change.step.next(self.keeper.next_order(), self.studio.name)
            try:
                holders = self._holders_of(change, hosts)
                plans = await self._check(change, changes, holders, hosts, step)
                with as_change(None):
                    done = await self._take_everywhere(holders, step)
            except MsnetError as error:
                verb = "redo" if request.is_redo else "undo"
                hint = " Or name another change from `msnet history`." * (request.id is None)
                raise MsnetError(f"cannot {verb} {_quoted(change)}: {error}{hint}") from None
        names = ((host, plan.next_name) for (host, _), plan in zip(holders, plans, strict=True))
        renamed = next((pair for pair in names if pair[1]), None)
        return UndoReply(entry_of(change, step.is_undo), done.problems, done.notes, renamed)

    def _changes(self) -> Steps[list[StudioChange]]:
        changes = yield from self.keeper.history.newest_first()
        return (yield from collect(None if each.is_empty else each for each in changes))

    def _holders_of(self, change: StudioChange, hosts: dict[str, str]) -> Holders:
        """Return the shares in the order of undoing, which is the same on every host."""
        shares = sorted(
            change.shares.values(), key=lambda each: (each.is_rename, each.store, each.holder)
        )
        # Every host has the show, so one share of it will do.
        has_show = any(each.store == "show" and each.log in hosts for each in shares)
        needed = [e for e in shares if e.has_work and not (e.store == "show" and has_show)]
        for share in needed if needed or has_show else shares:
            if share.log not in hosts:
                raise MsnetError(self._why_missing(share.holder, hosts))
        return [(hosts[share.log], share) for share in shares if share.log in hosts]

    def _why_missing(self, host: str, hosts: dict[str, str]) -> str:
        if host in hosts.values():
            return f"{host} no longer has its part of it."
        state = "does not answer" if host in self.studio.graph.directories else "is absent"
        return f"it needs {host}, which {state}. Bring that back."

    async def _check(
        self,
        change: StudioChange,
        changes: list[StudioChange],
        holders: Holders,
        hosts: dict[str, str],
        step: UndoStep,
    ) -> list[UndoPlanReply]:
        later = await in_slices(_later_than(change, changes))
        # Earlier changes name a host as it was called then.
        renames = collect(each if change.is_rename or each.is_rename else None for each in later)
        for other in await in_slices(renames):
            raise _in_the_way(other, step)
        plans = [
            await self.studio.ask(host, PlanUndoStepRequest(share.id, share.store, step))
            for host, share in holders
        ]
        footprint = UndoFootprint(
            [name for plan in plans for name in plan.footprint.names],
            [address for plan in plans for address in plan.footprint.removed],
            [address for plan in plans for address in plan.footprint.used],
        )
        ids = await in_slices(self._by_holder(later, hosts, needs_all=bool(footprint.removed)))
        requests = {host: FindDependentChangeRequest(ids[host], footprint) for host in ids}
        answers = (await self.studio.ask_all(requests)).values()
        for failure in [each for each in answers if isinstance(each, MsnetError)]:
            raise failure
        for other in [each for each in later if each.id in answers]:
            raise _in_the_way(other, step)
        for problem in filter(None, (each.problem for each in plans)):
            raise MsnetError(problem)
        return plans

    def _by_holder(
        self, changes: list[StudioChange], hosts: dict[str, str], needs_all: bool
    ) -> Steps[dict[str, list[str]]]:
        """Return the ids of the changes, by the hosts that can say what they depend on."""
        ids = defaultdict[str, list[str]](list)
        for change in changes:
            for share in [each for each in change.shares.values() if each.has_work]:
                if share.log in hosts:
                    ids[hosts[share.log]].append(change.id)
                elif needs_all and share.holder not in hosts.values():
                    why = self._why_missing(share.holder, hosts)
                    raise MsnetError(f"the later change {change.id} may depend on it, so {why}")
            yield
        return ids

    async def _take_everywhere(self, holders: Holders, step: UndoStep) -> UndoStepReply:
        """Have the holders take the step in turn. The first refuses one of two that ask at once."""
        replies = []
        for count, (host, share) in enumerate(holders):
            try:
                request = TakeUndoStepRequest(share.id, share.store, step)
                replies.append(await self.studio.ask(host, request))
            except MsnetError as error:
                back = step.next(self.keeper.next_order(), self.studio.name)
                raise MsnetError(f"{error}{await self._step_back(holders[:count], back)}") from None
        return UndoStepReply(
            list(dict.fromkeys(problem for reply in replies for problem in reply.problems)),
            list(dict.fromkeys(note for reply in replies for note in reply.notes)),
        )

    async def _step_back(self, holders: Holders, step: UndoStep) -> str:
        stuck = []
        for host, share in reversed(holders):
            try:
                await self.studio.ask(host, TakeUndoStepRequest(share.id, share.store, step))
            except MsnetError:
                stuck.append(host)
        return f" It is done on {', '.join(stuck)}. See `msnet history`." if stuck else ""


def entry_of(change: StudioChange, is_undone: bool | None = None) -> HistoryEntry:
    is_undone = change.step.is_undo if is_undone is None else is_undone
    what = printable(sentence_of(change))
    return HistoryEntry(change.id, change.first.time, printable(change.host), what, is_undone)


def _latest(changes: list[StudioChange], is_undone: bool) -> Steps[StudioChange | None]:
    possible = yield from collect(
        (each.stepped_at, -place) if each.step.is_undo == is_undone else None
        for place, each in enumerate(changes)
    )
    return changes[-max(possible)[1]] if possible else None


def _chosen(changes: list[StudioChange], request: UndoRequest) -> Steps[StudioChange]:
    verb, done = ("redo", "is not undone") if request.is_redo else ("undo", "is undone already")
    if request.id is None or request.only_if_latest:
        if not (latest := (yield from _latest(changes, request.is_redo))):
            raise MsnetError(f"there is nothing to {verb}.")
        if request.id not in (None, latest.id):
            raise MsnetError(f"nothing was changed: the next to {verb} is now {_quoted(latest)}.")
        return latest
    id = request.id.strip().lower()
    found = yield from collect(each if id and each.id.startswith(id) else None for each in changes)
    if len(found) != 1:
        count = "more than one" if found else "no"
        raise MsnetError(f'there is {count} change "{printable(id[:40])}". See `msnet history`.')
    if found[0].step.is_undo != request.is_redo:
        raise MsnetError(f"{_quoted(found[0])} {done}.")
    return found[0]


def _later_than(change: StudioChange, changes: list[StudioChange]) -> Steps[list[StudioChange]]:
    """Return the changes that came after one, and are in force on some host."""
    share = max(change.shares.values(), key=lambda each: (each.step, each.made_at))

    def is_in_force(other: StudioChange) -> bool:
        return any(each.has_work and not each.step.is_undo for each in other.shares.values())

    return collect(each if each.is_after(share) and is_in_force(each) else None for each in changes)


def _in_the_way(other: StudioChange, step: UndoStep) -> MsnetError:
    later = f"the later change {_quoted(other)}"
    why = f"{later} depends on it" if step.is_undo else f"it would overwrite {later}"
    return MsnetError(f"{why}. Take that back first, with `msnet undo {other.id}`.")


def _quoted(change: StudioChange) -> str:
    return f"{change.id} [{printable(sentence_of(change))}]"
