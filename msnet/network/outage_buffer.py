"""Buffers what is played to an absent host. On its return, state and recent cues are sent."""

import copy
import functools
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from msnet.kernel.client import KernelClient
from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.route_transport import RouteSourceInfo
from msnet.kernel.stages import StageRank
from msnet.kernel.surface import surface_of_route
from msnet.model.address import host_of
from msnet.model.directory import HostClientDirectory
from msnet.model.filter import selector_of
from msnet.model.route_spec import RouteSpec
from msnet.model.steps import Steps, at_once
from msnet.network.driver import NetworkDriver
from msnet.network.missed_cues import MissedCueReporter
from msnet.routing.router import RouteManager
from msnet_protocol.lan.discovery.members import MAX_HOSTS
from msnet_protocol.lan.notices import HostLeftNotice
from msnet_protocol.lan.recovery.missed_state import OutageMidiStateTracker
from msnet_protocol.lan.recovery.route_state import RouteControllerState, Setters
from msnet_protocol.lan.reliable.cues import CUE_TIMEOUT, MAX_WAITING
from msnet_protocol.lan.wire import RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.midi.show_cues import is_show_cue
from msnet_protocol.midi.stream import is_dump
from msnet_protocol.units import NEVER, SECOND

MAX_ROUTES = 4096  # to one host
_DEVICE_WAIT = 10 * SECOND  # for a host that has restarted to find its devices and programs


class _CueForAbsentHost(NamedTuple):
    event: Event
    run: int | None = None  # the host's run, if the link itself is still retrying the cue


@dataclass
class _AbsentDestinationBacklog:
    """What one destination has missed from one source."""

    backlogs: dict[int, OutageMidiStateTracker] = field(default_factory=dict)  # by port
    cues: deque[_CueForAbsentHost] = field(default_factory=deque)


@dataclass
class _AbsentHostBacklog:
    last_seen: HostClientDirectory
    paths: dict[int, str]  # of its clients, by their ids
    missed: dict[KernelClient, dict[str, _AbsentDestinationBacklog]] = field(default_factory=dict)
    setters: dict[tuple[str, int], Setters] = field(default_factory=lambda: defaultdict(Setters))
    count: int = 0
    back_at: int = NEVER


