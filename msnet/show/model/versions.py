"""One version of one record of a show, with what its author had seen and which fields they set."""

from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from msnet.model.stamps import Stamp, writer_of
from msnet.show.model.records import Scene, SceneOrder, SceneTrigger, ShowRecord

MAX_WRITERS = 128  # in a version vector. A version that is older still counts as a conflict
NAME, CONTENT = "name", "content"
TRIGGER_FIELDS = ("next", "previous", "programs", "songs")

# Of the side that made an edit: its number of hosts, whether it had run longer than the absent
# ones, and for how many seconds. Of two edits that conflict, the heavier comes first.
Weight = tuple[int, bool, int]


class FieldEditStamp(msgspec.Struct, frozen=True, array_like=True, gc=False):
    stamp: Stamp
    host: str
    weight: Weight

    @property
    def rank(self) -> tuple[Weight, int]:
        return self.weight, self.stamp


class VersionedShowRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    key: str
    stamp: Stamp
    record: ShowRecord | None = msgspec.field(name="part")  # None says that it was removed
    seen: Annotated[tuple[Stamp, ...], Meta(max_length=MAX_WRITERS)] = ()  # the version vector
    edits: dict[str, FieldEditStamp] = {}  # the last of each field, and of each place in an order
    is_implied: bool = False  # nobody asked for it: it stores a scene as it was shown already

    def has_seen(self, stamp: int) -> bool:
        writer = writer_of(stamp)
        return any(each >= stamp and writer_of(each) == writer for each in (self.stamp, *self.seen))


class EditAuthor(NamedTuple):
    host: str
    weight: Weight


def fields_of(record: ShowRecord) -> dict[str, object]:
    """Return the record's fields that are set, and that can be edited independently."""
    if isinstance(record, Scene):
        return {
            NAME: record.name,
            CONTENT: (
                set(record.connections),
                record.setups,
                record.entry,
                record.note,
                record.calls,
            ),
        }
    if isinstance(record, SceneTrigger):
        values = {field: getattr(record, field) for field in TRIGGER_FIELDS}
        return {field: value for field, value in values.items() if value or type(value) is int}
    return {CONTENT: record.scenes if isinstance(record, SceneOrder) else record}
