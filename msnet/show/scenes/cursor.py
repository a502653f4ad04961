"""The current scene of one list, and the rules by which a change replaces it."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from msnet.model.scene_change import (
    MAX_RECENT_CALLS,
    MAX_REPLACED,
    NO_SCENE_CHANGE,
    RecentSceneChange,
    SceneChange,
)
from msnet.show.model.records import Scene, SceneEntryMessage, is_one_shot
from msnet.show.scenes.epoch import NO_CALL, SceneCall
from msnet.show.store.replica import ShowReplica
from msnet_protocol.midi import show_cues
from msnet_protocol.units import MS, NEVER, SECOND

_DUPLICATE_TIME = 1 * SECOND
_RECENT_TIME = 60 * SECOND


class BegunCall(NamedTuple):
    """A call that has just become a list's current one."""

    part: str
    call: SceneCall
    earlier: SceneChange
    is_duplicate: bool  # another host made the same call at the same moment
    messages: list[tuple[SceneEntryMessage, int]]  # each with the date of the call that has it


class SceneListCursor:
    def __init__(
        self,
        part: str,
        replica: ShowReplica,
        now: Callable[[], int],
        elapsed: Callable[[], int],
        fired: Collection[int],
    ) -> None:
        """`fired` are the stamps of the latest changes that have fired a cue on this host."""
        self.part = part
        self.call = NO_CALL
        self.awaited: SceneChange | None = None  # a call that waits until we hold its scene
        self.patched_for = NO_SCENE_CHANGE  # a forgotten change that the patch has followed
        self._replica = replica
        self._now = now
        self._elapsed = elapsed
        self._fired = fired
        self._called_at = -NEVER

    @property
    def change(self) -> SceneChange:
        return self.call.change

    @property
    def scene(self) -> Scene | None:
        """The current scene, as the show has it now."""
        return self._replica.show.scene_of(self.change)

    @property
    def scene_id(self) -> int:
        """The id of the current scene, even if it is removed. It is 0 if there is none."""
        return scene.id if (scene := self.scene) else self.change.scene

    @property
    def age(self) -> int:
        """The time since the current scene was called. NEVER for one restored from the disk."""
        return min(self._elapsed() - self._called_at, NEVER)

    @property
    def is_just_called(self) -> bool:
        return self.call.is_just_called(self._now())

    @property
    def index(self) -> int | None:
        """Where the current scene is in the running order."""
        return self._replica.show.running_order(self.part).index_of(self.scene_id, self.change)

    def index_after(self, step: int) -> int | None:
        """Return the index of the scene `step` away, or None beyond either end of the order.

        With no current scene, the next is the first. A removed one keeps its place in between,
        and one that a set list lacks comes after the last that was played of that.
        """
        show = self._replica.show
        order = show.running_order(self.part)
        if (index := self.index) is not None:
            index += step
        elif order.set_list:
            reached = order.reached_by(self.change)
            index = (0 if reached is None else reached + 1) - (step < 0)
        else:
            current, ids = self.change.scene, {scene.id for scene in order.scenes}
            earlier = show.order[: show.order.index(current)] if current in show.order else []
            index = sum(id in ids for id in earlier) - (step < 0)
        return index if 0 <= index < len(order.scenes) else None

    def next_change(self, scene_id: int, stamp: int, number: int, index: int | None) -> SceneChange:
        """Make the change to a scene. `index` says where it is in the running order, if known."""
        show, earlier = self._replica.show, self.change
        order, place = show.running_order(self.part), show.places.get(scene_id)
        if order.set_list and index is None:
            index = order.index_of(scene_id, earlier)
            index = order.reached_by(earlier) if index is None else index
        return SceneChange(
            stamp,
            number,
            scene_id,
            0 if place is None else show.edit_of(show.scenes[place]).stamp,
            replaces=(*earlier.replaces, earlier.stamp)[-MAX_REPLACED:],
            recent=self._recent_calls(),
            part=self.part,
            set_list=order.id,
            place=index + 1 if order.set_list and index is not None else 0,
        )

    def is_beaten_by(self, change: SceneChange, is_command: bool) -> bool | None:
        """Return whether another host's call wins. Of two at one moment, the higher stamp does.

        None leaves one that does not follow ours to `SceneConflictResolver`, unless a user asked.
        """
        current = self.change
        if change == current:
            return None
        if change.follows(current) or current.follows(change):
            return change.follows(current)
        if self.is_just_called or is_command:
            ours, theirs = (each.song or each.stamp for each in (current, change))
            return not self.is_just_called or theirs > ours
        return None

    def scene_entered_by(self, change: SceneChange) -> Scene | None:
        return None if change.is_nominal else self._replica.show.scene_of(change)

    def begin(
        self, change: SceneChange, is_ours: bool = False, date: int = 0, age: int | None = None
    ) -> BegunCall:
        """Make a change the current one. An `age` says how long ago a missed one was called."""
        earlier, since = self.change, date or self._now()
        is_same = change.is_same_call(earlier) and not change.is_quiet
        is_duplicate = is_same and self.age < _DUPLICATE_TIME
        scene = None if change == self.patched_for else self.scene_entered_by(change)
        called_at, is_recent = since - (age or 0), (age or 0) < _RECENT_TIME
        # The cues of a call that is so recent either fire or are reported lost.
        skipped = list(self._skipped_cues(change, called_at)) if is_recent else []
        sends = scene and not (is_duplicate or change.is_quiet)
        fires = is_recent and not change.is_back and change.stamp not in self._fired
        messages = self._replica.show.entry_of(scene) if scene and sends else ()
        entry = tuple(each for each in messages if fires or not is_one_shot(each))
        self.awaited, self.patched_for = None, NO_SCENE_CHANGE
        self._called_at = self._elapsed() - (age or 0)
        self.call = SceneCall(change, scene, since, age is None, is_ours, entry)
        dated = [*skipped, *((each, called_at) for each in entry)]
        return BegunCall(self.part, self.call, earlier, is_duplicate, dated)

    def _recent_calls(self) -> tuple[RecentSceneChange, ...]:
        change, scene, age = self.change, self.call.scene, self.age // MS
        has_fired = (
            scene and not (change.is_quiet or change.is_back) and any(map(is_one_shot, scene.entry))
        )
        latest = [RecentSceneChange(change.stamp, change.scene, 0)] if has_fired else []
        calls = [*change.recent, *latest]
        fresh = [each for each in calls if each.ago_ms + age < show_cues.LIFETIME // MS]
        return tuple(replace(each, ago_ms=each.ago_ms + age) for each in fresh[-MAX_RECENT_CALLS:])

    def _skipped_cues(
        self, change: SceneChange, called_at: int
    ) -> Iterator[tuple[SceneEntryMessage, int]]:
        """Yield the cues of the scenes that were called before it, and that this host missed."""
        if not change.recent:
            return
        show, stamps = self._replica.show, [*change.replaces, change.stamp]
        known = [n for n, s in enumerate(stamps) if s == self.change.stamp or s in self._fired]
        unknown = stamps[max(known) + 1 :] if known else ()
        for call in [each for each in change.recent if each.stamp in unknown]:
            place = show.places.get(call.scene)
            entry = () if place is None else show.entry_of(show.scenes[place])
            yield from ((each, called_at - call.ago_ms * MS) for each in entry if is_one_shot(each))
