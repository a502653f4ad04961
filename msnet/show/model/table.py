"""A show as every host holds it: for each key, the versions that no other has seen."""

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import cast

from msgspec.structs import replace

from msnet.model.scene_change import MAIN, SceneChange
from msnet.model.stamps import counter_of
from msnet.model.steps import Steps, collect
from msnet.show.model.merge import MergedShowRecord, merge, overruled_spare
from msnet.show.model.records import (
    AddressMapper,
    BandPart,
    Changes,
    R,
    Scene,
    SceneEntryMessage,
    SceneOrder,
    SceneTrigger,
    SetList,
    SetListChoice,
    SpareSourceAssignment,
    scene_key,
)
from msnet.show.model.running_order import RunningOrder
from msnet.show.model.versions import CONTENT, NAME, FieldEditStamp, VersionedShowRecord

_NAME_BEFORE_SUFFIX = 50


class ShowSnapshot:
    """An immutable state of the show: its versions, and the records that they merge into."""

    def __init__(self, by_key: Mapping[str, tuple[VersionedShowRecord, ...]] | None = None) -> None:
        self.by_key = by_key or {}

    @property
    def versions(self) -> list[VersionedShowRecord]:
        return [each for versions in self.by_key.values() for each in versions]

    @functools.cached_property
    def digest(self) -> int:
        """A hash of the versions' stamps. That of the empty show is 0."""
        stamps = b"".join(sorted(each.stamp.to_bytes(8) for each in self.versions))
        return int.from_bytes(hashlib.sha256(stamps).digest()[:7]) + 1 if stamps else 0

    @functools.cached_property
    def records(self) -> dict[str, MergedShowRecord]:
        """The merged records, by key. The copy of a scene or set list has a key of its own."""
        copies = {copy.record.key: copy for each in self._merged.values() for copy in each.copies}
        found = self._merged | {key: copy for key, copy in copies.items() if key not in self.by_key}
        for spare in self.rings:
            del found[spare.key]
        return found

    @functools.cached_property
    def rings(self) -> dict[SpareSourceAssignment, list[str]]:
        """The spares that are left out since each would close a ring, with the ring's members."""
        spares = [
            each for each in self._merged.values() if isinstance(each.record, SpareSourceAssignment)
        ]
        mains, found = dict[str, str](), {}
        for each in sorted(spares, key=lambda each: each.edits[CONTENT].rank, reverse=True):
            spare = cast(SpareSourceAssignment, each.record)
            chain = [spare.main]
            while chain[-1] in mains:
                chain.append(mains[chain[-1]])
            if chain[-1] == spare.spare:
                found[spare] = chain
            else:
                mains[spare.spare] = spare.main
        return found

    @functools.cached_property
    def _merged(self) -> dict[str, MergedShowRecord]:
        merged = ((key, merge(versions, self.by_key)) for key, versions in self.by_key.items())
        return {key: each for key, each in merged if each}

    @functools.cached_property
    def order(self) -> list[int]:
        """The ids of all scenes, and of some removed ones. Copies come last."""
        listed = [id for order in self.all(SceneOrder) for id in order.scenes]
        return list(dict.fromkeys([*listed, *sorted(scene.id for scene in self.all(Scene))]))

    @functools.cached_property
    def scenes(self) -> list[Scene]:
        """The scenes of all lists, in order. Where names clash, the later get a host added."""
        scenes = [scene for id in self.order if (scene := self.get(Scene, scene_key(id)))]
        by_rank = sorted(scenes, key=lambda scene: scene.key not in self.by_key)
        owners = {(scene.part, scene.name.casefold()): scene for scene in reversed(by_rank)}
        for place, scene in enumerate(scenes):
            if owners[scene.part, scene.name.casefold()] is not scene:
                names = self._other_names(scene)
                name = next(n for n in names if (scene.part, n.casefold()) not in owners)
                scenes[place] = owners[scene.part, name.casefold()] = replace(scene, name=name)
        return scenes

    @functools.cached_property
    def lists(self) -> dict[str, list[Scene]]:
        """The scenes of the main list and of each part, even one that was removed meanwhile."""
        users = [scene.part for scene in self.scenes] + [t.part for t in self.all(SceneTrigger)]
        names = sorted({MAIN, *(each.name for each in self.all(BandPart)), *users})
        found: dict[str, list[Scene]] = {name: [] for name in names}
        for scene in self.scenes:
            found[scene.part].append(scene)
        return found

    @functools.cached_property
    def band(self) -> list[BandPart]:
        """The parts. A client that hosts have put in two while apart is in the first."""
        members = sorted(self._parts_by_member.items())
        return [
            BandPart(name, tuple(member for member, part in members if part == name))
            for name in self.lists
            if name != MAIN
        ]

    @functools.cached_property
    def _parts_by_member(self) -> dict[str, str]:
        parts = sorted(self.all(BandPart), key=lambda part: part.name, reverse=True)
        return {member: part.name for part in parts for member in part.members}

    def part_of(self, point: str) -> str:
        """Return the list that holds the connections from a point. A folder's holds its inside."""
        by_member = self._parts_by_member
        while by_member and point:
            if point in by_member:
                return by_member[point]
            point = point.rpartition("/")[0]
        return MAIN

    @functools.cached_property
    def _by_name(self) -> dict[tuple[str, str], Scene]:
        return {(scene.part, scene.name.casefold()): scene for scene in self.scenes}

    def scene_named(self, name: str, part: str = MAIN) -> Scene | None:
        return self._by_name.get((part, name.casefold()))

    def scenes_with(self, ids: Iterable[int]) -> list[Scene]:
        """Return the scenes of a set list or of a song's calls, without those that are gone."""
        return [self.scenes[self.places[id]] for id in ids if id in self.places]

    def names_called_by(self, song: Scene) -> dict[str, str]:
        return {scene.part: scene.name for scene in self.scenes_with(song.calls.values())}

    def scene_of(self, change: SceneChange) -> Scene | None:
        place = self.place_of(change)
        return None if place is None else self.scenes[place]

    @functools.cached_property
    def set_lists(self) -> list[SetList]:
        return sorted(self.all(SetList), key=lambda each: each.name)

    @functools.cached_property
    def _main_order(self) -> RunningOrder:
        choice = self.get(SetListChoice, SetListChoice().key)
        if not (used := choice and self.get(SetList, SetList(choice.name).key)):
            return RunningOrder(self.lists[MAIN])
        return RunningOrder(self.scenes_with(used.scenes), used.name)

    def running_order(self, part: str) -> RunningOrder:
        return self._main_order if part == MAIN else RunningOrder(self.lists.get(part, []))

    def entry_of(self, scene: Scene) -> tuple[SceneEntryMessage, ...]:
        """Return a scene's entry messages, and a main's again for each spare that gets none."""
        named = {each.address for each in scene.entry} if self.groups else set()
        copies = [
            replace(message, address=each.spare)
            for message in scene.entry
            for each in self.groups.get(message.address, ())
            if each.spare not in named
        ]
        return (*scene.entry, *copies)

    @functools.cached_property
    def places(self) -> dict[int, int]:
        """The index of each scene in `scenes`, by its id."""
        return {scene.id: place for place, scene in enumerate(self.scenes)}

    @functools.cached_property
    def groups(self) -> dict[str, list[SpareSourceAssignment]]:
        """Each main, with its spares and theirs, in the order in which they take over."""

        def age(spare: SpareSourceAssignment) -> tuple[object, ...]:
            edit = self.edit_of(spare)
            return counter_of(edit.stamp), edit.rank

        spares = sorted(self.all(SpareSourceAssignment), key=age)

        def behind(address: str) -> Iterator[SpareSourceAssignment]:
            for spare in spares:
                if spare.main == address:
                    yield from (spare, *behind(spare.spare))

        mains = {spare.main for spare in spares} - {spare.spare for spare in spares}
        return {main: list(behind(main)) for main in sorted(mains)}

    @property
    def overruled(self) -> list[str]:
        """A sentence on each edit that lost a conflict, until that record is edited again."""

        def name_of(found: re.Match[str]) -> str:
            place = self.places.get(int(found[1]))
            return "that is now removed" if place is None else self.scenes[place].name

        return [
            re.sub(r"\{(\d+)\}", name_of, text) if key == SceneOrder().key else text
            for key, each in self.records.items()
            for text in each.overruled
        ] + [overruled_spare(self._merged[s.key].edits[CONTENT], s) for s in self.rings]

    def all(self, kind: type[R]) -> list[R]:
        return [each.record for each in self.records.values() if isinstance(each.record, kind)]

    def get(self, kind: type[R], key: str) -> R | None:
        found = self.records.get(key)
        return found.record if found and isinstance(found.record, kind) else None

    def edit_of(self, record: Scene | SpareSourceAssignment) -> FieldEditStamp:
        return self.records[record.key].edits[CONTENT]

    def place_of(self, change: SceneChange) -> int | None:
        """Return the index of the scene that was called, which may have become a copy since."""
        is_copy = change.edition in self.places and not self._has_edition_of(change)
        return self.places.get(change.edition if is_copy else change.scene)

    def can_enter(self, change: SceneChange) -> bool:
        """Return whether the show has that save of the scene, or a successor of it."""
        if change.is_nominal or not change.edition or self._has_edition_of(change):
            return True
        return any(v.has_seen(change.edition) for v in self.by_key.get(scene_key(change.scene), ()))

    def merged(self, versions: Iterable[VersionedShowRecord]) -> "ShowSnapshot":
        by_key = dict(self.by_key)
        for new in versions:
            old = by_key.get(new.key, ())
            if not any(each.has_seen(new.stamp) for each in old):
                kept = [each for each in old if not new.has_seen(each.stamp)]
                by_key[new.key] = tuple(sorted([*kept, new], key=lambda each: each.stamp))
        return ShowSnapshot(by_key)

    def forgetting_beyond(self, max_removed: int) -> "ShowSnapshot":
        removed = sorted(
            (versions[-1].stamp, key)
            for key, versions in self.by_key.items()
            if not any(each.record for each in versions)
        )
        if not (forgotten := {key for _, key in removed[:-max_removed]}):
            return self
        return ShowSnapshot(
            {key: each for key, each in self.by_key.items() if key not in forgotten}
        )

    def readdressing(self, mapper: AddressMapper) -> Steps[Changes]:
        records = [each.record for each in self.records.values()]
        pairs = yield from collect((old, old.readdressed(mapper)) for old in records)
        changed = [(old, new) for old, new in pairs if new != old]
        return {old.key: None for old, _ in changed} | {new.key: new for _, new in changed if new}

    def _has_edition_of(self, change: SceneChange) -> bool:
        scene = self.get(Scene, scene_key(change.scene))
        return scene is not None and self.edit_of(scene).stamp == change.edition

    def _other_names(self, scene: Scene) -> Iterator[str]:
        edits = self.records[scene.key].edits
        host = edits[NAME if edits[NAME].stamp == scene.id else CONTENT].host
        if host:
            yield f"{scene.name[:_NAME_BEFORE_SUFFIX]} (from {host})"
        for number in range(2, len(self.records) + 2):
            yield f"{scene.name[:_NAME_BEFORE_SUFFIX]} ({f'from {host}, ' * bool(host)}{number})"
