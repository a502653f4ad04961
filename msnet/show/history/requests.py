"""Requests about the history, and their replies."""

from typing import Annotated

from msgspec import Meta, Struct, field

from msnet.control.request import LOCAL, STUDIO, ControlRequest, on_the_wire
from msnet.model.history import ChangeId, HostName
from msnet.model.times import local_time
from msnet.show.history.shares import Order, ShareSummary, StoreName, UndoStep

MAX_SUMMARIES = 48  # in one request or reply, so that reading it delays no note

_Cursors = Annotated[dict[Annotated[str, Meta(max_length=16)], Order], Meta(max_length=1024)]
_Summaries = Annotated[list[ShareSummary], Meta(max_length=MAX_SUMMARIES)]


class HistoryEntry(Struct, frozen=True, gc=False):
    """One change. `time` is in microseconds since 1970, and `what` is a sentence."""

    id: str
    time: int
    host: str
    what: str
    undone: bool

    def __str__(self) -> str:
        return f"{local_time(self.time):%H:%M} on {self.host}: {self.what}"


class HistoryReply(Struct):
    entries: list[HistoryEntry]
    notes: list[str]


class NextUndoReply(Struct):
    undo: HistoryEntry | None
    redo: HistoryEntry | None


class UndoReply(Struct):
    entry: HistoryEntry
    problems: list[str]
    notes: list[str]
    renamed: tuple[str, str] | None = None  # a host that now restarts, and its next name


class SummaryPage(Struct):
    log: ChangeId
    summaries: _Summaries
    cursors: _Cursors


class UndoFootprint(Struct):
    """What undoing or redoing a share would touch."""

    names: list[str] = []  # of its items
    removed: list[str] = []  # the addresses that would go
    used: list[str] = []  # the addresses that it needs


class UndoPlanReply(Struct):
    footprint: UndoFootprint = field(default_factory=UndoFootprint)
    problem: str = ""  # why it cannot be done
    next_name: str = ""  # of its holder, if that would restart


class UndoStepReply(Struct):
    problems: list[str] = []  # such as a host that is yet to follow
    notes: list[str] = []


@on_the_wire("history", LOCAL)
class ListHistoryRequest(ControlRequest[HistoryReply]):
    limit: Annotated[int, Meta(ge=0)] | None = None


@on_the_wire("undo", LOCAL)
class UndoRequest(ControlRequest[UndoReply]):
    """Undo or redo the change of that id, or else the latest."""

    id: str | None = None
    is_redo: bool = False
    only_if_latest: bool = False  # that change is refused once another has followed it


@on_the_wire("next_undo", LOCAL)
class ReadNextUndoRequest(ControlRequest[NextUndoReply]):
    """Read what an undo and a redo would take, as far as this host has heard."""


@on_the_wire("read_summaries", STUDIO, is_urgent=True)
class FetchSummariesRequest(ControlRequest[SummaryPage]):
    """Read the earliest summaries beyond these cursors. A short page is the last."""

    cursors: _Cursors


@on_the_wire("new_summaries", STUDIO, is_urgent=True)
class AnnounceSummariesRequest(ControlRequest[None]):
    """Take the summaries that `host` has recorded `since`. Whoever lacks earlier ones asks it."""

    host: HostName
    summaries: _Summaries
    since: _Cursors


@on_the_wire("plan_step", STUDIO)
class PlanUndoStepRequest(ControlRequest[UndoPlanReply]):
    id: ChangeId
    store: StoreName
    step: UndoStep


@on_the_wire("find_dependent", STUDIO)
class FindDependentChangeRequest(ControlRequest[str]):
    """Return the first of these changes that is in the way of a step, or ""."""

    ids: list[ChangeId]
    footprint: UndoFootprint


@on_the_wire("take_step", STUDIO, is_change=True)
class TakeUndoStepRequest(ControlRequest[UndoStepReply]):
    """Undo or redo one share."""

    id: ChangeId
    store: StoreName
    step: UndoStep
