"""A change of scene, as one host announces it to the others."""

from collections.abc import Mapping
from typing import Annotated

import msgspec
from msgspec import Meta
from msgspec.structs import astuple, replace

from msnet.model.stamps import Stamp

LAST_EPOCH = 127  # a route has seven bits for it
MAX_REPLACED = 32
MAX_RECENT_CALLS = 16
MAX_PARTS = 32
MAX_PART_NAME_LENGTH = 32
MAIN = ""  # the name of the main scene list, among those of the parts

PartName = Annotated[str, Meta(max_length=MAX_PART_NAME_LENGTH)]


def of_part(part: str) -> str:
    """Return the words that follow a scene's name, to say whose it is."""
    return f" of {part}" * (part != MAIN)


class RecentSceneChange(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """An earlier call of a scene with show cues, which a host that missed it can still fire."""

    stamp: Stamp
    scene: Stamp
    ago_ms: Annotated[int, Meta(ge=0, le=60_000)]  # before the change that lists it


class SceneChange(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A change of the current scene of one list."""

    stamp: Stamp
    number: Annotated[int, Meta(ge=0, le=LAST_EPOCH)]  # its epoch; wraps round to 1
    scene: Stamp  # its id
    edition: Stamp  # the save of that scene, which a host must hold before it can enter
    is_quiet: bool = False  # it sends no entry messages
    is_nominal: bool = False  # it only says which scene is current, and changes nothing
    is_back: bool = False  # `previous` called it, so it fires no show cue
    # The stamps of the scene changes that led to it, the latest last
    replaces: Annotated[tuple[Stamp, ...], Meta(max_length=MAX_REPLACED)] = ()
    recent: Annotated[tuple[RecentSceneChange, ...], Meta(max_length=MAX_RECENT_CALLS)] = ()
    part: PartName = MAIN
    song: Stamp = 0  # the change of the main list that has called it
    set_list: Stamp = 0  # the id of the set list that was in use
    place: Annotated[int, Meta(ge=0, le=2**16)] = 0  # in that, from 1: a scene may come twice

    def follows(self, other: "SceneChange") -> bool:
        return other.stamp in self.replaces

    def is_same_call(self, other: "SceneChange") -> bool:
        """Return whether both are the same call, though perhaps made at once on two hosts."""
        alike = replace(other, stamp=self.stamp, number=self.number, song=self.song)
        return self == replace(alike, recent=self.recent)


NO_SCENE_CHANGE = SceneChange(0, 0, 0, 0, is_nominal=True)  # before any scene is called


class CurrentScenes(SceneChange, frozen=True):
    """The latest change of each list: the main list's, with those of the parts."""

    parts: Annotated[tuple[SceneChange, ...], Meta(max_length=2 * MAX_PARTS)] = ()

    @classmethod
    def of(cls, changes: Mapping[str, SceneChange]) -> "CurrentScenes":
        others = (changes[name] for name in sorted(changes) if name != MAIN)
        parts = tuple(each for each in others if each != NO_SCENE_CHANGE)
        return cls(*astuple(changes.get(MAIN, NO_SCENE_CHANGE)), parts)  # type: ignore[call-arg]

    def in_list(self, part: str) -> SceneChange:
        if part == MAIN:
            return SceneChange(*astuple(self)[:-1])
        return next((each for each in self.parts if each.part == part), NO_SCENE_CHANGE)

    def by_list(self) -> dict[str, SceneChange]:
        return {MAIN: self.in_list(MAIN)} | {each.part: each for each in self.parts if each.part}

    def shared_with(self, other: "CurrentScenes") -> "CurrentScenes":
        """Return the changes that both have."""
        same = {name: each for name, each in self.by_list().items() if each == other.in_list(name)}
        return CurrentScenes.of(same)


NO_CURRENT_SCENES = CurrentScenes.of({})
