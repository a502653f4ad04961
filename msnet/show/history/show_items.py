"""The show as items: what differs between two shows, and the edit that applies such items."""

from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.model.history import ChangedItem
from msnet.model.steps import WHOLE_SLICE, Steps
from msnet.show.model.edits import order_of, removal_of
from msnet.show.model.records import (
    ActiveFailoverSource,
    Scene,
    SceneOrder,
    ShowRecord,
    SpareSourceAssignment,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import FieldEditStamp, fields_of

_ORDER = SceneOrder().key


class StoredRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """The value of an item of the show."""

    record: ShowRecord = msgspec.field(name="part")
    age: FieldEditStamp | None = None  # of a spare: the oldest takes over first

    @staticmethod
    def decode(value: msgspec.Raw) -> "StoredRecord | None":
        stored: StoredRecord | None = _decode(value)
        return stored


DecodedItem = tuple[str, StoredRecord | None, StoredRecord | None]  # its key, before and after

_decode = msgspec.json.Decoder(StoredRecord | None).decode


def differences(before: ShowSnapshot, after: ShowSnapshot) -> Steps[list[ChangedItem]]:
    old = yield from _records_of(before)
    new = yield from _records_of(after)
    items = []
    for key in {**old, **new}:
        if not _is_same(old.get(key), new.get(key)):
            section, _, name = key.partition(" ")
            values = _stored(old.get(key), before), _stored(new.get(key), after)
            items.append(ChangedItem.of(section, name, *values))
            yield from WHOLE_SLICE
        yield
    # A removed scene keeps its place, so adding or removing one needs no item of the order.
    common = set(before.order) & set(after.order)
    if [id for id in before.order if id in common] != [id for id in after.order if id in common]:
        orders = (StoredRecord(SceneOrder(tuple(show.order))) for show in (before, after))
        items.append(ChangedItem.of(_ORDER, "", *orders))
    is_playing = all(item.section == "choice" for item in items)  # as `spare use` is
    return [] if is_playing else items


def decode(items: Iterable[ChangedItem]) -> Steps[list[DecodedItem]]:
    decoded = []
    for item in items:
        before = StoredRecord.decode(item.before)
        yield from WHOLE_SLICE
        decoded.append((item.name.strip(), before, StoredRecord.decode(item.after)))
        yield from WHOLE_SLICE
    return decoded


def changes_for(
    show: ShowSnapshot, items: list[DecodedItem]
) -> tuple[dict[str, ShowRecord | None], dict[str, FieldEditStamp]]:
    """Return the changes that apply the items, and the ages of the spares that they bring back."""
    present = {key: each.record for key, each in show.records.items()} | {
        s.key: s for s in show.scenes
    }
    changes, ages = dict[str, ShowRecord | None](), dict[str, FieldEditStamp]()
    for key, before, after in items:
        expected, wanted = before.record if before else None, after.record if after else None
        if isinstance(wanted, SceneOrder):
            changes[key] = _reordered(show, wanted.scenes)
        elif not _is_same(found := present.get(key), wanted):
            if not key.startswith("choice ") and not _is_same(found, expected):
                raise MsnetError(f"{_title_of(found or expected)} has changed since.")
            changes[key] = wanted
            ages |= {key: after.age} if after and after.age else {}
    _check_names(show, changes)
    gone = (present[key] for key, record in changes.items() if not record)
    spares = {each.spare for each in gone if isinstance(each, SpareSourceAssignment)}
    return {**removal_of(show, spares), **changes}, ages


def _records_of(show: ShowSnapshot) -> Steps[dict[str, ShowRecord]]:
    records = {key: each.record for key, each in show.records.items() if key != _ORDER}
    yield
    return records | {scene.key: scene for scene in show.scenes}  # with the names that users see


def _stored(record: ShowRecord | None, show: ShowSnapshot) -> StoredRecord | None:
    age = show.edit_of(record) if isinstance(record, SpareSourceAssignment) else None
    return StoredRecord(record, age) if record else None


def _is_same(one: ShowRecord | None, other: ShowRecord | None) -> bool:
    if one is other or one == other:
        return True
    if isinstance(one, Scene) and isinstance(other, Scene):  # its connections have no order
        is_alike = len(one.connections) == len(other.connections) and one.name == other.name
        return is_alike and one.hosts == other.hosts and fields_of(one) == fields_of(other)
    if isinstance(one, ActiveFailoverSource) and isinstance(other, ActiveFailoverSource):
        return one == replace(other, cause=one.cause)
    return False


def _reordered(show: ShowSnapshot, wanted: tuple[int, ...]) -> SceneOrder:
    """Put these scenes in this order, in the places that they have now."""
    present, listed, ids = list(dict.fromkeys([*show.order, *wanted])), set(wanted), iter(wanted)
    order = [next(ids) if id in listed else id for id in present]
    return order_of(
        order, show, tuple(new for new, old in zip(order, present, strict=True) if new != old)
    )


def _check_names(show: ShowSnapshot, changes: dict[str, ShowRecord | None]) -> None:
    kept = {
        (scene.part, scene.name.casefold()) for scene in show.scenes if scene.key not in changes
    }
    for record in changes.values():
        if isinstance(record, Scene) and (record.part, record.name.casefold()) in kept:
            raise MsnetError(f'there is another scene "{record.name}" now. Rename that first.')


def _title_of(record: ShowRecord | None) -> str:
    return (
        f'the scene "{record.name}"'
        if isinstance(record, Scene)
        else f"the {record and record.key}"
    )
