"""A route: from one source to one final destination, by one course.

    phase     carries                              becomes
    OPEN      all that its course passes           RETIRED when the course or scene changes
    RETIRED   the releases of what it holds        nothing, once it holds and queues nothing;
                                                   OPEN if its scene comes back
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

MAX_SUBJECTS = 4096  # whose last arrival is remembered
_BOUND_TO_PROGRAM = NOT_VALUES | {0, 32}  # controllers that mean something only in sequence
_LANE_MARGIN = 2000  # microseconds, for the error of the clocks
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
        self._arrivals: dict[int, int] = {}  # the same, by subject

    def timing_of(self, event: Event) -> RouteTiming:
        """A release gets through even if the course would not pass it."""
        return self.spec.timing_of(selector_of(event)) or self.spec.slowest

    def note_delayed(self, event: Event) -> None:
        self.last_arrival = max(self.last_arrival, event.date)
        if subject := _subject_of(event):
            self._arrivals.pop(subject, None)
            self._arrivals[subject] = event.date
            if len(self._arrivals) > MAX_SUBJECTS:
                del self._arrivals[next(iter(self._arrivals))]

    def queued_until(self, event: Event) -> int:
        """When its last message about the same thing arrives, or about that whole channel."""
        subjects = _subject_of(event), _whole_channel(plain_form(event.raw)[0], event.port)
        return max(self._retired_at, *(self._arrivals.get(subject, 0) for subject in subjects))

    def fall_behind(self, lead: int, now: int) -> None:
        """Its successor has another delay on the network, where anything of ours may still be."""
        self.lead, self._retired_at = self.lead + lead, self._retired_at or now
        self.last_arrival = max(self.last_arrival, now)

    def gap_before(self, lead: int) -> int:
        """How long after an event of ours one may leave with that lead, and not overtake it."""
        return 0 if lead == self.lead else self.lead - lead + _LANE_MARGIN

    def empty_at(self, now: int) -> int:
        """When all would have arrived, if what it holds were released now."""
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
            subject: date
            for subject, date in self._arrivals.items()
            if not key_of((subject & 0xFFFF).to_bytes(2))
        }

    def inherit(self, older: "Route") -> None:
        for key, strikes in older.held.strikes.items():
            self.held.add(key, strikes)
        for subject, date in older._arrivals.items():
            self._arrivals[subject] = max(date, self._arrivals.get(subject, 0))
        self.last_arrival = max(self.last_arrival, older.last_arrival)


def _subject_of(event: Event) -> int:
    """Messages with one subject must keep their order. 0 is none."""
    raw, port = plain_form(event.raw), event.port << 16
    kind = raw[0] & 0xF0
    if kind == 0xF0:
        return 0 if raw[0] in _TIMING or event.type == "note" else port | _SYSTEM
    if kind == 0xB0 and raw[1] >= ALL_SOUND_OFF:
        return _whole_channel(raw[0], event.port)
    if kind == 0xC0 or (kind == 0xB0 and raw[1] in _BOUND_TO_PROGRAM):
        return port | (0xC0 | raw[0] & 15) << 8
    return key_of(raw, event.port) or port | raw[0] << 8 | raw[1]


def _whole_channel(status: int, port: int) -> int:
    """The subject of "all notes off" and its kin."""
    return port << 16 | (0xB0 | status & 15) << 8 | ALL_SOUND_OFF if status < 0xF0 else 0
