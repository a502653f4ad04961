"""What the scenes tell the history, which they do not otherwise know."""

from typing import NamedTuple

from msnet.model.scene_change import SceneChange
from msnet.model.state import PersistentNodeState

# By list: the id of its current scene before a change, and after. 0 is none.
SceneMoves = dict[str, tuple[int, int]]


class FollowedChange(NamedTuple):
    change: SceneChange
    is_call: bool  # it was followed when it was called, not by catching up later
    is_ours: bool  # this host called it


class SceneChangeObserver:
    """An observer of changes of scene. This one does nothing."""

    async def follow(self, before: PersistentNodeState, changes: list[FollowedChange]) -> None:
        """Called, with the store locked, when this host's patch has followed some changes."""

    async def record_current(self, moves: SceneMoves) -> None:
        """Called when an edit has made other scenes the current ones."""

    def notes_on(self, change: SceneChange) -> list[str]:
        """Return what to tell the user who has called that change."""
        return []
