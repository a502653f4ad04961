"""The first step of every event: from its source to each of its destinations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from msnet.kernel.inlet import NOBODY, Origin
from msnet.model.address import host_of
from msnet.model.directory import Connection
from msnet.model.filter import selector_of
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import EXTENDED

if TYPE_CHECKING:
    from msnet.kernel.client import Client

MAX_PLANS = 4096  # for one source


class Gateway(Protocol):
    """The driver through which other hosts are reached."""

    def carrier(
        self, source: Client, host: str, destinations: tuple[int, ...], port: int
    ) -> Callable[[Event], None]: ...

    def end(self, source: Client, destination: Origin, date: int) -> None: ...


class _Leg(NamedTuple):
    delay: int
    deliver: Callable[[Event], None]


class Outlet:
    """Keeps a plan for each sort of event that the source has sent, until the graph changes."""

    def __init__(self, source: Client) -> None:
        self._source = source
        self._kernel = source.kernel
        self._plans: dict[int, list[_Leg]] = {}
        self._delays: dict[int, dict[Origin, int]] = {}  # what each plan was made from
        self._downstream: list[tuple[Connection, int]] | None = None

    @property
    def longest_delay(self) -> int:
        return max((d for delays in self._delays.values() for d in delays.values()), default=0)

    def dispatch(self, event: Event) -> None:
        status = event.raw[0]  # the usual case of `selector_of`, without the call
        selector = selector_of(event) if status == EXTENDED else event.port << 24 | status << 16
        plan = self._plans.get(selector)
        if plan is None:
            plan = self._plan(selector)
        for delay, deliver in plan:
            if delay:
                delayed = Event(event.raw, event.date + delay, event.port)
                self._kernel.timeline.at(delayed.date, deliver, delayed)
            else:
                deliver(event)

    def review(self) -> None:
        """The graph has changed: end each route that no longer carries what it did."""
        if not self._delays:
            return
        downstream = list(self._kernel.graph.downstream(self._source.address))
        if downstream != self._downstream:
            self._downstream = downstream
            self._replace({selector: self._reach(selector) for selector in self._delays})

    def close(self) -> None:
        self._replace({})

    def _replace(self, delays: dict[int, dict[Origin, int]]) -> None:
        ended: dict[Origin, int] = {}
        for selector, old in self._delays.items():
            for destination, delay in old.items():
                if delays.get(selector, {}).get(destination) != delay:
                    ended[destination] = max(delay, ended.get(destination, 0))
        self._delays = delays
        self._plans.clear()
        timeline = self._kernel.timeline
        for destination, delay in ended.items():
            if delay:
                timeline.at(timeline.now() + delay, self._end, destination)
            else:
                self._end(destination)

    def _end(self, destination: Origin) -> None:
        kernel, now = self._kernel, self._kernel.timeline.now()
        if destination[0] != kernel.host:
            if kernel.gateway:
                kernel.gateway.end(self._source, destination, now)
        elif client := kernel.clients.get(destination[1]):
            self._plans.clear()  # they may hold the inlet that goes now
            client.release((kernel.host, self._source.id), now)

    def _reach(self, selector: int) -> dict[Origin, int]:
        graph = self._kernel.graph
        return {
            (host_of(address), graph.members[address].id): delay
            for address, delay in graph.reach(self._source.address, selector).items()
        }

    def _plan(self, selector: int) -> list[_Leg]:
        kernel, source = self._kernel, self._source
        if len(self._delays) >= MAX_PLANS and selector not in self._delays:
            del self._delays[next(iter(self._delays))]
            self._plans.clear()
        if not self._delays:
            self._downstream = list(kernel.graph.downstream(source.address))
        delays = self._delays[selector] = self._reach(selector)
        origin = NOBODY if source.is_latched else (kernel.host, source.id)
        legs = []
        remote: defaultdict[tuple[str, int], list[int]] = defaultdict(list)
        for (host, client_id), delay in delays.items():
            if host != kernel.host:
                remote[host, delay].append(client_id)
            elif client := kernel.clients.get(client_id):
                legs.append(_Leg(delay, client.inlet(origin).deliver))
        for (host, delay), ids in remote.items():
            if kernel.gateway:
                legs.append(
                    _Leg(delay, kernel.gateway.carrier(source, host, tuple(ids), selector >> 24))
                )
        self._plans[selector] = legs
        return legs
