"""What the stores and the requests know of the history: a change's label, and its items."""

import contextlib
import secrets
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Annotated, Generic, TypeVar

import msgspec
from msgspec import Meta, Raw
from msgspec.structs import replace

from msnet.model.steps import Steps

S = TypeVar("S")

MAX_TITLE_LENGTH = 200
ABSENT = Raw(b"null")  # the value of an item that is not there

ChangeId = Annotated[str, Meta(pattern="^[0-9a-f]{8}$")]
ChangeTitle = Annotated[str, Meta(max_length=MAX_TITLE_LENGTH)]
HostName = Annotated[str, Meta(max_length=64)]


class ChangeLabel(msgspec.Struct, frozen=True, array_like=True):
    """The mark on all the requests of one command, which makes them one change."""

    id: ChangeId = msgspec.field(default_factory=lambda: secrets.token_hex(4))
    title: ChangeTitle = ""  # without one, its items describe it
    host: HostName = ""  # on which it was asked for

    def titled(self, title: str) -> "ChangeLabel":
        return replace(self, title=title[:MAX_TITLE_LENGTH])


# Of the request that is being handled. What is committed without one is not recorded.
current_change = ContextVar[ChangeLabel | None]("current_change", default=None)


@contextlib.contextmanager
def as_change(label: ChangeLabel | None) -> Iterator[None]:
    token = current_change.set(label)
    try:
        yield
    finally:
        current_change.reset(token)


def titled(title: str) -> contextlib.AbstractContextManager[None]:
    """Give the current change a title, for all that is committed in the block."""
    label = current_change.get()
    return as_change(label and label.titled(title))


class ChangedItem(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One stored thing, such as a connection or a scene, as JSON before and after a change."""

    section: str
    key: str
    before: Raw
    after: Raw

    @classmethod
    def of(cls, section: str, key: str, before: object, after: object) -> "ChangedItem":
        return cls(section, key, Raw(msgspec.json.encode(before)), Raw(msgspec.json.encode(after)))

    @property
    def name(self) -> str:
        """Its section and key, which are unique in a store."""
        return f"{self.section} {self.key}"

    def reversed(self) -> "ChangedItem":
        return ChangedItem(self.section, self.key, self.after, self.before)


class ChangeRecorder(Generic[S]):
    """What a store calls, under its lock, as it commits a change. This one records nothing."""

    def begin(self, before: S, after: S, also: Sequence[ChangedItem] = ()) -> Steps[None]:
        """Draft the record of a change. `also` is what it changes outside the store."""
        yield from ()

    @property
    def has_draft(self) -> bool:
        return False

    def records(self) -> list[Raw]:
        """Return what the store's file must hold: the draft, and records that are nowhere else."""
        return []

    def end(self, is_committed: bool) -> None:
        """Keep the draft, or drop it."""


class ExternalItems:
    """The items of a section that no store holds, such as files."""

    def next_name(self, item: ChangedItem) -> str:
        """Return the name under which the node restarts for the item, or "" if it does not."""
        return ""

    async def check(self, item: ChangedItem) -> None:
        """Raise if the item cannot go from `before` to `after`."""

    async def apply(self, item: ChangedItem) -> None:
        """Take the item from `before` to `after`. After a crash, this is called again."""
