"""The interface by which a source's events reach their destinations, here or on another host."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol

from msnet.model.directory import Endpoint
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.surface import SurfaceKind

EventSink = Callable[[Event], object]


class SourceInfo(NamedTuple):
    """What a transport needs to know of the source of a route."""

    id: int
    is_latched: bool  # what it holds is left sounding when it goes
    outcomes: Counter[str]  # what became of a latched source's events on the network
    epoch: int = 0
    leaves_held: bool = False  # as if it were latched, but it says so only as it goes
    is_reliable: bool = False  # on one route, as is the next
    surface: SurfaceKind = SurfaceKind.NONE


class RouteTransport(Protocol):
    """Carries events to destinations. The kernel is one, and so is the network driver."""

    def carrier(
        self, source: SourceInfo, host: str, ids: tuple[int, ...], port: int, profile: str
    ) -> EventSink: ...
    def end(
        self,
        source: SourceInfo,
        destination: Endpoint,
        date: int,
        is_cut: bool,
        profiles: list[str],
    ) -> None: ...
    def delay_to(self, host: str, profile: str) -> int: ...
    def grouping_to(self, host: str, profile: str) -> int | None: ...
    def carry_run(
        self, source: SourceInfo, host: str, ids: tuple[int, ...], profile: str, events: list[Event]
    ) -> None:
        """Carry channel messages on port 0, to a host that they are grouped for."""
