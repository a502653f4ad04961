"""What passes from a source to a destination, after what delay, and by which profile."""

from typing import NamedTuple

from msnet.model.directory import SurfaceSetting
from msnet.model.filter import Mask, bit_of


class RouteTiming(NamedTuple):
    delay: int
    profile: str = ""  # on the network; empty is the node's own
    is_reliable: bool = False


class RouteSpec(NamedTuple):
    """A route's timing for each sort of event. Through folders, several paths may differ."""

    timings: tuple[tuple[RouteTiming, Mask], ...]  # by rising delay; no sort of event is in two
    surface: SurfaceSetting = "auto"  # of the destination
    clock_offset: int = 0  # of the destination
    is_to_tool: bool = False  # such as a monitor

    @property
    def slowest(self) -> RouteTiming:
        return self.timings[-1][0]

    @property
    def profiles(self) -> set[str]:
        return {timing.profile for timing, _ in self.timings}

    def joined(self, other: "RouteSpec") -> "RouteSpec":
        """Return a spec that also passes what only `other` passes."""
        masks, passed = dict(self.timings), sum(mask for _, mask in self.timings)
        for timing, mask in other.timings:
            if rest := mask & ~passed:
                masks[timing] = masks.get(timing, 0) | rest
        return self._replace(timings=tuple(sorted(masks.items())))

    def timing_of(self, selector: int) -> RouteTiming | None:
        """Return the timing of a sort of event, or None if it does not pass."""
        bit = bit_of(selector)
        return next((timing for timing, mask in self.timings if mask >> bit & 1), None)
