"""When clock, transport and time code leave their source, so that each arrives at its offset."""

from enum import IntEnum

from msnet.kernel.route import Route
from msnet.kernel.route_transport import RouteTransport
from msnet.model.filter import selector_of
from msnet.model.route_spec import RouteTiming
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

CLOCK = selector_of(Event(b"\xf8"))
_QUARTER_FRAME = selector_of(Event(b"\xf1\x00"))
_MARGIN = 2 * MS  # for a generator that wakes late


class LookAhead(IntEnum):
    """What the date of a source's clock means."""

    NONE = 0  # it is not known before that date
    AT_SOURCE = 1  # it is known ahead, and takes a route's time as a note does
    AT_INSTRUMENT = 2  # it is known ahead, and should arrive at that date


def sync_delay(route: Route, timing: RouteTiming, look_ahead: LookAhead, is_local: bool) -> int:
    """Return the delay at the source. Below 0, only a source that looks ahead can keep it."""
    offset = route.spec.clock_offset
    if look_ahead:
        return offset + timing.delay * (look_ahead is LookAhead.AT_SOURCE)
    if offset < 0 and not is_local:
        return timing.delay  # that host takes the offset out of the compensation delay
    return max(0, timing.delay + offset)


def network_lead(
    route: Route, timing: RouteTiming, look_ahead: LookAhead, transport: RouteTransport
) -> int:
    """Return how much earlier still an event must leave, to cross the network in time."""
    is_needed = look_ahead is LookAhead.AT_INSTRUMENT
    return transport.delay_to(route.destination[0], timing.profile) if is_needed else 0


def lead_for(routes: list[Route], look_ahead: LookAhead, transport: RouteTransport) -> int:
    """Return how long before its dates a generator must send, for all these routes."""
    lead = 0
    for route in routes:
        if timing := route.spec.timing_of(CLOCK) or route.spec.timing_of(_QUARTER_FRAME):
            delay = sync_delay(route, timing, look_ahead, is_local=False)
            lead = max(lead, network_lead(route, timing, look_ahead, transport) - delay)
    return lead and lead + _MARGIN
