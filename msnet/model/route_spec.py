"""What passes from a source to a destination, after what delay, and by which profile."""

from typing import NamedTuple

from msnet.model.directory import SurfaceSetting
from msnet.model.filter import Mask, bit_of


class RouteTiming(NamedTuple):
    delay: int
    profile: str = ""  # on the network; empty is the node's own
    is_reliable: bool = False


class RouteSpec(NamedTuple):
    """Through folders, several paths may lead there, each for other sorts of event."""

    ways: tuple[tuple[RouteTiming, Mask], ...]  # by rising delay; no sort of event is in two
    surface: SurfaceSetting = "auto"  # of the destination

    @property
    def slowest(self) -> RouteTiming:
        return self.ways[-1][0]

    @property
    def profiles(self) -> set[str]:
        return {timing.profile for timing, _ in self.ways}

    def timing_of(self, selector: int) -> RouteTiming | None:
        """None if that sort of event does not pass."""
        bit = bit_of(selector)
        return next((timing for timing, mask in self.ways if mask >> bit & 1), None)
