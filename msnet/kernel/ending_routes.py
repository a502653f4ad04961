"""A source's routes that have lost their destination, until their delays have run out."""

from collections.abc import Iterator
from typing import NamedTuple

from msnet.kernel.retired_routes import RetiredRoutes
from msnet.kernel.route import Route, RoutePhase
from msnet.kernel.route_sender import RouteSender
from msnet.model.directory import Endpoint
from msnet.model.route_spec import RouteSpec

MAX_LOST = 256  # destinations that are remembered for a drain


class _PendingRouteEnd(NamedTuple):
    routes: list[Route]
    is_cut: bool


class _SentRouteEnd(NamedTuple):
    spec: RouteSpec
    arrives_at: int  # at the destination's host


class RouteTeardownTracker:
    """The ends of one source's routes. An end is cancelled if the connection is made again."""

    def __init__(self, sender: RouteSender, retired: RetiredRoutes) -> None:
        # The destinations that went since the last drain, and whether the source has played since.
        self.lost: dict[Endpoint, bool] = {}
        self._sender = sender
        self._retired = retired
        self._timeline = sender.timeline
        self._pending: dict[Endpoint, _PendingRouteEnd] = {}
        self._sent: dict[Endpoint, _SentRouteEnd] = {}  # recently, and perhaps still in transit

    def routes(self) -> Iterator[Route]:
        return (route for end in self._pending.values() for route in end.routes)

    def begin(self, route: Route, is_cut: bool) -> None:
        destination, now = route.destination, self._timeline.now()
        routes = [*self._retired.pop(destination, ()), route]
        for each in routes:
            each.phase = RoutePhase.ENDING
        if destination not in self._sender.played_to:
            return
        if len(self.lost) < MAX_LOST:
            self.lost.setdefault(destination, len(self.lost) == MAX_LOST - 1)
        end = self._pending[destination] = _PendingRouteEnd(routes, is_cut)
        if any(each.last_arrival for each in routes):
            self._timeline.at(max(each.empty_at(now) for each in routes), self._send, end)
        else:
            self._send(end)

    def cancel(self, destination: Endpoint, spec: RouteSpec) -> None:
        """Cancel the end before a new route opens, since it would release the new notes too."""
        if sent := self._sent.pop(destination, None):  # too late: it must not be overtaken
            now, placeholder = self._timeline.now(), Route(destination, sent.spec)
            lead = sent.arrives_at - now - self._sender.delay_to(destination[0], spec.profiles)
            if lead > 0:
                placeholder.add_lead(lead, now)
                self._retired.add(placeholder)
        if pending := self._pending.pop(destination, None):
            for route in pending.routes[:-1]:
                self._retired.add(route)
            self._retired.add_replaced(pending.routes[-1], spec)
            for route in list(self._retired.get(destination, ())):
                self._retired.release_held(route)

    def forget_arrived(self) -> None:
        now = self._timeline.now()
        self._sent = {to: end for to, end in self._sent.items() if end.arrives_at >= now}

    def mark_sent_since_loss(self) -> None:
        self.lost = dict.fromkeys(self.lost, True)

    def _send(self, end: _PendingRouteEnd) -> None:
        sender, destination = self._sender, end.routes[0].destination
        if self._pending.get(destination) is end:
            del self._pending[destination]
            sender.send_end(destination, end.is_cut)
            if delay := sender.delay_to(destination[0], sender.played_to.pop(destination)):
                self._sent[destination] = _SentRouteEnd(
                    end.routes[-1].spec, sender.latest_date() + delay
                )
