"""The routes of one source: the first step of every event."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from operator import attrgetter
from typing import NamedTuple

from msnet.kernel.context import KernelSharedState
from msnet.kernel.ending_routes import RouteTeardownTracker
from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.look_ahead import LookAhead, lead_for, network_lead, sync_delay
from msnet.kernel.retired_routes import RetiredRoutes
from msnet.kernel.route import Route, RoutePhase
from msnet.kernel.route_sender import RouteSender
from msnet.kernel.route_transport import EventSink, RouteSourceInfo, RouteTransport
from msnet.model.directory import Endpoint
from msnet.model.filter import selector_of
from msnet.model.route_spec import RouteSpec, RouteTiming
from msnet_protocol.midi import mpe
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key, is_note
from msnet_protocol.midi.show_cues import LIFETIME
from msnet_protocol.midi.surface import ControlSurfaceKind
from msnet_protocol.midi.sync import is_sync

MAX_PLANS = 4096  # for one source

RouteSpecs = Mapping[Endpoint, RouteSpec]
_SYNC = 1 << 40  # marks a sort of event that a clock offset moves
_DATA_BYTES = bytes(range(0x80))
_port_of = attrgetter("port")


class _RouteGroup(NamedTuple):
    """The routes that share a host and a timing, so that an event crosses the network once."""

    delay: int
    routes: list[Route]
    carry: EventSink
    timing: RouteTiming


_GroupKey = tuple[str, RouteTiming, int, int]  # a host, a timing, a delay and a kind of surface
_Plan = tuple[_RouteGroup, ...]  # where one sort of event goes


class SourceRoutes:
    """The open routes of one source. Nothing else decides when one begins or ends."""

    def __init__(
        self,
        host: str,
        source: RouteSourceInfo,
        context: KernelSharedState,
        transport: RouteTransport,
        before_change: Callable[[], None],
    ) -> None:
        self.epoch = context.epochs.current
        self.sender = RouteSender(source._replace(epoch=self.epoch.number), context, transport)
        self.look_ahead = LookAhead.NONE  # set only before it has sent anything
        self._open: dict[Endpoint, Route] = {}
        self._retired = RetiredRoutes(self.sender, self._open)
        self.endings = RouteTeardownTracker(self.sender, self._retired)
        self._host = host
        self._context = context
        self._timeline = context.timeline
        self._suspended: dict[Endpoint, Route] = {}  # routes that the current epoch lacks
        self._plans: dict[int, _Plan] = {}  # for each sort of event that it has sent
        self._distinct_plans: dict[Hashable, _Plan] = {}  # sorts that go the same way share one
        self._mpe_managers: set[int] = set()  # the manager channels of zones that it has set up
        self._statuses: set[int] = set()  # that it has sent
        self._before_change = before_change
        self._groupings: set[int | None] | None = None  # None until computed

    @property
    def destinations(self) -> list[Endpoint]:
        return list(self._open)

    @property
    def reaches_instrument(self) -> bool:
        """Whether it has a destination other than a tool, such as a monitor."""
        return not all(route.spec.is_to_tool for route in self._open.values())

    @property
    def held_keys(self) -> set[Key]:
        return {key for route in self._all() for key in route.held.strikes}

    @property
    def specs(self) -> RouteSpecs:
        return {destination: route.spec for destination, route in self._open.items()}

    @property
    def suspended_destinations(self) -> list[Endpoint]:
        return list(self._suspended)

    @property
    def played_to(self) -> list[Endpoint]:
        return sorted(self.sender.played_to)

    @property
    def network_delay(self) -> int:
        """The longest that anything played takes to reach its host."""
        used = self.sender.played_to.items()
        return max(
            (self.sender.delay_to(host, each) for (host, _), each in used if each), default=0
        )

    @property
    def last_arrival(self) -> int:
        return max((route.last_arrival for route in self._all()), default=0)

    def has_route_to(self, destination: Endpoint) -> bool:
        return destination in self._open

    def holds_notes(self) -> bool:
        return any(map(is_note, self.held_keys))

    def min_grouping(self) -> int | None:
        """Return the shortest grouping time. None unless all routes go straight to other hosts."""
        if self._retired or self.sender.source.is_latched:
            return None
        if self._groupings is None:
            self._groupings = {
                None
                if any(timing.delay or timing.is_reliable for timing, _ in route.spec.timings)
                else self.sender.transport.grouping_to(route.destination[0], profile)
                for route in self._open.values()
                for profile in route.spec.profiles
            }
        if None in self._groupings:
            return None
        return min((span or 0 for span in self._groupings), default=None)

    # Sending

    def dispatch(self, events: list[Event]) -> None:
        """Send one event on its routes, or a run of events that `have_one_plan`."""
        first = events[0]
        raw, port = first.raw, first.port
        if raw in mpe.ZONE_SELECTS:
            self._mpe_managers.add(raw[0] & 15)
        sort = raw[0]
        if port or sort >= 0xF0:
            sort = selector_of(first) | _SYNC * is_sync(raw)
            if sort & _SYNC and self.look_ahead:
                self._dispatch_ahead(first, sort)
                return
        if self._retired and self._dispatch_during_change(first):
            return
        plan = self._plans.get(sort)
        if plan is None:
            plan = self._plan(sort, selector_of(first))
        for delay, routes, carry, _ in plan:
            if delay:
                for event in events:
                    delayed = Event(event.raw, event.date + delay, port)
                    self.sender.send_later(routes, carry, delayed)
                continue
            for route in routes:
                for event in events:
                    route.held.follow(event.raw, port)
            carry(events)

    def _dispatch_ahead(self, event: Event, sort: int) -> None:
        """Send a generator's event, which may be dated ahead, at each route's own time."""
        now, plan = self._timeline.now(), self._plans.get(sort)
        has_retired = self._retired.is_concerned_with(Event(event.raw, now, event.port))
        for group in self._plan(sort, selector_of(event)) if plan is None else plan:
            lead = network_lead(
                group.routes[0], group.timing, self.look_ahead, self.sender.transport
            )
            date = max(event.date + group.delay - lead, min(event.date, now))
            if has_retired:
                date = max(date, *(self._retired.clear_at(each, event) for each in group.routes))
            if date > now or event.date > now or has_retired:
                self.sender.send_later(
                    group.routes, group.carry, Event(event.raw, date, event.port)
                )
            else:
                group.carry([Event(event.raw, date, event.port)])

    def lead(self) -> int:
        """Return how long before its dates a generator must send."""
        return lead_for(list(self._open.values()), self.look_ahead, self.sender.transport)

    def have_one_plan(self, events: list[Event], joined: bytes) -> bool:
        """Return whether all are channel messages that go one way. `joined` is their bytes."""
        statuses = set(joined.translate(None, _DATA_BYTES))
        if self._retired or max(statuses) >= 0xF0 or any(map(_port_of, events)):
            return False
        plan, *others = map(self._plans.get, statuses)
        is_shared = plan is not None and all(other is plan for other in others)
        return is_shared and not any(each in joined for each in mpe.ZONE_SELECTS)

    def dispatch_late(self, event: Event) -> bool:
        """Send a stale note only on reliable or surface routes. Return whether it was sent."""
        selector, now = selector_of(event), self._timeline.now()
        is_fresh = now - event.date < LIFETIME
        routes = [
            route
            for route in self._open.values()
            if (timing := route.spec.timing_of(selector))
            and (self.sender.surface_of(route) or (timing.is_reliable and is_fresh))
        ]
        for route in routes:
            self._retired.carry_in_order(route, Event(event.raw, now, event.port))
        return bool(routes)

    def carry_missed(self, destination: Endpoint, events: list[Event]) -> bool:
        """Send events to one destination alone. Return whether a route still leads there."""
        if route := self._open.get(destination):
            self._before_change()
            for event in events:
                self._retired.carry_in_order(route, event)
        return route is not None

    # Changing

    def set_surface(self, surface: ControlSurfaceKind) -> None:
        self.sender.source = self.sender.source._replace(surface=surface)
        self._forget_plans()

    def reroute(self, specs: RouteSpecs) -> None:
        """Swap in a whole new set of routes. Those that stay the same are not touched."""
        self._before_change()
        for route in self._swap(specs):
            self.endings.begin(route, is_cut=True)

    def enter(self, epoch: RouteEpoch, specs: RouteSpecs) -> None:
        """Reroute for an epoch. A route with no successor is suspended, but sends releases."""
        self.epoch, self.sender.source = epoch, self.sender.source._replace(epoch=epoch.number)
        for route in self._swap(specs):
            if route.destination in self.sender.played_to:
                self._retired.add(route)
                self._suspended[route.destination] = route

    def end_suspended(self, destination: Endpoint, is_cut: bool = True) -> None:
        if route := self._resume(destination):
            self.endings.begin(route, is_cut)
            self.endings.lost.pop(destination, None)

    def leave_held(self) -> None:
        """Have its notes and pedals stay down when it closes."""
        self.sender.source = self.sender.source._replace(leaves_held=True)

    def close(self, is_cut: bool = True) -> None:
        self._before_change()
        for route in self._swap({}):
            self.endings.begin(route, is_cut)
        for destination in self.suspended_destinations:
            self.end_suspended(destination, is_cut)

    def silence(self) -> None:
        """Release all that it holds, now. Of what is still delayed, only the settings arrive."""
        self._before_release()
        self.sender.drop_delayed_notes()
        for route in self._all():
            route.forget_held()
        for destination in self.played_to:
            self.sender.send_end(destination, is_cut=True)

    def release_held(self) -> None:
        """Have each route release what it holds, after what it has delayed."""
        self._before_release()
        for route in [*self._open.values(), *self._retired.routes()]:
            self._retired.release_held(route)

    def _before_release(self) -> None:
        self._before_change()
        for callback in self._context.on_source_released:
            callback(self.sender.source.id)

    def _all(self) -> list[Route]:
        return [*self._open.values(), *self._retired.routes(), *self.endings.routes()]

    def _swap(self, specs: RouteSpecs) -> list[Route]:
        """Open these routes in place of the old. Return those that have no successor."""
        old, self._groupings = self._open.copy(), None
        self._forget_plans()
        self._open.clear()
        for destination, spec in specs.items():
            route = old.pop(destination, None) or self._resume(destination)
            if route is None:
                self.endings.cancel(destination, spec)
            elif route.spec != spec:
                self._retired.add_replaced(route, spec)
            is_same = route is not None and route.phase is RoutePhase.OPEN
            self._open[destination] = route if route and is_same else Route(destination, spec)
        self.endings.forget_arrived()
        return list(old.values())

    def _resume(self, destination: Endpoint) -> Route | None:
        """Reopen the suspended route to a destination, if there is one."""
        if route := self._suspended.pop(destination, None):
            route.phase = RoutePhase.OPEN
            if route in (retired := self._retired.get(destination, [])):
                retired.remove(route)
        return route

    def _forget_plans(self) -> None:
        self._plans, self._distinct_plans = {}, {}

    def _plan(self, sort: int, selector: int) -> _Plan:
        """Work out where one sort of event goes, and keep that for the next."""
        if sort & 0xF0 == 0xB0 and sort < 0x100 and self._splits_bank_select(selector):
            sort = selector
            if sort in self._plans:
                return self._plans[sort]
        if len(self._plans) >= MAX_PLANS:
            self._forget_plans()
        self.endings.mark_sent_since_loss()
        self._statuses.add(selector >> 16 & 0xFF)
        sender, shared = self.sender, defaultdict[_GroupKey, list[Route]](list)
        for route in self._open.values():
            if timing := route.spec.timing_of(selector):
                delay = timing.delay
                if sort & _SYNC:
                    delay = sync_delay(
                        route, timing, self.look_ahead, route.destination[0] == self._host
                    )
                shared[route.destination[0], timing, delay, sender.surface_of(route)].append(route)
        port = selector >> 24
        key = port, *[(*group, *routes) for group, routes in shared.items()]
        if key not in self._distinct_plans:
            self._distinct_plans[key] = tuple(
                _RouteGroup(delay, routes, sender.make_sink(routes, port, timing), timing)
                for (_, timing, delay, _), routes in shared.items()
            )
        plan = self._plans[sort] = self._distinct_plans[key]
        return plan

    def _splits_bank_select(self, selector: int) -> bool:
        specs = (route.spec for route in self._open.values())
        return any(each.timing_of(selector) != each.timing_of(selector ^ 0x100) for each in specs)

    def _dispatch_during_change(self, event: Event) -> bool:
        """Send an event if it concerns a retired route. Return whether it did."""
        is_expression = mpe.is_expression(event.raw) and self._is_mpe_member(event.raw[0] & 15)
        if is_expression and self._retired.carry_expression(event):
            return True
        if is_concerned := self._retired.is_concerned_with(event):
            self.endings.mark_sent_since_loss()
            self._retired.dispatch(event)
        return is_concerned

    def _is_mpe_member(self, channel: int) -> bool:
        """Return whether this is an MPE member channel. With no set-up seen, this is a guess."""
        if self._mpe_managers:
            return channel not in self._mpe_managers
        played = {status & 15 for status in self._statuses if status & 0xF0 == 0x90}
        sets_programs = any(0xC0 < status < 0xD0 for status in self._statuses)
        return len(played) > 1 and 0 not in played and channel > 0 and not sets_programs
