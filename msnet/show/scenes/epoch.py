"""The route epoch that begins with a change of scene, in any list."""

from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from msnet.kernel.epochs import RouteEpoch
from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.scene_change import NO_CURRENT_SCENES, NO_SCENE_CHANGE, CurrentScenes, SceneChange
from msnet.model.tables import Table
from msnet.show.model.records import Scene, SceneEntryMessage
from msnet.show.model.table import ShowSnapshot
from msnet_protocol.units import MS, NEVER, SECOND

ANNOUNCING_TIME = 250 * MS  # a change is sent ahead of events, as "just called", for this long
LIFETIME_AFTER_END = 10 * SECOND  # of its events, or a loop in an old scene would never end


class SceneCall(NamedTuple):
    """The latest change of one list, as this host has taken it."""

    change: SceneChange = NO_SCENE_CHANGE
    scene: Scene | None = None  # None changes no connection or setting
    since: int = -NEVER
    is_call: bool = False  # it began when it was called, not by catching up later
    is_ours: bool = False  # this host called it
    entry: tuple[SceneEntryMessage, ...] = ()  # those of the scene that are to be sent this time

    def is_just_called(self, now: int) -> bool:
        return self.is_call and now - self.since < ANNOUNCING_TIME


NO_CALL = SceneCall()


@dataclass(frozen=True, eq=False)
class SceneRoutingPeriod(RouteEpoch):
    """The time from one change of scene to the next, whichever lists they are in.

    A host's directory follows a change some milliseconds late, and never goes back. Until it has,
    and for the events of an earlier scene, the stored scene stands in for it.
    """

    calls: dict[str, SceneCall] = field(default_factory=dict)  # by list
    current: CurrentScenes = NO_CURRENT_SCENES  # their changes
    show: ShowSnapshot = field(default_factory=ShowSnapshot)

    def connections(
        self, point: str, listed: list[PatchConnection], mark: object
    ) -> list[PatchConnection]:
        if mark == self.current:
            return listed
        call = self.calls.get(part := self.show.part_of(point), NO_CALL)
        has_followed = isinstance(mark, CurrentScenes) and mark.in_list(part) == call.change
        if has_followed or not call.scene or host_of(point) not in call.scene.hosts:
            return listed
        kept = {each.key: each for each in listed if each.cut or not each.is_of_scenes}
        staged = {each.key: each for each in call.scene.leaving.get(point, ())}
        return list((staged | kept).values())

    def settings(self, address: str, component: str, other: RouteEpoch) -> Table | None:
        call = self.calls.get(part := self.show.part_of(address), NO_CALL)
        if isinstance(other, SceneRoutingPeriod) and other.calls.get(part, NO_CALL) is call:
            return None  # only another list has changed
        setup = call.scene.setups.get(address) if call.scene else None
        return {**setup.settings} if setup and setup.component == component else {}

    def announcements(self, now: int) -> list[bytes]:
        fresh = (each.change for each in self.calls.values() if each.is_just_called(now))
        return list(map(msgspec.msgpack.encode, fresh))
