"""One host's kernel: its clients by id, and delivery to them."""

from collections.abc import Callable, Iterable
from functools import partial

from msnet.kernel.client import KernelClient
from msnet.kernel.context import Commons
from msnet.kernel.epochs import Era
from msnet.kernel.event_context import Cause
from msnet.kernel.merger import Input, to_each
from msnet.kernel.source_routes import Carrier, Courses, Delivery, Source
from msnet.model.directory import Endpoint, Member
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go

MAX_DEPARTED = 64
_LAST_ID = 0xFFFF

CoursesIn = Callable[[KernelClient, Era], Courses]


class Kernel:
    def __init__(self, host: str, commons: Commons) -> None:
        self.host = host
        self.commons = commons
        self.timeline = commons.timeline
        self.gateway: Delivery | None = None  # to the other hosts
        self.courses_in: CoursesIn = lambda client, era: client.outlet.courses
        self.clients: dict[int, KernelClient] = {}
        self.departed: dict[int, KernelClient] = {}  # programs, which note what they still miss
        self._last_id = 0

    def free_id(self) -> int:
        """Ids go round, so that a late packet does not reach a newcomer."""
        candidate = self._last_id % _LAST_ID + 1
        while candidate in self.clients:
            candidate = candidate % _LAST_ID + 1
        return candidate

    def open(
        self,
        member: Member,
        receive: Callable[[Event], None],
        on_close: Callable[[KernelClient], None],
        wants_bytes: bool = False,
        is_latched: bool = False,
    ) -> KernelClient:
        def forget(client: KernelClient) -> None:
            del self.clients[client.id]
            if client.member.role in ("program", "tool"):
                self.departed[client.id] = client
                if len(self.departed) > MAX_DEPARTED:
                    del self.departed[next(iter(self.departed))]
            on_close(client)

        self._last_id = member.id
        self.departed.pop(member.id, None)
        client = self.clients[member.id] = KernelClient(
            self.host, member, self.commons, self, receive, forget, wants_bytes, is_latched
        )
        client.courses_in = lambda era: self.courses_in(client, era)
        return client

    def find(self, client_id: int) -> KernelClient | None:
        """It may have gone lately."""
        return self.clients.get(client_id) or self.departed.get(client_id)

    # From a source on this host

    def carrier(
        self, source: Source, host: str, ids: tuple[int, ...], port: int, profile: str
    ) -> Carrier:
        origin, timeline, era = (self.host, source.id), self.timeline, source.era
        if self.gateway and host != self.host:
            across = self.gateway.carrier(source, host, ids, port, profile)
            return to_each([across, *self._witnesses(origin, host, ids)])
        inputs = self._inputs(ids)
        carry = to_each(
            [_delivery_to(input, origin, source.is_latched, source.surface) for input in inputs]
        )

        def carry_in_era(event: Event) -> None:
            cause = timeline.cause
            timeline.cause = cause.of_era(era) if cause else Cause.fresh(era=era)
            carry(event)
            timeline.cause = cause

        return carry_in_era if era else carry

    def end(
        self, source: Source, destination: Endpoint, date: int, is_cut: bool, profiles: list[str]
    ) -> None:
        if self.gateway and destination[0] != self.host:
            self.gateway.end(source, destination, date, is_cut, profiles)
        else:
            if source.leaves_held:
                self._adopt(((self.host, source.id), [destination[1]]))
            self._end(((self.host, source.id), [destination[1]], date, is_cut))

    def delay_to(self, host: str, profile: str) -> int:
        return self.gateway.delay_to(host, profile) if self.gateway else 0

    def grouping_to(self, host: str, profile: str) -> int | None:
        return self.gateway.grouping_to(host, profile) if self.gateway else None

    def carry_run(
        self, source: Source, host: str, ids: tuple[int, ...], profile: str, events: list[Event]
    ) -> None:
        assert self.gateway
        self.gateway.carry_run(source, host, ids, profile, events)
        for witness in self._witnesses((self.host, source.id), host, ids):
            for event in events:
                witness(event)

    def _witnesses(self, source: Endpoint, host: str, ids: tuple[int, ...]) -> list[Carrier]:
        witness = self.commons.witness
        return [witness.of(source, (host, each)) for each in ids] if witness else []

    # From another host

    def play(
        self,
        source: Endpoint,
        ids: Iterable[int],
        events: list[Event],
        cause: Cause | None = None,
        is_latched: bool = False,
        surface: int = 0,
    ) -> None:
        """Deliver events that are in order, each at its date."""
        timeline = self.timeline
        if not timeline.has_room(is_urgent=True):
            releases = [event for event in events if lets_go(event.raw)]
            self.commons.dropped["scheduler_full"] += len(events) - len(releases)
            events = releases
        if not events:
            return
        timeline.cause = cause
        for client_id in ids:
            if client := self.clients.get(client_id) or self.departed.get(client_id):
                timeline.at_their_dates(
                    events, _delivery_to(client.input, source, is_latched, surface)
                )
        for spy in self.commons.spies.values():
            timeline.at_their_dates(events, partial(spy, source))
        timeline.cause = None

    def end_at(self, date: int, source: Endpoint, ids: Iterable[int], is_cut: bool) -> None:
        self.timeline.at(date, self._end, (source, ids, date, is_cut))

    def adopt_at(self, date: int, source: Endpoint, ids: Iterable[int]) -> None:
        self.timeline.at(date, self._adopt, (source, ids))

    def cut_host_at(self, date: int, host: str) -> None:
        for client in self.clients.values():
            for source in [source for source in client.input.inlets if source[0] == host]:
                self.end_at(date, source, [client.id], is_cut=True)

    def _end(self, ending: tuple[Endpoint, Iterable[int], int, bool]) -> None:
        source, ids, date, is_cut = ending
        for input in self._inputs(ids):
            input.end(source, date, is_cut)

    def _adopt(self, leaving: tuple[Endpoint, Iterable[int]]) -> None:
        source, ids = leaving
        for input in self._inputs(ids):
            input.adopt(source)

    def _inputs(self, ids: Iterable[int]) -> list[Input]:
        return [client.input for client in map(self.find, ids) if client]


def _delivery_to(input: Input, source: Endpoint, is_latched: bool, surface: int) -> Carrier:
    if surface or input.surface_sources:
        input.note_route(source, surface)
    if is_latched:
        return input.latched_from(source)
    return (input.inlets.get(source) or input.inlet(source)).deliver
