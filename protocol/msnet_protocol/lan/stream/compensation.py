"""The compensation delay of one link: fixed, or following the link's jitter."""

from msnet_protocol.lan.settings import LatencyProfile
from msnet_protocol.units import MS, NEVER, SECOND

SHORTEST, LONGEST = 3 * MS, 250 * MS
_IDLE_AFTER = 1 * SECOND  # after which the delay may change in one step
_GROWTH, _SHRINKAGE = 0.02, 0.001  # while music plays; a late note is worse than a slow one


class JitterCompensationDelay:
    def __init__(self, profile: LatencyProfile) -> None:
        self.value = profile.compensation
        self.follows_jitter = profile.follows_jitter
        self._used_at = -NEVER

    def adjust(self, worst_transit: int, now: int) -> None:
        """Move the delay towards the link's jitter. Call it as events leave, if it follows that."""
        self.value, self._used_at = self.value_at(worst_transit, now), now

    def value_at(self, worst_transit: int, now: int) -> int:
        """Return the delay that an event would get if it left now."""
        if not self.follows_jitter:
            return self.value
        elapsed = now - self._used_at
        wanted = max(SHORTEST, min(LONGEST, worst_transit * 5 // 4 + 2 * MS))
        if elapsed < _IDLE_AFTER:
            lowest = self.value - int(elapsed * _SHRINKAGE)
            wanted = max(lowest, min(wanted, self.value + int(elapsed * _GROWTH)))
        return wanted
