"""A source's replaced routes, which still carry the releases of the notes that they began."""

from collections.abc import Iterator

from msnet.kernel.route import Route, RoutePhase
from msnet.kernel.route_sender import RouteSender
from msnet.model.directory import Endpoint
from msnet.model.filter import selector_of
from msnet.model.route_spec import RouteSpec
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_note, is_release_message, key_of

MAX_RETIRED = 8  # to one destination; the oldest hands what it holds to the next

OpenRoutes = dict[Endpoint, Route]


class RetiredRoutes(dict[Endpoint, list[Route]]):
    """The retired routes to each destination, the oldest first."""

    def __init__(self, sender: RouteSender, open_routes: OpenRoutes) -> None:
        self._sender = sender
        self._open = open_routes

    def routes(self) -> Iterator[Route]:
        return (route for routes in self.values() for route in routes)

    def add(self, route: Route) -> None:
        route.phase = RoutePhase.RETIRED
        if self._sender.surface_of(route):  # lights and faders need no releases
            route.forget_held()
        if route.held or route.last_arrival:
            routes = self.setdefault(route.destination, [])
            routes.append(route)
            if len(routes) > MAX_RETIRED:
                oldest = routes.pop(0)
                routes[0].inherit(oldest)

    def add_replaced(self, route: Route, successor: RouteSpec) -> None:
        """Retire a route whose successor may be quicker on the network, and must not overtake."""
        sender, host = self._sender, route.destination[0]
        if route.spec.profiles != successor.profiles and route.destination in sender.played_to:
            old, new = (sender.delay_to(host, each.profiles) for each in (route.spec, successor))
            for each in (*self.get(route.destination, ()), route):
                each.add_lead(old - new, sender.latest_date())
        self.add(route)

    def carry_expression(self, event: Event) -> bool:
        """Send an MPE note's expression where its start went. Return whether that was all."""
        channel, port = event.raw[0] & 15, event.port
        holders = [route for route in self.routes() if route.held.has_note_on(channel, port)]
        has_new_note = any(route.held.has_note_on(channel, port) for route in self._open.values())
        for route in holders:
            is_replaced = has_new_note and route.destination in self._open
            if not is_replaced and route.spec.timing_of(selector_of(event)):
                self.carry_in_order(route, event)
        return bool(holders) and not has_new_note

    def is_concerned_with(self, event: Event) -> bool:
        """Return whether a retired route holds or delays this key or setting. Drop spent routes."""
        key, is_concerned = key_of(event.raw, event.port), False
        for destination, routes in list(self.items()):
            routes[:] = [route for route in routes if not route.is_spent(event.date)]
            if not routes:
                del self[destination]
            is_concerned = is_concerned or any(
                key in route.held.strikes
                or route.queued_until(event) + route.gap_before(0) >= event.date
                or route.held.released_by(event)
                for route in routes
            )
        return is_concerned

    def dispatch(self, event: Event) -> None:
        """Send an event that concerns a retired route, on the old routes or the new."""
        key, selector = key_of(event.raw, event.port), selector_of(event)
        is_note_end = key and is_note(key) and is_release_message(event.raw)
        ends_old_note = is_note_end and any(key in each.held.strikes for each in self.routes())
        for destination in [each for each in self if each not in self._open]:
            self._release_on(self[destination], event)
        for route in list(self._open.values()):
            retired = self.get(route.destination, [])
            holders = [*retired, route] if key else retired
            is_done = self._release_on(holders, event) or ends_old_note
            if is_done or not route.spec.timing_of(selector):
                continue
            if key and not is_note(key):  # the new route has the pedal or the wheel from now on
                for old in retired:
                    old.held.forget(key)
            self.carry_in_order(route, event)

    def clear_at(self, route: Route, event: Event) -> int:
        """Return the first date at which an event on a route would overtake nothing."""
        both = [*self.get(route.destination, ()), self._open.get(route.destination, route)]
        return max(each.queued_until(event) + each.gap_before(route.lead) for each in both)

    def carry_in_order(self, route: Route, event: Event) -> None:
        """Send an event after all that any route there has queued about the same thing."""
        queued_until, timing = self.clear_at(route, event), route.timing_of(event)
        date = max(event.date + timing.delay, queued_until)
        carry = self._sender.make_sink([route], event.port, timing)
        if date > event.date or queued_until == event.date or route.lead:
            self._sender.send_later([route], carry, Event(event.raw, date, event.port))
        else:
            route.held.follow(event.raw, event.port)
            carry([event])

    def release_held(self, route: Route) -> None:
        """Release all that any one route holds, after what it has delayed."""
        timeline = self._sender.timeline
        for release in route.held.release(timeline.now()):
            with timeline.releasing():
                self.carry_in_order(route, release)

    def _release_on(self, routes: list[Route], event: Event) -> bool:
        """Send a note-off on the route that its note-on took. Return whether that was all.

        The latest note-on goes first: an earlier one may have been ended by a panic.
        """
        for route in reversed(routes):
            for release in route.held.released_by(event):
                self.carry_in_order(route, release)
                if release is event:
                    return True
        return False
