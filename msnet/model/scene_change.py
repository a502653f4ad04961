"""A change of scene, as one host announces it to the others."""

from typing import Annotated

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from msnet.model.stamps import Stamp

LAST_EPOCH = 127  # a route has seven bits for it
MAX_REPLACED = 32
MAX_RECENT_CALLS = 16


class RecentSceneChange(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """An earlier call of a scene with show cues, which a host that missed it can still fire."""

    stamp: Stamp
    scene: Stamp
    ago_ms: Annotated[int, Meta(ge=0, le=60_000)]  # before the change that lists it


class SceneChange(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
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

    def follows(self, other: "SceneChange") -> bool:
        return other.stamp in self.replaces

    def is_same_call(self, other: "SceneChange") -> bool:
        """Return whether both are the same call, though perhaps made at once on two hosts."""
        return self == replace(other, stamp=self.stamp, recent=self.recent)


NO_SCENE_CHANGE = SceneChange(0, 0, 0, 0, is_nominal=True)  # before any scene is called
