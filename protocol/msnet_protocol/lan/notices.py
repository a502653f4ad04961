"""The notices that `HostProtocolStateMachine` returns to its driver."""

from dataclasses import dataclass, field
from enum import StrEnum

import msgspec

from msnet_protocol.lan.recovery.missed_state import OutageMidiStateTracker
from msnet_protocol.lan.wire import RouteHeader
from msnet_protocol.midi.event import Event


class EventsArrivedNotice(msgspec.Struct, gc=False):
    """Events to play, in order, dated on the local clock."""

    host: str
    route: RouteHeader
    events: list[Event]


@dataclass(slots=True)
class RouteEndedNotice:
    """A route has ended. Its held notes and pedals are to be released at `date`."""

    host: str
    route: RouteHeader
    date: int
    is_cut: bool


@dataclass(slots=True)
class ControlRecordArrivedNotice:
    """A control record, which holds no MIDI but keeps its place among the events."""

    type: int
    host: str
    route: RouteHeader
    date: int
    payload: bytes


@dataclass(slots=True)
class DirectoryReplacedNotice:
    """A host joined, or published a new directory."""

    host: str
    directory: bytes


@dataclass(slots=True)
class DirectoryChangedNotice:
    """A host made one change to its directory."""

    host: str
    change: bytes


@dataclass(slots=True)
class HostLeftNotice:
    """A host has gone. Its held notes are to be released at `date`, after its last event."""

    host: str
    date: int
    run: int = 0
    # By source, destination and port.
    missed_states: dict[tuple[int, int, int], OutageMidiStateTracker] = field(default_factory=dict)
    cues: list[tuple[RouteHeader, Event]] = field(default_factory=list)  # not yet confirmed


@dataclass(slots=True)
class CueMissedNotice:
    """A cue arrived `late` by that time. If that is None, a cue or dump was never confirmed."""

    host: str
    route: RouteHeader
    event: Event
    late: int | None = None


Notice = (
    EventsArrivedNotice
    | RouteEndedNotice
    | ControlRecordArrivedNotice
    | DirectoryReplacedNotice
    | DirectoryChangedNotice
    | HostLeftNotice
    | CueMissedNotice
)


class DeliveryOutcome(StrEnum):
    """What became of an event whose sender asked to know."""

    DELIVERED = "delivered"
    UNANSWERED = "unanswered"  # not even its first packet was acknowledged
    UNDONE = "undone"
    UNCONFIRMED = "unconfirmed"  # it may have arrived whole, but was not acknowledged
    REFUSED = "refused"  # the queue to that host is full, or the host is gone
