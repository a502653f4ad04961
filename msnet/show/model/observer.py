"""What the scenes tell the history, which they do not otherwise know."""

from msnet.model.scene_change import SceneChange
from msnet.model.state import PersistentNodeState


class SceneChangeObserver:
    """An observer of changes of scene. This one does nothing."""

    async def follow(
        self, before: PersistentNodeState, change: SceneChange, is_call: bool, is_ours: bool
    ) -> None:
        """Called, with the store locked, when this host's patch has followed a change."""

    async def record_current(self, old: int, new: int) -> None:
        """Called when an edit has made another scene the current one. 0 is none."""

    def notes_on(self, change: SceneChange) -> list[str]:
        """Return what to tell the user who has called that change."""
        return []
