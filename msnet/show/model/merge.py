"""Merges the versions of a record that hosts wrote while apart. Every host gets the same result.

Edits of different fields all apply, and any edit beats a removal.
"""

from collections.abc import Container, Sequence
from itertools import count
from typing import NamedTuple, cast

from msgspec.structs import replace

from msnet.errors import MsnetError
from msnet.model.stamps import counter_of
from msnet.show.model.records import (
    MAX_MEMBERS,
    MAX_PLACES,
    BandPart,
    Scene,
    SceneOrder,
    SceneTrigger,
    SetList,
    ShowRecord,
    SpareSourceAssignment,
)
from msnet.show.model.trigger_messages import check_trigger
from msnet.show.model.versions import (
    CONTENT,
    NAME,
    TRIGGER_FIELDS,
    FieldEditStamp,
    VersionedShowRecord,
    fields_of,
)


class MergedShowRecord(NamedTuple):
    record: ShowRecord
    edits: dict[str, FieldEditStamp]
    copies: Sequence["MergedShowRecord"] = ()  # of what was saved or named in two ways
    overruled: Sequence[str] = ()  # a sentence on each edit that could not be kept


def merge(versions: Sequence[VersionedShowRecord], keys: Container[str]) -> MergedShowRecord | None:
    """Merge the concurrent versions of one record, or return None. `keys` are those in use."""
    removals = [each for each in versions if not each.record]
    live = [
        v for v in versions if v.record and not any(_removal_wins(each, v) for each in removals)
    ]
    if len(live) < 2:
        return MergedShowRecord(_record_of(live[0]), live[0].edits) if live else None
    if isinstance(live[0].record, Scene):
        return _merge_scenes(live)
    if isinstance(live[0].record, SceneOrder):
        return _merge_orders(live)
    if isinstance(live[0].record, BandPart):
        return _merge_members(live)
    if isinstance(live[0].record, SetList):
        return _merge_set_lists(live, keys)
    return _merge_triggers(live) if isinstance(live[0].record, SceneTrigger) else _merge_whole(live)


def _removal_wins(removal: VersionedShowRecord, other: VersionedShowRecord) -> bool:
    """Return whether a removal wins: `other` holds no edit that the removal has missed."""
    if not counter_of(removal.stamp) and not counter_of(other.stamp):  # both are from format 1
        return all(
            edit.rank < mark.rank
            for edit in other.edits.values()
            for mark in removal.edits.values()
        )
    return other.is_implied and all(map(removal.has_seen, other.seen))


def _record_of(version: VersionedShowRecord) -> ShowRecord:
    assert version.record
    return version.record


def _candidates(live: list[VersionedShowRecord], field: str) -> list[VersionedShowRecord]:
    """Return one version for each value that no other knowingly replaced, the heaviest first."""

    def is_replaced(edit: FieldEditStamp) -> bool:
        return any(other.has_seen(edit.stamp) and other.edits.get(field) != edit for other in live)

    having = [each for each in live if field in each.edits]
    standing = [each for each in having if not is_replaced(each.edits[field])]
    if not standing and len(having) == len(live):
        standing = having
    found, values = [], []
    for each in sorted(standing, key=lambda v: (v.edits[field].rank, v.stamp), reverse=True):
        if (value := fields_of(_record_of(each))[field]) not in values:
            found.append(each)
            values.append(value)
    return found


def _merge_scenes(live: list[VersionedShowRecord]) -> MergedShowRecord:
    def joined(named: VersionedShowRecord, saved: VersionedShowRecord, id: int) -> MergedShowRecord:
        scene = replace(cast(Scene, saved.record), id=id, name=cast(Scene, named.record).name)
        return MergedShowRecord(scene, {NAME: named.edits[NAME], CONTENT: saved.edits[CONTENT]})

    named, *other_names = _candidates(live, NAME)
    saved, *other_saves = _candidates(live, CONTENT)
    copies = [
        joined(each if each in other_names else named, each, each.edits[CONTENT].stamp)
        for each in other_saves
    ]
    copies += [
        joined(each, saved, each.edits[NAME].stamp)
        for each in other_names  # in format 1, the older name is that of a host that was behind
        if each not in other_saves and counter_of(each.edits[NAME].stamp)
    ]
    return joined(named, saved, cast(Scene, saved.record).id)._replace(copies=copies)


