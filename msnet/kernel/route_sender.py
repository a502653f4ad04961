"""Sends one source's events along given routes, at once or after a delay."""

from collections import defaultdict

from msnet.kernel.context import KernelSharedState
from msnet.kernel.route import Route
from msnet.kernel.route_transport import EventSink, RouteSourceInfo, RouteTransport
from msnet.kernel.surface import surface_of_route
from msnet.model.directory import Endpoint
from msnet.model.route_spec import RouteTiming
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message, key_of, starts_note
from msnet_protocol.midi.surface import ControlSurfaceKind


class RouteSender:
    """One source's access to the transport, with a record of where its events have gone."""

    def __init__(
        self, source: RouteSourceInfo, context: KernelSharedState, transport: RouteTransport
    ) -> None:
        self.source = source
        self.transport = transport
        self.timeline = context.timeline
        self.played_to: defaultdict[Endpoint, set[str]] = defaultdict(set)  # by these profiles
        self.sent_ahead_to = 0  # the latest date of an event that was sent early
        self._dropped = context.dropped
        self._panics = 0

    def surface_of(self, route: Route) -> ControlSurfaceKind:
        return surface_of_route(self.source.surface, route.spec.surface)

    def make_sink(self, routes: list[Route], port: int, timing: RouteTiming) -> EventSink:
        """Return a function that sends an event on all these routes, which lead to one host."""
        for route in routes:
            self.played_to[route.destination].add(timing.profile)
        host, ids = routes[0].destination[0], tuple(route.destination[1] for route in routes)
        source, surface = self.source, self.surface_of(routes[0])
        if timing.is_reliable or surface is not source.surface:
            source = source._replace(is_reliable=timing.is_reliable, surface=surface)
        return self.transport.make_sink(source, host, ids, port, timing.profile)

    def send_later(self, routes: list[Route], carry: EventSink, delayed: Event) -> None:
        if not self.timeline.has_room(is_urgent=True) and not is_release_message(delayed.raw):
            self._dropped["scheduler_full"] += 1
            return
        for route in routes:
            route.held.follow(delayed.raw, delayed.port)
            route.record_delayed(delayed)
        panics = None if self.surface_of(routes[0]) else self._panics  # no panic drops a light
        self.timeline.at(delayed.date, self._carry_delayed, (carry, delayed, panics))

    def drop_delayed_notes(self) -> None:
        """Drop the notes, pedals and wheels that wait in a delay. Other messages still arrive."""
        self._panics += 1

    def send_end(self, destination: Endpoint, is_cut: bool) -> None:
        profiles = sorted(self.played_to[destination])
        self.transport.end(self.source, destination, self.timeline.now(), is_cut, profiles)

    def delay_to(self, host: str, profiles: set[str]) -> int:
        return max(self.transport.delay_to(host, profile) for profile in profiles)

    def latest_date(self) -> int:
        """Return the date of the latest event that may have been sent."""
        return max(self.timeline.now(), self.sent_ahead_to)

    def _carry_delayed(self, waiting: tuple[EventSink, Event, int | None]) -> None:
        carry, event, panics = waiting
        if panics in (None, self._panics) or not (key_of(event.raw) or starts_note(event.raw)):
            carry([event])
