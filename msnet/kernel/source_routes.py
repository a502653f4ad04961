"""The first step of every event: from its source into each of its routes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple, Protocol

from msnet.kernel.context import KernelContext
from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.route import Route, RoutePhase
from msnet.kernel.surface import surface_of_route
from msnet.model.directory import Endpoint
from msnet.model.filter import selector_of
from msnet.model.route_spec import RouteSpec, RouteTiming
from msnet_protocol.midi import mpe
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key, is_note, key_of, lets_go, starts_note
from msnet_protocol.midi.show_cues import LIFETIME
from msnet_protocol.midi.surface import SurfaceKind

MAX_PLANS = 4096  # for one source
MAX_LOST = 256  # destinations that are remembered for a drain
MAX_RETIRED = 8  # to one destination; the oldest hands what it holds to the next

EventSink = Callable[[Event], None]
RouteSpecs = Mapping[Endpoint, RouteSpec]
_DATA_BYTES = bytes(range(0x80))
_port_of = attrgetter("port")


class SourceInfo(NamedTuple):
    """What a source that `is_latched` holds is left sounding when it goes."""

    id: int
    is_latched: bool
    outcomes: Counter[str]  # what became of a latched source's events on the network
    epoch: int = 0
    leaves_held: bool = False  # as if it were latched, but it says so only as it goes
    is_reliable: bool = False  # on one route, as is the next
    surface: SurfaceKind = SurfaceKind.NONE


class RouteTransport(Protocol):
    """How destinations are reached."""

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
        """Channel messages on port 0, for a host that they are grouped for."""


@dataclass(slots=True)
class _RouteGroup:
    """The routes that share a host and a timing, so that an event crosses the network once."""

    delay: int
    profile: str
    source: SourceInfo
    routes: list[Route]
    carry: EventSink = field(compare=False)


class _PendingRouteEnd(NamedTuple):
    routes: list[Route]
    is_cut: bool


class _RecentRouteEnd(NamedTuple):
    spec: RouteSpec
    arrives_at: int  # the end, at the destination's host


class SourceRoutes:
    """Owns the routes of one source. Nothing else decides when one begins or ends."""

    def __init__(
        self,
        source: SourceInfo,
        context: KernelContext,
        delivery: RouteTransport,
        before_change: Callable[[], None],
    ) -> None:
        # The destinations that went since the last drain, and whether it has played on since.
        self.lost: dict[Endpoint, bool] = {}
        self.sent_ahead_to = 0  # the latest date of an event that has left before it
        self.epoch = context.epochs.current
        self._source = source._replace(epoch=self.epoch.number)
        self._context = context
        self._timeline = context.timeline
        self._dropped = context.dropped
        self._delivery = delivery
        self._open: dict[Endpoint, Route] = {}
        self._retired: dict[Endpoint, list[Route]] = {}  # the oldest first
        self._parted: dict[Endpoint, Route] = {}  # the last to each, where a scene has none now
        self._endings: dict[Endpoint, _PendingRouteEnd] = {}
        self._ended: dict[Endpoint, _RecentRouteEnd] = {}  # lately
        self._played_to: defaultdict[Endpoint, set[str]] = defaultdict(set)  # by these profiles
        self._plans: dict[int, list[_RouteGroup]] = {}  # for each sort of event that it has sent
        self._panics = 0
        self._mpe_managers: set[int] = set()  # whose zones it has set up
        self._statuses: set[int] = set()  # that it has sent
        self._before_change = before_change
        self._groupings: set[int | None] | None = None  # not looked at yet

    @property
    def destinations(self) -> list[Endpoint]:
        return list(self._open)

    @property
    def is_latched(self) -> bool:
        return self._source.is_latched

    @property
    def held_keys(self) -> set[Key]:
        return {key for route in self._routes() for key in route.held.strikes}

    @property
    def specs(self) -> RouteSpecs:
        return {destination: route.spec for destination, route in self._open.items()}

    @property
    def parted_from(self) -> list[Endpoint]:
        return list(self._parted)

    @property
    def played_to(self) -> list[Endpoint]:
        return sorted(self._played_to)

    @property
    def network_delay(self) -> int:
        """The longest that anything played takes to reach its host."""
        ways = ((host, each) for (host, _), used in self._played_to.items() for each in used)
        return max((self._delivery.delay_to(*way) for way in ways), default=0)

    @property
    def last_arrival(self) -> int:
        return max((route.last_arrival for route in self._routes()), default=0)

    def dispatch(self, event: Event) -> None:
        raw, port = event.raw, event.port
        if raw in mpe.ZONE_SELECTS:
            self._mpe_managers.add(raw[0] & 15)
        if self._context.outages:
            self._context.outages.follow(self._source.id, self.epoch, event)
        if self._retired and self._follows_old_note(event):
            return
        if self._retired and self._concerns_retired(event):
            self._dispatch_during_change(event)
            return
        sort = selector_of(event) if port or raw[0] >= 0xF0 else raw[0]
        plan = self._plans.get(sort)
        for leg in self._plan(sort, selector_of(event)) if plan is None else plan:
            if leg.delay:
                self._delay(leg.routes, leg.carry, Event(raw, event.date + leg.delay, port))
                continue
            for route in leg.routes:
                route.held.follow(raw, port)
            leg.carry(event)

    def dispatch_late(self, event: Event) -> bool:
        """A note whose moment has passed goes only where it is a cue or a light. Say if it has."""
        selector, now = selector_of(event), self._timeline.now()
        wanting = [
            route
            for route in self._open.values()
            if (timing := route.spec.timing_of(selector))
            and (self._surface_of(route) or (timing.is_reliable and now - event.date < LIFETIME))
        ]
        for route in wanting:
            self._carry_in_order(route, Event(event.raw, now, event.port))
        return bool(wanting)

    def carry_missed(self, destination: Endpoint, events: list[Event]) -> bool:
        """What it played while that was out of reach. Say whether a route still leads there."""
        if route := self._open.get(destination):
            self._before_change()
            for event in events:
                self._carry_in_order(route, event)
        return route is not None

    def has_route_to(self, destination: Endpoint) -> bool:
        return destination in self._open

    def holds_notes(self) -> bool:
        return any(map(is_note, self.held_keys))

    def set_surface(self, surface: SurfaceKind) -> None:
        self._source, self._plans = self._source._replace(surface=surface), {}

    def least_grouping(self) -> int | None:
        """How long its events wait to be grouped. None unless all go straight to other hosts."""
        outages = self._context.outages
        if self._retired or self._source.is_latched:
            return None
        if outages and outages.concerns(self._source.id, self.epoch):
            return None
        if self._groupings is None:
            self._groupings = {
                None
                if any(timing.delay or timing.is_reliable for timing, _ in route.spec.ways)
                else self._delivery.grouping_to(route.destination[0], profile)
                for route in self._open.values()
                for profile in route.spec.profiles
            }
        if None in self._groupings:
            return None
        return min((span or 0 for span in self._groupings), default=None)

    def dispatch_run(self, events: list[Event], music: bytes) -> None:
        """`dispatch` for channel messages, that are grouped. `music` is all their bytes."""
        statuses = set(music.translate(None, _DATA_BYTES))
        plan, *others = [self._plans.get(status) for status in statuses]
        is_uniform = others.count(plan) == len(others) and not any(map(_port_of, events))
        if plan is None or not is_uniform or any(each in music for each in mpe.ZONE_SELECTS):
            for event in events:
                self.dispatch(event)
            return
        for leg in plan:
            for route in leg.routes:
                if max(statuses) < 0xA0:
                    route.held.follow_notes(music)
                else:
                    for event in events:
                        route.held.follow(event.raw)
            host = leg.routes[0].destination[0]
            ids = tuple(route.destination[1] for route in leg.routes)
            self._delivery.carry_run(leg.source, host, ids, leg.profile, events)

    def reroute(self, specs: RouteSpecs) -> None:
        """Swap in a whole new set of routes. Those that stay the same are not touched."""
        self._before_change()
        for route in self._swap(specs):
            self._begin_ending(route, is_cut=True)

    def enter(self, epoch: RouteEpoch, specs: RouteSpecs) -> None:
        """Like `reroute`, but a route with no successor still carries the releases that it owes."""
        self.epoch, self._source = epoch, self._source._replace(epoch=epoch.number)
        for route in self._swap(specs):
            if route.destination in self._played_to:
                self._retire(route)
                self._parted[route.destination] = route

    def end_parted(self, destination: Endpoint, is_cut: bool = True) -> None:
        if route := self._take_back(destination):
            self._begin_ending(route, is_cut)
            self.lost.pop(destination, None)

    def leave_held(self) -> None:
        """Just before it closes."""
        self._source = self._source._replace(leaves_held=True)

    def close(self, is_cut: bool = True) -> None:
        self._before_change()
        for route in self._swap({}):
            self._begin_ending(route, is_cut)
        for destination in self.parted_from:
            self.end_parted(destination, is_cut)

    def silence(self) -> None:
        """Release all that it holds, now. Of what is still delayed, only the settings arrive."""
        self._before_change()
        self._panics += 1
        if self._context.outages:
            self._context.outages.release(self._source.id)
        for route in self._routes():
            route.forget_held()
        for destination in self.played_to:
            self._send_end(destination, is_cut=True)

    def release_held(self) -> None:
        """Each route releases what it holds, after what it has delayed."""
        self._before_change()
        now = self._timeline.now()
        if self._context.outages:
            self._context.outages.release(self._source.id)
        for route in self._routes():
            for release in route.held.release(now) if route.phase is not RoutePhase.ENDING else ():
                with self._timeline.releasing():
                    self._carry_in_order(route, release)

    def _routes(self) -> list[Route]:
        older = [*self._retired.values(), *(ending.routes for ending in self._endings.values())]
        return [*self._open.values(), *(route for routes in older for route in routes)]

    def _swap(self, specs: RouteSpecs) -> list[Route]:
        """Returns the routes that have no successor."""
        old, self._open, self._plans, self._groupings = self._open, {}, {}, None
        for destination, spec in specs.items():
            route = old.pop(destination, None) or self._take_back(destination)
            if route is None:
                self._call_off_ending(destination, spec)
            elif route.spec != spec:
                self._note_lead(route, spec)
                self._retire(route)
            is_same = route is not None and route.phase is RoutePhase.OPEN
            self._open[destination] = route if route and is_same else Route(destination, spec)
        now = self._timeline.now()
        self._ended = {to: end for to, end in self._ended.items() if end.arrives_at >= now}
        return list(old.values())

    # The usual way

    def _plan(self, sort: int, selector: int) -> list[_RouteGroup]:
        """It is kept under its `selector` instead, where bank selects go another way."""
        if sort & 0xF0 == 0xB0 and sort < 0x100 and self._tells_banks_apart(selector):
            sort = selector
            if sort in self._plans:
                return self._plans[sort]
        if len(self._plans) >= MAX_PLANS:
            self._plans.clear()
        self._note_playing_on()
        self._statuses.add(selector >> 16 & 0xFF)
        shared: defaultdict[tuple[str, RouteTiming, SurfaceKind], list[Route]] = defaultdict(list)
        for route in self._open.values():
            if timing := route.spec.timing_of(selector):
                shared[route.destination[0], timing, self._surface_of(route)].append(route)
        plan = self._plans[sort] = [
            _RouteGroup(
                timing.delay,
                timing.profile,
                self._source_on(routes[0], timing),
                routes,
                self._carrier(routes, selector >> 24, timing),
            )
            for (_, timing, _), routes in shared.items()
        ]
        return plan

    def _tells_banks_apart(self, selector: int) -> bool:
        specs = (route.spec for route in self._open.values())
        return any(each.timing_of(selector) != each.timing_of(selector ^ 0x100) for each in specs)

    def _surface_of(self, route: Route) -> SurfaceKind:
        return surface_of_route(self._source.surface, route.spec.surface)

    def _source_on(self, route: Route, timing: RouteTiming) -> SourceInfo:
        surface = self._surface_of(route)
        if not timing.is_reliable and surface is self._source.surface:
            return self._source
        return self._source._replace(is_reliable=timing.is_reliable, surface=surface)

    def _note_playing_on(self) -> None:
        self.lost = dict.fromkeys(self.lost, True)

    def _carrier(self, routes: list[Route], port: int, timing: RouteTiming) -> EventSink:
        for route in routes:
            self._played_to[route.destination].add(timing.profile)
        host, ids = routes[0].destination[0], tuple(route.destination[1] for route in routes)
        source = self._source_on(routes[0], timing)
        return self._delivery.carrier(source, host, ids, port, timing.profile)

    def _delay(self, routes: list[Route], carry: EventSink, delayed: Event) -> None:
        if not self._timeline.has_room(is_urgent=True) and not lets_go(delayed.raw):
            self._dropped["scheduler_full"] += 1
            return
        for route in routes:
            route.held.follow(delayed.raw, delayed.port)
            route.note_delayed(delayed)
        self._timeline.at(delayed.date, self._carry_delayed, (carry, delayed, self._panics))

    def _carry_delayed(self, waiting: tuple[EventSink, Event, int]) -> None:
        carry, event, panics = waiting
        if panics == self._panics or not (key_of(event.raw) or starts_note(event.raw)):
            carry(event)

    # While an old route has something to finish

    def _note_lead(self, route: Route, spec: RouteSpec) -> None:
        if route.spec.profiles != spec.profiles and route.destination in self._played_to:
            host = route.destination[0]
            lead = self._delay_to(host, route.spec.profiles) - self._delay_to(host, spec.profiles)
            for each in (*self._retired.get(route.destination, ()), route):
                each.fall_behind(lead, self._latest_date())

    def _latest_date(self) -> int:
        return max(self._timeline.now(), self.sent_ahead_to)

    def _delay_to(self, host: str, profiles: set[str]) -> int:
        return max(self._delivery.delay_to(host, profile) for profile in profiles)

    def _take_back(self, destination: Endpoint) -> Route | None:
        """The route that a change of scene has parted from there, if any."""
        if route := self._parted.pop(destination, None):
            route.phase = RoutePhase.OPEN
            if route in (retired := self._retired.get(destination, [])):
                retired.remove(route)
        return route

    def _retire(self, route: Route) -> None:
        route.phase = RoutePhase.RETIRED
        if self._surface_of(route):  # its lights and faders are not owed anything
            route.forget_held()
        if route.held or route.last_arrival:
            routes = self._retired.setdefault(route.destination, [])
            routes.append(route)
            if len(routes) > MAX_RETIRED:
                oldest = routes.pop(0)
                routes[0].inherit(oldest)

    def _follows_old_note(self, event: Event) -> bool:
        """An MPE note's expression takes the route that its start took. Say whether it has."""
        raw, channel = event.raw, event.raw[0] & 15
        if not mpe.is_expression(raw) or not self._is_mpe_member(channel):
            return False
        retired = (route for routes in self._retired.values() for route in routes)
        holders = [route for route in retired if route.held.has_note_on(channel, event.port)]
        if any(route.held.has_note_on(channel, event.port) for route in self._open.values()):
            holders = [route for route in holders if route.destination not in self._open]
            is_done = False
        else:
            is_done = bool(holders)
        for route in holders:
            if route.spec.timing_of(selector_of(event)):
                self._carry_in_order(route, event)
        return is_done

    def _is_mpe_member(self, channel: int) -> bool:
        """With no set-up seen: it plays on several channels but the first, and sets no program."""
        if self._mpe_managers:
            return channel not in self._mpe_managers
        played = {status & 15 for status in self._statuses if status & 0xF0 == 0x90}
        sets_programs = any(0xC0 < status < 0xD0 for status in self._statuses)
        return len(played) > 1 and 0 not in played and channel > 0 and not sets_programs

    def _concerns_retired(self, event: Event) -> bool:
        key, is_concerned = key_of(event.raw, event.port), False
        for destination, routes in list(self._retired.items()):
            routes[:] = [route for route in routes if not route.is_spent(event.date)]
            if not routes:
                del self._retired[destination]
            is_concerned = is_concerned or any(
                key in route.held.strikes
                or route.queued_until(event) + route.gap_before(0) >= event.date
                or route.held.released_by(event)
                for route in routes
            )
        return is_concerned

    def _dispatch_during_change(self, event: Event) -> None:
        key, selector = key_of(event.raw, event.port), selector_of(event)
        self._note_playing_on()
        ends_old_note = key and is_note(key) and lets_go(event.raw) and self._is_left_over(key)
        for destination in [each for each in self._retired if each not in self._open]:
            self._release_on(self._retired[destination], event)
        for route in list(self._open.values()):
            retired = self._retired.get(route.destination, [])
            holders = [*retired, route] if key else retired
            is_done = self._release_on(holders, event) or ends_old_note
            if is_done or not route.spec.timing_of(selector):
                continue
            if key and not is_note(key):  # the new route has the pedal or the wheel from now on
                for old in retired:
                    old.held.forget(key)
            self._carry_in_order(route, event)

    def _is_left_over(self, key: Key) -> bool:
        return any(key in r.held.strikes for routes in self._retired.values() for r in routes)

    def _release_on(self, routes: list[Route], event: Event) -> bool:
        """A note's end follows the route that its start took. Say whether that was all of it.

        The latest start goes first: an earlier one may have been ended by a panic.
        """
        for route in reversed(routes):
            for release in route.held.released_by(event):
                self._carry_in_order(route, release)
                if release is event:
                    return True
        return False

    def _carry_in_order(self, route: Route, event: Event) -> None:
        """After whatever any route to that destination has queued about the same thing."""
        kin = [*self._retired.get(route.destination, ()), self._open.get(route.destination, route)]
        queued_until = max(each.queued_until(event) + each.gap_before(route.lead) for each in kin)
        timing = route.timing_of(event)
        date = max(event.date + timing.delay, queued_until)
        carry = self._carrier([route], event.port, timing)
        if date > event.date or queued_until == event.date or route.lead:
            self._delay([route], carry, Event(event.raw, date, event.port))
        else:
            route.held.follow(event.raw, event.port)
            carry(event)

    # The end

    def _begin_ending(self, route: Route, is_cut: bool) -> None:
        destination, now = route.destination, self._timeline.now()
        routes = [*self._retired.pop(destination, ()), route]
        for each in routes:
            each.phase = RoutePhase.ENDING
        if destination not in self._played_to:
            return
        if len(self.lost) < MAX_LOST:
            self.lost.setdefault(destination, len(self.lost) == MAX_LOST - 1)
        ending = self._endings[destination] = _PendingRouteEnd(routes, is_cut)
        if any(each.last_arrival for each in routes):
            self._timeline.at(max(each.empty_at(now) for each in routes), self._end, ending)
        else:
            self._end(ending)

    def _end(self, ending: _PendingRouteEnd) -> None:
        destination = ending.routes[0].destination
        if self._endings.get(destination) is ending:
            del self._endings[destination]
            self._send_end(destination, ending.is_cut)
            delay = self._delay_to(destination[0], self._played_to.pop(destination))
            if delay:
                self._ended[destination] = _RecentRouteEnd(
                    ending.routes[-1].spec, self._latest_date() + delay
                )

    def _send_end(self, destination: Endpoint, is_cut: bool) -> None:
        profiles = sorted(self._played_to[destination])
        self._delivery.end(self._source, destination, self._timeline.now(), is_cut, profiles)

    def _call_off_ending(self, destination: Endpoint, spec: RouteSpec) -> None:
        """The end would release the new route's notes too, so the old ones release their own."""
        if ended := self._ended.pop(destination, None):  # too late: it must not be overtaken
            now, ghost = self._timeline.now(), Route(destination, ended.spec)
            lead = ended.arrives_at - now - self._delay_to(destination[0], spec.profiles)
            if lead > 0:
                ghost.fall_behind(lead, now)
                self._retire(ghost)
        if ending := self._endings.pop(destination, None):
            for route in ending.routes[:-1]:
                self._retire(route)
            self._note_lead(ending.routes[-1], spec)
            self._retire(ending.routes[-1])
            for route in list(self._retired.get(destination, ())):
                for release in route.held.release(self._timeline.now()):
                    with self._timeline.releasing():
                        self._carry_in_order(route, release)
