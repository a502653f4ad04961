"""A filter for data entry after a loss, when it might set a parameter selected earlier.

Likewise, a HUI switch might be taken for one of another zone.
"""

from msnet_protocol.lan.wire import RouteHeader
from msnet_protocol.midi.channel import DATA_ENTRY, INCREMENTS, SELECTORS
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.surface import HUI_ZONES, ControlSurfaceKind
from msnet_protocol.units import NEVER, SECOND

_GUARD_TIME = 1 * SECOND  # a route that played in the gap has long been restated by then
_VALUES = frozenset({*DATA_ENTRY, *INCREMENTS})
_MAX_CHANNELS = 4096

ChannelKey = tuple[int, int, int]  # a source, a port and a channel


class PostLossDataEntryFilter:
    """The filter. It holds on each channel until both halves of a selection come, or a STATE."""

    def __init__(self) -> None:
        self.until = -NEVER
        self._selectors: dict[ChannelKey, set[int]] = {}  # that have come since the gap

    def begin(self, now: int) -> None:
        self.until, self._selectors = now + _GUARD_TIME, {}

    def mark_restated(self, key: ChannelKey) -> None:
        self._selectors_on(key).update(SELECTORS, HUI_ZONES.values())

    def allows(self, route: RouteHeader, event: Event) -> bool:
        raw, source = event.raw, route.source
        if route.surface == ControlSurfaceKind.HUI and raw[0] & 0xF0 == 0xB0:
            seen = self._selectors_on((source, event.port, raw[0] & 15))
            seen |= {raw[1]} & {*HUI_ZONES.values()}
            return raw[1] not in HUI_ZONES or HUI_ZONES[raw[1]] in seen
        if route.surface:
            return True
        if raw[0] & 0xF0 != 0xB0 or (raw[1] not in _VALUES and raw[1] not in SELECTORS):
            return True
        seen = self._selectors_on((source, event.port, raw[0] & 15))
        if raw[1] in SELECTORS:
            if len(seen) < len(SELECTORS):
                seen &= {raw[1] ^ 1}  # the other half of the same family
                seen.add(raw[1])
            return True
        return len(seen) >= 2

    def _selectors_on(self, key: ChannelKey) -> set[int]:
        if len(self._selectors) > _MAX_CHANNELS:
            self._selectors.clear()
        return self._selectors.setdefault(key, set())
