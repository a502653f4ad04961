"""Turns changes to a show into the versions that record them."""

from msnet.model.stamps import LogicalTimestampGenerator, latest_by_writer
from msnet.show.model.records import (
    MAX_PLACES,
    ActiveFailoverSource,
    Changes,
    Scene,
    SceneOrder,
    ShowRecord,
    SpareSourceAssignment,
)
from msnet.show.model.table import ShowSnapshot
from msnet.show.model.versions import (
    CONTENT,
    MAX_WRITERS,
    NAME,
    EditAuthor,
    FieldEditStamp,
    VersionedShowRecord,
    fields_of,
)


def versions_for(
    changes: Changes,
    show: ShowSnapshot,
    author: EditAuthor,
    stamps: LogicalTimestampGenerator,
    restoring: ShowSnapshot | None = None,
) -> list[VersionedShowRecord]:
    """Return the versions that record `changes`.

    With `restoring`, the changes put back what that show had, and keep its edits.
    """
    implied = _implied_changes(changes, show, keeps_names=not restoring)
    implied |= _places_for({**implied, **changes}, show)
    versions = []
    for key, record in {**implied, **changes}.items():
        earlier, stamp = show.by_key.get(key, ()), stamps.draw()
        seen = latest_by_writer(s for each in earlier for s in (each.stamp, *each.seen))
        edit = FieldEditStamp(stamp, author.host, author.weight)
        is_explicit = key in changes and not restoring
        edits = (
            _edits_of(record, restoring or show, edit, is_explicit) if record else {CONTENT: edit}
        )
        is_implied = key not in changes and isinstance(record, Scene)
        versions.append(
            VersionedShowRecord(key, stamp, record, tuple(seen[-MAX_WRITERS:]), edits, is_implied)
        )
    return versions


def moving(show: ShowSnapshot, scene: Scene, place: int) -> SceneOrder:
    others = [each.id for each in show.lists[scene.part] if each.id != scene.id]
    ids = [id for id in show.order if id != scene.id]
    ids.insert(ids.index(others[place - 1]) + 1 if place else 0, scene.id)
    return order_of(ids, show, (scene.id,))


def order_of(ids: list[int], show: ShowSnapshot, moved: tuple[int, ...] = ()) -> SceneOrder:
    """Make a scene order. Removed scenes lose their places once the list is half full."""
    if len(ids) > MAX_PLACES // 2:
        removed = set(show.order) - show.places.keys()
        ids = [id for id in ids if id not in removed]
    return SceneOrder(tuple(ids[:MAX_PLACES]), moved)


def _implied_changes(
    changes: Changes, show: ShowSnapshot, keeps_names: bool
) -> dict[str, ShowRecord | None]:
    """Return the merge results to store with `changes`, which would otherwise alter them."""
    keys = set()
    for key, merged in show.records.items():
        if merged.copies:
            family = {key} | {copy.record.key for copy in merged.copies} - show.by_key.keys()
            keys |= set() if family.isdisjoint(changes) else family
    if keeps_names and any(key.startswith(("scene ", "order")) for key in changes):
        renamed = (
            s for s in show.scenes if s.name != getattr(show.records[s.key].record, "name", "")
        )
        keys |= {scene.key for scene in renamed if scene.key in show.by_key}
        keys |= {copy.record.key for key in keys for copy in show.records[key].copies}
    shown: list[ShowRecord] = [*show.scenes, *show.set_lists]
    found: dict[str, ShowRecord | None] = {each.key: each for each in shown if each.key in keys}
    if any(key.startswith("spare ") for key in changes):
        found |= dict.fromkeys(spare.key for spare in show.rings)
    return found


def _places_for(changes: Changes, show: ShowSnapshot) -> dict[str, ShowRecord | None]:
    """Return an order that lists every scene, if needed, so that another show's come after."""
    scenes = [record.id for record in changes.values() if isinstance(record, Scene)]
    listed = {id for order in show.all(SceneOrder) for id in order.scenes} if scenes else set()
    if listed.issuperset(scenes):
        return {}
    return {SceneOrder().key: order_of(list(dict.fromkeys([*show.order, *scenes])), show)}


def _edits_of(
    record: ShowRecord, before: ShowSnapshot, edit: FieldEditStamp, is_explicit: bool
) -> dict[str, FieldEditStamp]:
    old = before.records.get(record.key)
    values, old_values = fields_of(record), fields_of(old.record) if old else {}
    edits = {
        field: old.edits[field] if old and old_values.get(field) == value else edit
        for field, value in values.items()
    }
    if isinstance(record, Scene) and is_explicit and edits[NAME] != edit:
        edits[CONTENT] = edit  # it is saved again, even if all is as it was
    if isinstance(record, SceneOrder):
        places = set(map(str, record.scenes))
        edits |= {id: move for id, move in old.edits.items() if id in places} if old else {}
        edits |= dict.fromkeys(map(str, record.moved), edit)
    return edits


def removal_of(show: ShowSnapshot, addresses: set[str]) -> Changes:
    """Return changes that remove these spares, and the choices that would return with them."""
    choices = [choice for choice in show.all(ActiveFailoverSource) if choice.playing in addresses]
    spares = [spare for spare in show.all(SpareSourceAssignment) if spare.spare in addresses]
    return dict.fromkeys(record.key for record in [*choices, *spares])