def _merge_triggers(live: list[VersionedShowRecord]) -> MergedShowRecord:
    first = cast(SceneTrigger, live[0].record)
    trigger, edits, overruled = SceneTrigger(first.address, part=first.part), {}, []
    pairs = [(field, each) for field in TRIGGER_FIELDS for each in _candidates(live, field)]
    for field, each in sorted(pairs, key=lambda pair: pair[1].edits[pair[0]].rank, reverse=True):
        value = getattr(each.record, field)
        if field not in edits and _is_valid(wider := replace(trigger, **{field: value})):
            trigger, edits[field] = wider, each.edits[field]
        else:
            shown = value + 1 if field == "programs" else value
            what = f"set the trigger {trigger.address} to --{field} {shown}"
            overruled.append(_overruled_text(each.edits[field], what))
    return MergedShowRecord(trigger, edits, (), overruled)


def _is_valid(trigger: SceneTrigger) -> bool:
    try:
        check_trigger(trigger)
    except MsnetError:
        return False
    return True


def _merge_members(live: list[VersionedShowRecord]) -> MergedShowRecord:
    """Merge the versions of a part. It keeps each member that any of them has."""
    first, *_ = found = _candidates(live, CONTENT)
    members = dict.fromkeys(member for each in found for member in _record_of(each).addresses())
    kept = tuple(sorted(list(members)[:MAX_MEMBERS]))
    return MergedShowRecord(replace(cast(BandPart, first.record), members=kept), first.edits)


def _merge_set_lists(live: list[VersionedShowRecord], keys: Container[str]) -> MergedShowRecord:
    first, *others = _candidates(live, CONTENT)
    copies: dict[str, MergedShowRecord] = {}
    for each in others:
        lost, host = cast(SetList, each.record), each.edits[CONTENT].host
        names = (f"{lost.name[:40]} (from {host}{f', {n}' * (n > 1)})" for n in count(1))
        renamed = (replace(lost, name=name) for name in names)
        copy = next(s for s in renamed if s.key not in keys and s.key not in copies)
        copies[copy.key] = MergedShowRecord(copy, each.edits)
    return MergedShowRecord(_record_of(first), first.edits, list(copies.values()))


def _merge_whole(live: list[VersionedShowRecord]) -> MergedShowRecord:
    first, *others = _candidates(live, CONTENT)
    spares = [
        (each.edits[CONTENT], each.record)
        for each in others
        if isinstance(each.record, SpareSourceAssignment)
    ]
    overruled = [overruled_spare(*each) for each in spares]
    return MergedShowRecord(_record_of(first), first.edits, (), overruled)


def overruled_spare(edit: FieldEditStamp, spare: SpareSourceAssignment) -> str:
    silence = f", with --silence-ms {spare.silence_us / 1000:g}" if spare.silence_us else ""
    return _overruled_text(edit, f"made {spare.spare} the spare of {spare.main}{silence}")


def _merge_orders(live: list[VersionedShowRecord]) -> MergedShowRecord:
    """Merge scene orders: the heaviest list, then the others' scenes, and then their moves."""
    first, *others = sorted(live, key=lambda v: (v.edits[CONTENT].rank, v.stamp), reverse=True)
    ids, edits, overruled = list(cast(SceneOrder, first.record).scenes), dict(first.edits), []
    for other in others:
        theirs, known = cast(SceneOrder, other.record).scenes, set(ids)
        ids += [id for id in theirs if id not in known]
        for place, id in enumerate(theirs if known.intersection(theirs) else ()):
            move, ours = other.edits.get(str(id)), edits.get(str(id))
            if not move or move == ours or first.has_seen(move.stamp):
                continue
            after = theirs[place - 1] if place else None
            if ours and not other.has_seen(ours.stamp):
                if ids.index(id) != (0 if after is None else ids.index(after) + 1):
                    overruled.append(_overruled_text(move, f"moved the scene {{{id}}}"))
                continue
            ids.remove(id)
            ids.insert(0 if after is None else ids.index(after) + 1, id)
            edits[str(id)] = move
    return MergedShowRecord(SceneOrder(tuple(ids[:MAX_PLACES])), edits, (), overruled)


def _overruled_text(edit: FieldEditStamp, what: str) -> str:
    return f"{edit.host or 'another host'} {what} while it was away. That is not in force."
