"""What the larger side restores after a network split, so that merged edits do not stop it."""

from collections.abc import Callable, Iterator

from msnet.model.address import host_of
from msnet.model.scene_change import CurrentScenes
from msnet.show.model.edits import order_of
from msnet.show.model.records import (
    ActiveFailoverSource,
    Changes,
    Scene,
    SceneOrder,
    ShowRecord,
    SpareSourceAssignment,
)
from msnet.show.model.table import ShowSnapshot


def to_put_back(
    before: ShowSnapshot,
    after: ShowSnapshot,
    current: CurrentScenes,
    is_ours: Callable[[str, str], bool],
) -> Changes:
    """Return the changes that keep our scene and sources playing after a merge.

    `is_ours` says whether a source is on our side, and a main has a destination there.
    """
    records = [*_scenes(before, after, current), *_sources(before, after, is_ours)]
    return {each.key: each for each in records}


def _scenes(
    before: ShowSnapshot, after: ShowSnapshot, current: CurrentScenes
) -> Iterator[Scene | SceneOrder]:
    """Yield each current scene that was removed, and an order with our scenes first."""
    for change in current.by_list().values():
        if (scene := before.scene_of(change)) and not after.scene_of(change):
            yield scene
    ours, order = set(before.order), after.records.get(SceneOrder().key)
    lists = [each.record for each in after.by_key.get(SceneOrder().key, ())]
    if order and ours:
        is_unrelated = any(
            isinstance(each, SceneOrder) and ours.isdisjoint(each.scenes) for each in lists
        )
        placed = [id for id in after.order if id in ours or str(id) in order.edits]
        ids = list(dict.fromkeys([*(before.order if is_unrelated else placed), *after.order]))
        if ids != after.order:
            yield order_of(ids, after)


def _sources(
    before: ShowSnapshot, after: ShowSnapshot, is_ours: Callable[[str, str], bool]
) -> Iterator[ShowRecord]:
    """Yield records that keep each source heard: a main, a spare, or one now made a spare."""
    were, are = _mains_by_member(before), _mains_by_member(after)
    for source in dict.fromkeys([*were, *are]):
        old_main = were.get(source, source)
        if source != _chosen(before, old_main) or not is_ours(source, old_main):
            continue
        is_renamed = source in are and host_of(old_main) not in map(host_of, are)
        if source != old_main and are.get(source) != old_main and not is_renamed:
            yield from before.groups[old_main]
            yield ActiveFailoverSource(old_main, source)
        elif source != _chosen(after, main := are.get(source, source)):
            yield ActiveFailoverSource(main, source)


def _mains_by_member(show: ShowSnapshot) -> dict[str, str]:
    """Return the main of each main and spare."""
    spares: list[tuple[str, SpareSourceAssignment]] = [
        (m, s) for m, group in show.groups.items() for s in group
    ]
    return {address: main for main, spare in spares for address in (main, spare.spare)}


def _chosen(show: ShowSnapshot, main: str) -> str:
    choice = show.get(ActiveFailoverSource, ActiveFailoverSource(main, "").key)
    is_member = choice and any(s.spare == choice.playing for s in show.groups.get(main, ()))
    return choice.playing if choice and is_member else main
