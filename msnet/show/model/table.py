"""A show as every host holds it: for each key, the versions that no other has seen."""

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import cast

from msgspec.structs import replace

from msnet.model.scene_change import SceneChange
from msnet.model.stamps import counter_of
from msnet.model.steps import Steps, collect
from msnet.show.model.merge import MergedShowPart, merge, overruled_spare
from msnet.show.model.parts import (
    AddressMapper,
    Changes,
    P,
    Scene,
    SceneOrder,
    SpareSourceAssignment,
    scene_key,
)
from msnet.show.model.versions import CONTENT, NAME, FieldEditStamp, VersionedShowPart

_NAME_BEFORE_SUFFIX = 50


class ShowSnapshot:
    """An immutable state of the show: its versions, and the parts that they merge into."""

    def __init__(self, by_key: Mapping[str, tuple[VersionedShowPart, ...]] | None = None) -> None:
        self.by_key = by_key or {}

    @property
    def versions(self) -> list[VersionedShowPart]:
        return [each for versions in self.by_key.values() for each in versions]

    @functools.cached_property
    def digest(self) -> int:
        """A hash of the versions' stamps. That of the empty show is 0."""
        stamps = b"".join(sorted(each.stamp.to_bytes(8) for each in self.versions))
        return int.from_bytes(hashlib.sha256(stamps).digest()[:7]) + 1 if stamps else 0

    @functools.cached_property
    def parts(self) -> dict[str, MergedShowPart]:
        """The merged parts, by key. The copy of a scene has a key of its own."""
        copies = {copy.part.key: copy for each in self._merged.values() for copy in each.copies}
        found = self._merged | {key: copy for key, copy in copies.items() if key not in self.by_key}
        for spare in self.rings:
            del found[spare.key]
        return found

    @functools.cached_property
    def rings(self) -> dict[SpareSourceAssignment, list[str]]:
        """The spares that are left out since each would close a ring, with the ring's members."""
        spares = [
            each for each in self._merged.values() if isinstance(each.part, SpareSourceAssignment)
        ]
        mains, found = dict[str, str](), {}
        for each in sorted(spares, key=lambda each: each.edits[CONTENT].rank, reverse=True):
            spare = cast(SpareSourceAssignment, each.part)
            chain = [spare.main]
            while chain[-1] in mains:
                chain.append(mains[chain[-1]])
            if chain[-1] == spare.spare:
                found[spare] = chain
            else:
                mains[spare.spare] = spare.main
        return found

    @functools.cached_property
    def _merged(self) -> dict[str, MergedShowPart]:
        return {key: each for key, versions in self.by_key.items() if (each := merge(versions))}

    @functools.cached_property
    def order(self) -> list[int]:
        """The ids of all scenes, and of some removed ones. Copies come last."""
        listed = [id for order in self.all(SceneOrder) for id in order.scenes]
        return list(dict.fromkeys([*listed, *sorted(scene.id for scene in self.all(Scene))]))

    @functools.cached_property
    def scenes(self) -> list[Scene]:
        """The scenes in order. Where names clash, all but the first are suffixed with a host."""
        scenes = [scene for id in self.order if (scene := self.get(Scene, scene_key(id)))]
        by_rank = sorted(scenes, key=lambda scene: scene.key not in self.by_key)
        owners = {scene.name.casefold(): scene for scene in reversed(by_rank)}
        for place, scene in enumerate(scenes):
            if owners[scene.name.casefold()] is not scene:
                name = next(n for n in self._other_names(scene) if n.casefold() not in owners)
                scenes[place] = owners[name.casefold()] = replace(scene, name=name)
        return scenes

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
        """A sentence on each edit that lost a conflict, until that part is edited again."""

        def name_of(found: re.Match[str]) -> str:
            place = self.places.get(int(found[1]))
            return "that is now removed" if place is None else self.scenes[place].name

        return [
            re.sub(r"\{(\d+)\}", name_of, text) if key == SceneOrder().key else text
            for key, each in self.parts.items()
            for text in each.overruled
        ] + [overruled_spare(self._merged[s.key].edits[CONTENT], s) for s in self.rings]

    def all(self, kind: type[P]) -> list[P]:
        return [each.part for each in self.parts.values() if isinstance(each.part, kind)]

    def get(self, kind: type[P], key: str) -> P | None:
        found = self.parts.get(key)
        return found.part if found and isinstance(found.part, kind) else None

    def edit_of(self, part: Scene | SpareSourceAssignment) -> FieldEditStamp:
        return self.parts[part.key].edits[CONTENT]

    def place_of(self, change: SceneChange) -> int | None:
        """Return the index of the scene that was called, which may have become a copy since."""
        is_copy = change.edition in self.places and not self._has_edition_of(change)
        return self.places.get(change.edition if is_copy else change.scene)

    def can_enter(self, change: SceneChange) -> bool:
        """Return whether the show has that save of the scene, or a successor of it."""
        if change.is_nominal or not change.edition or self._has_edition_of(change):
            return True
        return any(v.has_seen(change.edition) for v in self.by_key.get(scene_key(change.scene), ()))

    def merged(self, versions: Iterable[VersionedShowPart]) -> "ShowSnapshot":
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
            if not any(each.part for each in versions)
        )
        if not (forgotten := {key for _, key in removed[:-max_removed]}):
            return self
        return ShowSnapshot(
            {key: each for key, each in self.by_key.items() if key not in forgotten}
        )

    def readdressing(self, mapper: AddressMapper) -> Steps[Changes]:
        parts = [each.part for each in self.parts.values()]
        pairs = yield from collect((old, old.readdressed(mapper)) for old in parts)
        changed = [(old, new) for old, new in pairs if new != old]
        return {old.key: None for old, _ in changed} | {new.key: new for _, new in changed if new}

    def _has_edition_of(self, change: SceneChange) -> bool:
        scene = self.get(Scene, scene_key(change.scene))
        return scene is not None and self.edit_of(scene).stamp == change.edition

    def _other_names(self, scene: Scene) -> Iterator[str]:
        edits = self.parts[scene.key].edits
        host = edits[NAME if edits[NAME].stamp == scene.id else CONTENT].host
        if host:
            yield f"{scene.name[:_NAME_BEFORE_SUFFIX]} (from {host})"
        for number in range(2, len(self.parts) + 2):
            yield f"{scene.name[:_NAME_BEFORE_SUFFIX]} ({f'from {host}, ' * bool(host)}{number})"
