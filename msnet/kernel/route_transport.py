"""The interface by which a source's events reach their destinations, here or on another host."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Protocol

from msnet.model.directory import Endpoint
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.surface import ControlSurfaceKind

# It takes one event, or a run: channel messages of one port, in the order of their dates.
EventSink = Callable[[list[Event]], object]


class RouteSourceInfo(NamedTuple):
    """What a transport needs to know of the source of a route."""

    id: int
    is_latched: bool  # what it holds is left sounding when it goes
    outcomes: Counter[str]  # what became of a latched source's events on the network
    epoch: int = 0
    leaves_held: bool = False  # like `is_latched`, but set only as it closes
    is_reliable: bool = False  # this and `surface` are set for each route
    surface: ControlSurfaceKind = ControlSurfaceKind.NONE


class RouteTransport(Protocol):
    """A transport of events to destinations: the kernel, or the network driver."""

    def make_sink(
        self, source: RouteSourceInfo, host: str, ids: tuple[int, ...], port: int, profile: str
    ) -> EventSink: ...
    def end(
        self,
        source: RouteSourceInfo,
        destination: Endpoint,
        date: int,
        is_cut: bool,
        profiles: list[str],
    ) -> None: ...
    def delay_to(self, host: str, profile: str) -> int: ...
    def grouping_to(self, host: str, profile: str) -> int | None: ...