class AbsentHostEventBuffer:
    def __init__(
        self, router: RouteManager, network: NetworkDriver, missed_cues: MissedCueReporter
    ) -> None:
        self._router = router
        self._network = network
        self._missed_cues = missed_cues
        self._timeline = router.timeline
        self._by_host: dict[str, _AbsentHostBacklog] = {}
        # By source: the host, address and route spec of each absent destination, in one epoch
        self._specs: dict[int, tuple[RouteEpoch, list[tuple[str, str, RouteSpec]]]] = {}
        network.on_host_left = self._begin_outage
        network.on_unsent = self._buffer_unsent
        router.change_hooks.append(self._update)
        router.kernel.context.on_source_released.append(self._release)

    def _watch_sources(self) -> None:
        """Put a stage on every source while a host is away. An idle stage removes itself."""
        for client in self._router.kernel.clients.values():
            stage = functools.partial(self._observe, client) if self._by_host else None
            client.source_stages.set(self, StageRank.OBSERVER, stage)

    def _observe(self, client: KernelClient, event: Event) -> None:
        source, epoch = client.id, client.routes.epoch
        is_past = epoch is not client.context.epochs.current
        has_missed = any(client in outage.missed for outage in self._by_host.values())
        if not (has_missed or self._specs_of(source, epoch) or is_past):
            client.source_stages.remove(self)
        for host, outage in self._by_host.items():
            for address, missed in list(outage.missed.get(client, {}).items()):
                if self._has_route(client, host, address):
                    self._send_missed(host, client, address)  # before this event
                elif event.port in missed.backlogs:
                    missed.backlogs[event.port].follow_release(event.raw)
        for host, address, spec in self._specs_of(source, epoch):
            member = self._router.graph.members.get(address)
            has_route = member and client.routes.has_route_to((host, member.id))
            if not has_route and (timing := spec.timing_of(selector_of(event))):
                surface = surface_of_route(client.surface.as_source, spec.surface)
                self._buffer(host, client, address, event, timing.is_reliable, surface)

    def _release(self, source: int) -> None:
        client = self._router.kernel.clients.get(source)
        for outage in self._by_host.values():
            for missed in outage.missed.get(client, {}).values() if client else ():
                for backlog in missed.backlogs.values():
                    backlog.release()
                if missed.cues:
                    self._end_waiting_notes(missed)

    def supersede(self, messages: list[tuple[str, Event]]) -> None:
        """Forget buffered values that these entry messages of a new epoch replace."""
        senders: dict[tuple[str, int], RouteControllerState] = {}
        for address, event in [each for each in messages if 0xB0 <= each[1].raw[0] < 0xF0]:
            if (place := (address, event.port)) not in senders:
                senders[place] = RouteControllerState(self._setters_of(*place))
            senders[place].follow(event.raw)
        if self._by_host:
            self._watch_sources()

    def _setters_of(self, address: str, port: int) -> Setters | None:
        host, member = host_of(address), self._router.graph.members.get(address)
        if member and (linked := self._network.host.members.get(host)):
            return linked.link.setters_of(member.id, port)
        return self._by_host[host].setters.get((address, port)) if host in self._by_host else None

    def _end_waiting_notes(self, missed: _AbsentDestinationBacklog) -> None:
        held = HeldNotes()
        for event, _ in missed.cues:
            held.follow(event.raw, event.port)
        releases = held.release(self._timeline.now())
        missed.cues.extend(_CueForAbsentHost(each) for each in releases if each.raw[0] < 0xA0)

    # While a host is away

    def _begin_outage(self, left: HostLeftNotice) -> None:
        host, clients = left.host, self._router.kernel.clients
        if not (directory := self._router.graph.directories.get(host)):
            return
        last_seen, earlier = copy.copy(directory), self._by_host.pop(host, None)
        last_seen.members = (earlier.last_seen.members if earlier else {}) | directory.members
        last_seen.connections = directory.connections.copy()
        paths = {member.id: path for path, member in directory.members.items()}
        outage = self._by_host[host] = earlier or _AbsentHostBacklog(last_seen, paths)
        outage.last_seen, outage.paths, outage.back_at = last_seen, paths, NEVER
        for (source, destination, port), backlog in left.missed_states.items():
            client, path = clients.get(source), paths.get(destination)
            if client and path and (missed := self._missed(host, client, f"{host}:{path}")):
                missed.backlogs[port] = backlog
                backlog.share(outage.setters[f"{host}:{path}", port])
        for route, event in left.cues:
            self._buffer_unsent(host, route, event, left.run)
        if len(self._by_host) > MAX_HOSTS:
            self._end_outage(next(iter(self._by_host)))
        self._specs.clear()
        self._watch_sources()

    def _buffer_unsent(
        self, host: str, route: RouteHeader, event: Event, run: int | None = None
    ) -> None:
        """Buffer an event that was on its way to the host when the link ended."""
        outage, client = self._by_host.get(host), self._router.kernel.find(route.source)
        for destination in route.destinations:
            if outage and client and destination in outage.paths:
                address = f"{host}:{outage.paths[destination]}"
                self._buffer(host, client, address, event, route.is_reliable, route.surface, run)
            elif run is None and (route.is_reliable or is_show_cue(event.raw)):
                self._missed_cues.report_on_route(host, route, destination, event)

    def _buffer(
        self, host: str, client: KernelClient, address: str, event: Event,
        is_reliable: bool, surface: int, run: int | None = None,
    ) -> None:  # fmt: skip
        raw, is_cue = event.raw, is_reliable or is_show_cue(event.raw)
        if raw[0] < 0xB0 and not is_cue and not surface:
            return
        missed = self._missed(host, client, address)
        if missed and not is_reliable:  # or it would fire when it is too old
            self._follow(missed, self._by_host[host].setters[address, event.port], event, surface)
        # `send` tells its user that the cue has failed, so it must not fire after all.
        if (
            missed
            and is_cue
            and len(missed.cues) < MAX_WAITING
            and not client.routes.sender.source.is_latched
        ):
            missed.cues.append(_CueForAbsentHost(event, run))
            self._timeline.at(event.date + CUE_TIMEOUT, self._expire, (client, address, missed))
        elif run is None and (is_cue or (is_dump(raw) and not surface)):
            self._missed_cues.report(client.address, address, event)

    def _follow(
        self, missed: _AbsentDestinationBacklog, setters: Setters, event: Event, surface: int
    ) -> None:
        if event.port not in missed.backlogs:
            missed.backlogs[event.port] = OutageMidiStateTracker()
            missed.backlogs[event.port].share(setters)
        missed.backlogs[event.port].follow(event.raw, surface)
        if self._timeline.is_releasing and not surface:
            missed.backlogs[event.port].mark_delivered(event.raw)

    def _missed(
        self, host: str, client: KernelClient, address: str
    ) -> _AbsentDestinationBacklog | None:
        outage = self._by_host[host]
        if address not in outage.missed.get(client, ()):
            if outage.count >= MAX_ROUTES:
                return None
            outage.missed.setdefault(client, {})[address] = _AbsentDestinationBacklog()
            client.source_stages.set(
                self, StageRank.OBSERVER, functools.partial(self._observe, client)
            )
            outage.count += 1
        return outage.missed[client][address]

    def _expire(
        self, what: tuple[KernelClient, str, _AbsentDestinationBacklog], by: int | None = None
    ) -> None:
        client, address, missed = what
        while missed.cues and missed.cues[0].event.date + CUE_TIMEOUT <= (
            by or self._timeline.now()
        ):
            if (cue := missed.cues.popleft()).run is None:  # otherwise the link reports it
                self._missed_cues.report(client.address, address, cue.event)

    def _specs_of(self, source: int, epoch: RouteEpoch) -> list[tuple[str, str, RouteSpec]]:
        known = self._specs.get(source)
        if not known or known[0] is not epoch:
            known = self._specs[source] = epoch, list(self._find_specs(source, epoch))
        return known[1]

    def _find_specs(self, source: int, epoch: RouteEpoch) -> Iterator[tuple[str, str, RouteSpec]]:
        client, resolver = self._router.kernel.clients.get(source), self._router.resolver
        if not client:
            return
        for host, outage in self._by_host.items():
            reach = resolver.absent_reach(client.address, epoch, host, outage.last_seen)
            yield from ((host, address, spec) for address, spec in at_once(reach).items())

    # When it is back

    def _has_route(self, client: KernelClient, host: str, address: str) -> bool:
        member = self._router.graph.members.get(address)
        if not member or not self._network.is_connected(host):
            return False
        return client.routes.has_route_to((host, member.id))

    def _update(self) -> Steps[None]:
        self._specs.clear()
        if self._by_host:
            self._watch_sources()
        for host, outage in list(self._by_host.items()):
            for client in [each for each in outage.missed if not each.is_open]:
                if not any(missed.cues for missed in outage.missed[client].values()):
                    outage.count -= len(outage.missed.pop(client))
            if self._network.is_connected(host):
                self._handle_return(host, outage)
            yield

    def _handle_return(self, host: str, outage: _AbsentHostBacklog) -> None:
        for client, addresses in list(outage.missed.items()):
            for address in [each for each in addresses if each in self._router.graph.members]:
                self._send_missed(host, client, address)
        present = self._router.graph.directories[host].members
        awaited = outage.last_seen.members.items()
        outage.last_seen.members = {
            p: m for p, m in awaited if p not in present or m.role == "folder"
        }
        if all(member.role == "folder" for member in outage.last_seen.members.values()):
            self._end_outage(host)
        elif outage.back_at == NEVER:
            outage.back_at = self._timeline.now()
            self._timeline.at(outage.back_at + _DEVICE_WAIT, self._give_up, (host, outage.back_at))

    def _give_up(self, what: tuple[str, int]) -> None:
        host, back_at = what
        if host in self._by_host and self._by_host[host].back_at == back_at:
            self._end_outage(host)

    def _end_outage(self, host: str) -> None:
        for client, addresses in self._by_host.pop(host).missed.items():
            for address, missed in addresses.items():
                self._expire((client, address, missed), NEVER)
        self._specs.clear()
        self._watch_sources()

    def _send_missed(self, host: str, client: KernelClient, address: str) -> None:
        outage, now = self._by_host[host], self._timeline.now()
        missed = outage.missed[client].pop(address)
        outage.count -= 1
        self._expire((client, address, missed))
        member = self._network.host.members.get(host)
        runs = None, member and member.peer.run
        fresh = [cue for cue in missed.cues if cue.run in runs]
        missed.cues.clear()
        for event, _ in fresh:
            if backlog := missed.backlogs.get(event.port):
                backlog.mark_delivered(event.raw)
        cues = [event for event, run in fresh if run is None]
        backlogs = missed.backlogs.items() if client.is_open else ()
        events = [Event(raw, now, port) for port, each in backlogs for raw in each.messages()]
        for event in cues:
            self._missed_cues.report(client.address, address, event, now - event.date)
        destination = host, self._router.graph.members[address].id
        if (events or cues) and not client.routes.carry_missed(destination, events + cues):
            self._send_without_route(client, destination, events + cues)

    def _send_without_route(
        self, client: KernelClient, destination: tuple[str, int], events: list[Event]
    ) -> None:
        """Send events whose route has ended since they were played."""
        source = RouteSourceInfo(
            client.id, False, client.outcomes, surface=client.surface.as_source
        )
        host, ids = destination[0], (destination[1],)
        for event in events:
            reliable = source._replace(is_reliable=True)
            self._network.make_sink(reliable, host, ids, event.port, "")([event])
        self._network.end(source, destination, self._timeline.now(), True, [""])
