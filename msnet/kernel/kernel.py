"""One host's kernel: its clients by id, and delivery to them."""

from collections.abc import Callable, Hashable, Iterable

from cachetools import FIFOCache

from msnet.kernel.client import KernelClient
from msnet.kernel.context import KernelSharedState
from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.event_context import EventContext
from msnet.kernel.merger import DestinationMerger, fan_out
from msnet.kernel.route_transport import EventSink, RouteSourceInfo, RouteTransport
from msnet.kernel.source_routes import RouteSpecs
from msnet.kernel.stages import RouteStageFactory, Stage, StageRank
from msnet.model.directory import ClientOrFolderEntry, Endpoint
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message
from msnet_protocol.midi.sync import is_sync

MAX_CLOSED_CLIENTS = 64
_LAST_ID = 0xFFFF

SpecsInEpoch = Callable[[KernelClient, RouteEpoch], RouteSpecs]


class EventRoutingKernel:
    def __init__(self, host: str, context: KernelSharedState) -> None:
        self.host = host
        self.context = context
        self.timeline = context.timeline
        self.gateway: RouteTransport | None = None  # to the other hosts
        self.specs_in: SpecsInEpoch = lambda client, epoch: client.routes.specs
        self.clients: dict[int, KernelClient] = {}
        # Closed programs, kept to record the events that still arrive for them.
        self.closed_clients = FIFOCache[int, KernelClient](MAX_CLOSED_CLIENTS)
        self._source_stages: dict[Hashable, tuple[StageRank, Callable[[Endpoint], Stage]]] = {}
        self._last_id = 0

    def free_id(self) -> int:
        """Return the next unused id. Ids rotate, so that a late packet reaches no new client."""
        candidate = self._last_id % _LAST_ID + 1
        while candidate in self.clients:
            candidate = candidate % _LAST_ID + 1
        return candidate

    def open(
        self,
        member: ClientOrFolderEntry,
        receive: Callable[[Event], None],
        on_close: Callable[[KernelClient], None],
        wants_bytes: bool = False,
        is_latched: bool = False,
    ) -> KernelClient:
        def forget(client: KernelClient) -> None:
            del self.clients[client.id]
            if client.member.role in ("program", "tool"):
                self.closed_clients[client.id] = client
            on_close(client)

        self._last_id = member.id
        self.closed_clients.pop(member.id, None)
        client = self.clients[member.id] = KernelClient(
            self.host, member, self.context, self, receive, forget, wants_bytes, is_latched
        )
        client.specs_in = lambda epoch: self.specs_in(client, epoch)
        for owner, (rank, make) in self._source_stages.items():
            client.source_stages.set(owner, rank, make((self.host, client.id)))
        return client

    def set_source_stage(
        self, owner: Hashable, rank: StageRank, make: Callable[[Endpoint], Stage] | None
    ) -> None:
        """Put a stage on every source. With None, remove it. It cannot stop another host's."""
        if make:
            self._source_stages[owner] = rank, make
        else:
            self._source_stages.pop(owner, None)
        for client in self.clients.values():
            client.source_stages.set(owner, rank, make and make((self.host, client.id)))

    def set_route_stage(
        self, owner: Hashable, rank: StageRank, make: RouteStageFactory | None
    ) -> None:
        """Put a stage on each route for which `make` gives one. Call it again when that changes.

        On a route to another host, only an observer runs, and only from the route's next change.
        """
        if make:
            self.context.route_stages[owner] = rank, make
        else:
            self.context.route_stages.pop(owner, None)
        for client in self.clients.values():
            client.input.refresh_route_stage(owner, rank, make)

    def find(self, client_id: int) -> KernelClient | None:
        """Return the client with this id, even if it is a program that has recently closed."""
        return self.clients.get(client_id) or self.closed_clients.get(client_id)

    # From a source on this host

    def make_sink(
        self, source: RouteSourceInfo, host: str, ids: tuple[int, ...], port: int, profile: str
    ) -> EventSink:
        origin, timeline, epoch = (self.host, source.id), self.timeline, source.epoch
        if self.gateway and host != self.host:
            remote = self.gateway.make_sink(source, host, ids, port, profile)
            observers = self._observers(origin, host, ids)
            return fan_out([remote, _sink_of(observers)]) if observers else remote
        mergers = self._mergers(ids)
        carry = _sink_of(
            [_input_of(merger, origin, source.is_latched, source.surface) for merger in mergers]
        )

        def carry_in_epoch(events: list[Event]) -> None:
            event_context = timeline.event_context
            timeline.event_context = (
                event_context.with_epoch(epoch)
                if event_context
                else EventContext.fresh(epoch=epoch)
            )
            carry(events)
            timeline.event_context = event_context

        return carry_in_epoch if epoch else carry

    def end(
        self,
        source: RouteSourceInfo,
        destination: Endpoint,
        date: int,
        is_cut: bool,
        profiles: list[str],
    ) -> None:
        if self.gateway and destination[0] != self.host:
            self.gateway.end(source, destination, date, is_cut, profiles)
        else:
            if source.leaves_held:
                self._latch(((self.host, source.id), [destination[1]]))
            self._end(((self.host, source.id), [destination[1]], date, is_cut))

    def delay_to(self, host: str, profile: str) -> int:
        return self.gateway.delay_to(host, profile) if self.gateway else 0

    def grouping_to(self, host: str, profile: str) -> int | None:
        return self.gateway.grouping_to(host, profile) if self.gateway else None

    def _observers(self, source: Endpoint, host: str, ids: tuple[int, ...]) -> list[Stage]:
        """Return the observer stages of the routes to another host."""
        stages = self.context.route_stages.values()
        makers = (make for rank, make in stages if rank is StageRank.OBSERVER)
        return [stage for make in makers for id in ids if (stage := make(source, (host, id)))]

    # From another host

    def play(
        self,
        source: Endpoint,
        ids: Iterable[int],
        events: list[Event],
        event_context: EventContext | None = None,
        is_latched: bool = False,
        surface: int = 0,
        looks_ahead: bool = False,
    ) -> None:
        """Deliver events that are in order, each at its date. `looks_ahead` is of the source."""
        timeline = self.timeline
        if not timeline.has_room(is_urgent=True):
            releases = [event for event in events if is_release_message(event.raw)]
            self.context.dropped["scheduler_full"] += len(events) - len(releases)
            events = releases
        if not events:
            return
        timeline.event_context = event_context
        for client_id in ids:
            if client := self.clients.get(client_id) or self.closed_clients.get(client_id):
                offset, due = client.member.clock_offset, events
                if offset < 0 and not looks_ahead:
                    due = _with_earlier_sync(events, offset, timeline.now())
                timeline.at_their_dates(due, _input_of(client.input, source, is_latched, surface))
        for _, make in self._source_stages.values():
            timeline.at_their_dates(events, make(source))
        timeline.event_context = None

    def end_at(self, date: int, source: Endpoint, ids: Iterable[int], is_cut: bool) -> None:
        self.timeline.at(date, self._end, (source, ids, date, is_cut))

    def latch_at(self, date: int, source: Endpoint, ids: Iterable[int]) -> None:
        self.timeline.at(date, self._latch, (source, ids))

    def cut_host_at(self, date: int, host: str) -> None:
        for client in self.clients.values():
            for source in [source for source in client.input.inputs if source[0] == host]:
                self.end_at(date, source, [client.id], is_cut=True)

    def _end(self, ending: tuple[Endpoint, Iterable[int], int, bool]) -> None:
        source, ids, date, is_cut = ending
        for merger in self._mergers(ids):
            merger.end(source, date, is_cut)

    def _latch(self, leaving: tuple[Endpoint, Iterable[int]]) -> None:
        source, ids = leaving
        for merger in self._mergers(ids):
            merger.latch(source)

    def _mergers(self, ids: Iterable[int]) -> list[DestinationMerger]:
        return [client.input for client in map(self.find, ids) if client]


def _with_earlier_sync(events: list[Event], offset: int, now: int) -> list[Event]:
    """Move clock, transport and time code ahead, as far as they have arrived early."""
    moved = (
        Event(e.raw, min(e.date, max(e.date + offset, now)), e.port) if is_sync(e.raw) else e
        for e in events
    )
    return sorted(moved, key=lambda event: event.date)


def _sink_of(stages: list[Stage]) -> EventSink:
    """Return a sink that gives each event to all the stages, before it takes the next."""

    def carry(events: list[Event]) -> None:
        for event in events:
            for stage in stages:
                stage(event)

    return carry


def _input_of(merger: DestinationMerger, source: Endpoint, is_latched: bool, surface: int) -> Stage:
    if surface or merger.surface_sources:
        merger.set_source_surface(source, surface)
    if is_latched:
        return merger.latched_from(source)
    return (merger.inputs.get(source) or merger.input_from(source)).deliver
