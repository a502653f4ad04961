"""The route epoch that begins with a change of scene."""

from dataclasses import dataclass

import msgspec

from msnet.kernel.epochs import RouteEpoch
from msnet.model.address import host_of
from msnet.model.directory import PatchConnection
from msnet.model.scene_change import SceneChange
from msnet.model.tables import Table
from msnet.show.model.parts import Scene, SceneEntryMessage
from msnet_protocol.units import MS, SECOND

ANNOUNCING_TIME = 250 * MS  # a change is sent ahead of events, as "just called", for this long
LIFETIME_AFTER_END = 10 * SECOND  # of its events, or a loop in an old scene would never end


@dataclass(frozen=True, eq=False)
class SceneRoutingPeriod(RouteEpoch):
    """The time from one change of scene to the next.

    A host's directory follows a change some milliseconds late, and never goes back. Until it has,
    and for the events of an earlier scene, the stored scene stands in for it.
    """

    change: SceneChange | None = None  # the first has none
    scene: Scene | None = None  # None changes no connection or setting
    is_call: bool = False  # it began when it was called, not by catching up later
    entry: tuple[SceneEntryMessage, ...] = ()  # those of the scene that are to be sent this time
    is_ours: bool = False  # this host called it

    def is_just_called(self, now: int) -> bool:
        return self.is_call and now - self.since < ANNOUNCING_TIME

    def connections(
        self, point: str, listed: list[PatchConnection], mark: object
    ) -> list[PatchConnection]:
        if mark == self.change or not self.scene or host_of(point) not in self.scene.hosts:
            return listed
        kept = {each.key: each for each in listed if each.cut or not each.is_of_scenes}
        staged = {each.key: each for each in self.scene.leaving.get(point, ())}
        return list((staged | kept).values())

    def settings(self, address: str, component: str) -> Table | None:
        setup = self.scene.setups.get(address) if self.scene else None
        return {**setup.settings} if setup and setup.component == component else None

    def announcement(self, now: int) -> bytes | None:
        return msgspec.msgpack.encode(self.change) if self.is_just_called(now) else None
