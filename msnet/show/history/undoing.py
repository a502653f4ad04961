"""Lists the history, and undoes or redoes a change on all the hosts that hold a share of it."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from msnet.control.request import handles
from msnet.errors import MsnetError, did_you_mean, printable
from msnet.model.history import as_change
from msnet.model.steps import Steps, collect
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.history.requests import (
    FindDependentChangeRequest,
    HistoryEntry,
    HistoryReply,
    ListHistoryRequest,
    PlanUndoStepRequest,
    TakeUndoStepRequest,
    UndoFootprint,
    UndoReply,
    UndoRequest,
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
    # Makes a scene the current one, if the first is given only in its place. Returns problems.
    set_current_scene: Callable[[int | None, int], Awaitable[list[str]]]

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

    @handles(UndoRequest)
    async def undo(self, request: UndoRequest) -> UndoReply:
        async with self._lock:
            hosts = await self.sync.refresh(_UNDOING_SECONDS)
            changes = await in_slices(self._changes())
            change = await in_slices(_chosen(changes, request))
            step = UndoStep(change.step.number + 1, self.keeper.next_order(), self.studio.name)
            try:
                holders = self._holders_of(change, hosts)
                footprints = await self._check(change, changes, holders, hosts, step)
                with as_change(None):
                    problems = await self._take_everywhere(holders, step)
            except MsnetError as error:
                verb = "redo" if request.is_redo else "undo"
                raise MsnetError(f"cannot {verb} {_quoted(change)}: {error}") from None
            if change.scenes:
                old, new = change.scenes[::-1] if step.is_undo else change.scenes
                is_call = any(share.is_scene_call for _, share in holders)
                with as_change(None):
                    problems += await self.set_current_scene(None if is_call else old, new)
        entry = entry_of(change, is_undone=step.is_undo)
        names = (
            (host, each.next_name) for (host, _), each in zip(holders, footprints, strict=True)
        )
        return UndoReply(entry, problems, next((pair for pair in names if pair[1]), None))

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
        others = "name another change from `msnet history`"
        if host in hosts.values():
            return f"{host} no longer has its part of it. To go further back, {others}."
        state = "does not answer" if host in self.studio.graph.directories else "is absent"
        return f"it needs {host}, which {state}. Bring that back, or {others}."

    async def _check(
        self,
        change: StudioChange,
        changes: list[StudioChange],
        holders: Holders,
        hosts: dict[str, str],
        step: UndoStep,
    ) -> list[UndoFootprint]:
        later = await in_slices(_later_than(change, changes))
        for other in later:  # earlier changes name a host as it was called then
            if change.is_rename or other.is_rename:
                raise _depends(other)
        footprints = [
            await self.studio.ask(host, PlanUndoStepRequest(share.id, share.store, step))
            for host, share in holders
        ]
        names = [name for each in footprints for name in each.names]
        removed = [address for each in footprints for address in each.removed]
        ids = defaultdict[str, list[str]](list)
        for other in later:
            for log in {share.log for share in other.shares.values()} & hosts.keys():
                ids[hosts[log]].append(other.id)
        requests = {host: FindDependentChangeRequest(ids[host], names, removed) for host in ids}
        answers = (await self.studio.ask_all(requests)).values()
        for failure in [each for each in answers if isinstance(each, MsnetError)]:
            raise failure
        for other in [each for each in later if each.id in answers]:
            raise _depends(other)
        for problem in filter(None, (each.problem for each in footprints)):
            raise MsnetError(problem)
        return footprints

    async def _take_everywhere(self, holders: Holders, step: UndoStep) -> list[str]:
        """Have the holders take the step in turn. The first refuses one of two that ask at once."""
        problems: list[str] = []
        for count, (host, share) in enumerate(holders):
            try:
                problems += await self.studio.ask(
                    host, TakeUndoStepRequest(share.id, share.store, step)
                )
            except MsnetError as error:
                back = UndoStep(step.number + 1, self.keeper.next_order(), self.studio.name)
                stuck = await self._step_back(holders[:count], back)
                raise MsnetError(f"{error}{stuck}") from None
        return list(dict.fromkeys(problems))

    async def _step_back(self, holders: Holders, step: UndoStep) -> str:
        stuck = []
        for host, share in reversed(holders):
            try:
                await self.studio.ask(host, TakeUndoStepRequest(share.id, share.store, step))
            except MsnetError:
                stuck.append(host)
        return f" It is done on {', '.join(stuck)}. See `msnet history`." if stuck else ""


def entry_of(change: StudioChange, is_undone: bool | None = None) -> HistoryEntry:
    first, is_undone = change.first, change.step.is_undo if is_undone is None else is_undone
    what = printable(sentence_of(change))
    return HistoryEntry(change.id, first.time, printable(first.host), what, is_undone)


def _chosen(changes: list[StudioChange], request: UndoRequest) -> Steps[StudioChange]:
    verb, done = ("redo", "is not undone") if request.is_redo else ("undo", "is undone already")
    if request.id is None:
        possible = yield from collect(
            (each.stepped_at, -place) if each.step.is_undo == request.is_redo else None
            for place, each in enumerate(changes)
        )
        if not possible:
            raise MsnetError(f"there is nothing to {verb}.")
        return changes[-max(possible)[1]]
    by_id, id = {each.id: each for each in changes}, request.id.strip().lower()
    if id not in by_id:
        hint = did_you_mean(id[:40], by_id)
        raise MsnetError(f"there is no change {printable(id[:40])}.{hint} See `msnet history`.")
    if by_id[id].step.is_undo != request.is_redo:
        raise MsnetError(f"{_quoted(by_id[id])} {done}.")
    return by_id[id]


def _later_than(change: StudioChange, changes: list[StudioChange]) -> Steps[list[StudioChange]]:
    """Return the changes that came after one, and are in force on some host."""
    share = max(change.shares.values(), key=lambda each: (each.step, each.made_at))

    def is_in_force(other: StudioChange) -> bool:
        return any(each.has_work and not each.step.is_undo for each in other.shares.values())

    return collect(each if each.is_after(share) and is_in_force(each) else None for each in changes)


def _depends(other: StudioChange) -> MsnetError:
    return MsnetError(
        f"the later change {_quoted(other)} depends on it. Take that back first, "
        f"with `msnet undo {other.id}`."
    )


def _quoted(change: StudioChange) -> str:
    return f"{change.id} [{printable(sentence_of(change))}]"
