"""After a loss, a data entry might set whichever parameter was selected before it.

Likewise, a HUI switch might be taken for one of another zone.
"""

from msnet_protocol.lan.wire import RouteIds
from msnet_protocol.midi.channel import DATA_ENTRY, INCREMENTS, SELECTORS
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.surface import HUI_ZONES, SurfaceKind
from msnet_protocol.units import NEVER, SECOND

_DOUBT_TIME = 1 * SECOND  # a route that played in the gap has long been restated by then
_VALUES = frozenset({*DATA_ENTRY, *INCREMENTS})
_MAX_CHANNELS = 4096

Place = tuple[int, int, int]  # a source, a port and a channel


class SelectionGuard:
    """It lasts on each channel until both halves of a selection have come, or a STATE."""

    def __init__(self) -> None:
        self.until = -NEVER
        self._selectors: dict[Place, set[int]] = {}  # that have come since the gap

    def begin(self, now: int) -> None:
        self.until, self._selectors = now + _DOUBT_TIME, {}

    def settle(self, place: Place) -> None:
        self._heard_at(place).update(SELECTORS, HUI_ZONES.values())

    def trusts(self, route: RouteIds, event: Event) -> bool:
        raw, source = event.raw, route.source
        if route.surface == SurfaceKind.HUI and raw[0] & 0xF0 == 0xB0:
            heard = self._heard_at((source, event.port, raw[0] & 15))
            heard |= {raw[1]} & {*HUI_ZONES.values()}
            return raw[1] not in HUI_ZONES or HUI_ZONES[raw[1]] in heard
        if route.surface:
            return True
        if raw[0] & 0xF0 != 0xB0 or (raw[1] not in _VALUES and raw[1] not in SELECTORS):
            return True
        heard = self._heard_at((source, event.port, raw[0] & 15))
        if raw[1] in SELECTORS:
            if len(heard) < len(SELECTORS):
                heard &= {raw[1] ^ 1}  # the other half of the same family
                heard.add(raw[1])
            return True
        return len(heard) >= 2

    def _heard_at(self, place: Place) -> set[int]:
        if len(self._selectors) > _MAX_CHANNELS:
            self._selectors.clear()
        return self._selectors.setdefault(place, set())
