"""A route: from one source to one final destination, with one route spec.

    phase     carries                              becomes
    OPEN      all that its spec passes             RETIRED when the spec or the epoch changes
    RETIRED   the releases of what it holds        nothing, once it holds and queues nothing;
                                                   OPEN if a later epoch has it again
    ENDING    nothing new; its queue runs out      RETIRED if its destination is patched again

An open or retired route is ENDING once its source goes or no longer reaches the destination. At
the end, the destination releases all that it has from that source.
"""

from enum import Enum, auto

from msnet.model.directory import Endpoint
from msnet.model.filter import selector_of
from msnet.model.route_spec import RouteSpec, RouteTiming
from msnet_protocol.midi.channel import NOT_VALUES
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import ALL_SOUND_OFF, HeldNotes, key_of, release_of
from msnet_protocol.midi.plain import plain_form

MAX_ORDERING_KEYS = 4096  # whose last arrival is remembered
_BOUND_TO_PROGRAM = NOT_VALUES | {0, 32}  # controllers that mean something only in sequence
_CLOCK_MARGIN = 2000  # microseconds, for the error of the clocks
_SYSTEM = 0xF000
_TIMING = frozenset({0xF1, 0xF8, 0xFE})


class RoutePhase(Enum):
    OPEN = auto()
    RETIRED = auto()
    ENDING = auto()


class Route:
    def __init__(self, destination: Endpoint, spec: RouteSpec) -> None:
        self.destination = destination
        self.spec = spec
        self.phase = RoutePhase.OPEN
        self.held = HeldNotes()  # what it has taken, delivered or not
        self.last_arrival = 0  # of all that it has delayed
        self.lead = 0  # how much longer than its successor it takes on the network
        self._retired_at = 0
        self._arrivals: dict[int, int] = {}  # the last arrival, by ordering key

    def timing_of(self, event: Event) -> RouteTiming:
        """Return an event's timing. A release that the spec would block gets the slowest."""
        return self.spec.timing_of(selector_of(event)) or self.spec.slowest

    def record_delayed(self, event: Event) -> None:
        self.last_arrival = max(self.last_arrival, event.date)
        if order_key := _ordering_key(event):
            self._arrivals.pop(order_key, None)
            self._arrivals[order_key] = event.date
            if len(self._arrivals) > MAX_ORDERING_KEYS:
                del self._arrivals[next(iter(self._arrivals))]

    def queued_until(self, event: Event) -> int:
        """Return when the last queued message with this ordering key, or channel mode, arrives."""
        order_keys = _ordering_key(event), _channel_mode_key(plain_form(event.raw)[0], event.port)
        return max(self._retired_at, *(self._arrivals.get(each, 0) for each in order_keys))

    def add_lead(self, lead: int, now: int) -> None:
        """Record that the successor is `lead` faster, while our events may still be in transit."""
        self.lead, self._retired_at = self.lead + lead, self._retired_at or now
        self.last_arrival = max(self.last_arrival, now)

    def gap_before(self, lead: int) -> int:
        """Return how long an event with that lead must wait, so as not to overtake ours."""
        return 0 if lead == self.lead else self.lead - lead + _CLOCK_MARGIN

    def empty_at(self, now: int) -> int:
        """Return when everything would have arrived, if what it holds were released now."""
        delays = (self.timing_of(release_of(key)).delay for key in self.held.strikes)
        return max(self.last_arrival, now + max(delays, default=0))

    def is_spent(self, date: int) -> bool:
        return (
            self.phase is RoutePhase.RETIRED
            and not self.held
            and self.last_arrival + self.gap_before(0) < date
        )

    def forget_held(self) -> None:
        self.held = HeldNotes()
        self._arrivals = {
            order_key: date
            for order_key, date in self._arrivals.items()
            if not key_of((order_key & 0xFFFF).to_bytes(2))
        }

    def inherit(self, older: "Route") -> None:
        for key, strikes in older.held.strikes.items():
            self.held.add(key, strikes)
        for order_key, date in older._arrivals.items():
            self._arrivals[order_key] = max(date, self._arrivals.get(order_key, 0))
        self.last_arrival = max(self.last_arrival, older.last_arrival)


def _ordering_key(event: Event) -> int:
    """Return a key shared by messages that must keep their order, or 0 if there is none."""
    raw, port = plain_form(event.raw), event.port << 16
    kind = raw[0] & 0xF0
    if kind == 0xF0:
        return 0 if raw[0] in _TIMING or event.type == "note" else port | _SYSTEM
    if kind == 0xB0 and raw[1] >= ALL_SOUND_OFF:
        return _channel_mode_key(raw[0], event.port)
    if kind == 0xC0 or (kind == 0xB0 and raw[1] in _BOUND_TO_PROGRAM):
        return port | (0xC0 | raw[0] & 15) << 8
    return key_of(raw, event.port) or port | raw[0] << 8 | raw[1]


def _channel_mode_key(status: int, port: int) -> int:
    """Return the ordering key of channel mode messages, such as All Notes Off."""
    return port << 16 | (0xB0 | status & 15) << 8 | ALL_SOUND_OFF if status < 0xF0 else 0
