"""The order in which a list's scenes are stepped through: its own, or that of a set list."""

import zlib
from dataclasses import dataclass

from msnet.model.scene_change import SceneChange, of_part
from msnet.show.model.records import Scene


@dataclass(frozen=True)
class RunningOrder:
    scenes: list[Scene]
    set_list: str = ""  # its name, if one is in use

    @property
    def id(self) -> int:
        return zlib.crc32(self.set_list.encode()) + 1 if self.set_list else 0

    def index_of(self, scene_id: int, change: SceneChange) -> int | None:
        """Return where a scene is. Of several places, take the first from that of `change`."""
        indexes = [index for index, scene in enumerate(self.scenes) if scene.id == scene_id]
        reached = self.reached_by(change) or 0
        if indexes and scene_id == change.scene:  # the set list may have been edited since
            return min(indexes, key=lambda index: abs(index - reached))
        return next(
            (index for index in indexes if index >= reached), indexes[0] if indexes else None
        )

    def reached_by(self, change: SceneChange) -> int | None:
        """Return the index up to which a set list had been played, when a change was made."""
        is_ours = self.set_list and change.set_list == self.id and change.place
        return min(change.place, len(self.scenes)) - 1 if is_ours else None


def numbered_title(number: int | None, part: str, name: str) -> str:
    """Return a scene's title with its number, which it lacks if the set list lacks it."""
    return f"scene {number or 'outside the set list'}{of_part(part)}: {name}"
