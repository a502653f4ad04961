"""A change, and the shares of it that hosts hold: one for each store that it touched."""

from collections import Counter
from typing import Annotated, Literal

from msgspec import Meta, Struct

from msnet.model.history import ChangedItem, ChangeId, ChangeTitle, HostName
from msnet.model.scene_change import MAX_PARTS, PartName
from msnet.model.stamps import Stamp

MAX_TEXT_LENGTH = 400
_FOR_EACH_LIST = Meta(max_length=2 * MAX_PARTS + 1)

StoreName = Literal["state", "show"]
# A time of day, raised above every one that the host has seen, since clocks may be hours apart.
Order = Annotated[int, Meta(ge=0, le=2**62)]
Text = Annotated[str, Meta(max_length=MAX_TEXT_LENGTH)]
Count = tuple[Text, Literal["added", "removed", "changed"], Annotated[int, Meta(ge=0)]]


class UndoStep(Struct, frozen=True, array_like=True, order=True, gc=False):
    """The latest undo or redo of a change. Odd numbers are undos, and the highest step wins."""

    number: Annotated[int, Meta(ge=0, le=2**31)] = 0
    order: Order = 0
    host: HostName = ""  # that asked for it
    since: Order = 0  # the order of the step before
    is_withdrawal: bool = False  # of a change that failed halfway, and is listed no more

    def next(self, order: int, host: str, is_withdrawal: bool = False) -> "UndoStep":
        return UndoStep(self.number + 1, order, host, self.order, is_withdrawal)

    @property
    def is_undo(self) -> bool:
        return self.number % 2 == 1


class Headline(Struct, frozen=True, array_like=True, gc=False):
    """The description of a share's most telling items."""

    section: Text
    verb: Literal["added", "removed", "changed"]
    count: Annotated[int, Meta(ge=0)]  # of the items that it tells of
    text: Text


class ShareSummary(Struct, frozen=True, omit_defaults=True, gc=False):
    """What every host knows of a share. Only its holder has the items."""

    id: ChangeId
    log: ChangeId  # of its holder's history, which outlives a change of name
    store: StoreName
    holder: HostName
    order: Order  # of this version of the summary
    made_at: Order
    time: Order  # of day, on its holder's clock
    host: HostName  # on which the change was asked for, if its holder knows that
    made_in: Annotated[dict[PartName, Stamp], _FOR_EACH_LIST] = {}  # the current scenes then
    title: ChangeTitle = ""
    headline: Headline | None = None
    counts: Annotated[tuple[Count, ...], Meta(max_length=128)] = ()  # by section
    scenes: Annotated[dict[PartName, tuple[Stamp, Stamp]], _FOR_EACH_LIST] = {}  # its `SceneMoves`
    is_scene_call: bool = False
    is_unfinished: bool = False  # its holder is still asking other hosts for their shares
    step: UndoStep = UndoStep()

    @property
    def source(self) -> str:
        """The log and the store, whose records have rising orders."""
        return f"{self.log} {self.store}"

    @property
    def key(self) -> str:
        """Its name among its holder's shares."""
        return f"{self.id} {self.store}"

    @property
    def has_work(self) -> bool:
        """Whether undoing it may change anything. A scene call brings back a whole patch."""
        return self.headline is not None or self.is_scene_call

    @property
    def is_rename(self) -> bool:
        return self.headline is not None and self.headline.section == "name"


class HistoryRecord(Struct, frozen=True, omit_defaults=True):
    """A share's new summary and, on its holder, the items that it has gained."""

    summary: ShareSummary
    items: list[ChangedItem] = []


class StudioChange:
    """One change, as the summaries of its shares."""

    __slots__ = ("id", "shares")

    def __init__(self, id: str) -> None:
        self.id = id
        self.shares: dict[str, ShareSummary] = {}  # by source

    @property
    def first(self) -> ShareSummary:
        return min(self.shares.values(), key=lambda share: share.made_at)

    @property
    def host(self) -> str:
        return next((share.host for share in self.shares.values() if share.host), self.first.holder)

    @property
    def made_at(self) -> int:
        return max(share.made_at for share in self.shares.values())

    @property
    def step(self) -> UndoStep:
        return max(share.step for share in self.shares.values())

    @property
    def stepped_at(self) -> int:
        """The order of the latest of its making, undoing and redoing."""
        return max(self.step.order, self.made_at)

    @property
    def scenes(self) -> dict[str, tuple[int, int]]:
        return next((share.scenes for share in self.shares.values() if share.scenes), {})

    @property
    def is_empty(self) -> bool:
        """Whether all is as it was before, as after a command that failed and cleared up."""
        has_items = any(share.headline or share.scenes for share in self.shares.values())
        return self.step.is_withdrawal or not has_items

    @property
    def is_rename(self) -> bool:
        return any(share.is_rename for share in self.shares.values())

    @property
    def is_hand_patching(self) -> bool:
        """Whether it only changes connections and settings, by a plain command."""
        is_plain = not any(share.title for share in self.shares.values())
        return is_plain and all(each in ("connections", "settings") for each, _ in self.counts())

    @property
    def is_readdressing(self) -> bool:
        """Whether it changes scenes and the patch alike, as `replace` and `host rename` do."""
        sections = {section for section, _ in self.counts()}
        return "scene" in sections and sections.isdisjoint(["current", "components", "folders"])

    def is_after(self, share: ShareSummary) -> bool:
        """Return whether it may have built on a share, or have taken its place if that is undone.

        Several that are redone in turn each come back after those that they were built on.
        """
        if share.step.is_undo:
            was_undone_then = self.step.since < share.made_at < self.step.order
            return self.id != share.id and (self.made_at > share.made_at or was_undone_then)
        return self.id != share.id and self.stepped_at > max(share.made_at, share.step.order)

    def counts(self) -> Counter[tuple[str, str]]:
        """Count its items by section and verb. Each host's share of the show is the same one."""
        shows = [share for share in self.shares.values() if share.store == "show"]
        states = [share for share in self.shares.values() if share.store == "state"]
        found = Counter[tuple[str, str]]()
        for share in (*shows[:1], *states):
            found.update({(section, verb): count for section, verb, count in share.counts})
        return found
