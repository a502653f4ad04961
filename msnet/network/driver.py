"""The network driver: joins this kernel and its router to those of the other hosts."""

import logging
from collections import defaultdict
from collections.abc import Callable
from random import Random

import msgspec

from msnet.errors import MsnetError
from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.event_context import REPLY_BUDGET, EventContext
from msnet.kernel.route_transport import EventSink, RouteSourceInfo
from msnet.loops import trace_codec
from msnet.loops.trace import current_trace
from msnet.model.directory import ClientDirectoryDelta, Endpoint, HostClientDirectory
from msnet.model.nearby import NearbyNonMemberReport
from msnet.model.steps import Steps
from msnet.routing.peer_directory import read_change, read_whole
from msnet.routing.router import RouteManager
from msnet_netdriver.endpoint import HostProtocolRunner
from msnet_netdriver.timer import ClockAndTimerFactory
from msnet_netdriver.transport import PacketTransport
from msnet_protocol.lan import notices
from msnet_protocol.lan.notices import DeliveryOutcome
from msnet_protocol.lan.records import PacketRecord
from msnet_protocol.lan.settings import HostProtocolSettings
from msnet_protocol.lan.wire import MAX_DESTINATIONS, NODE, PacketRecordType, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import starts_note
from msnet_protocol.units import NEVER

MAX_QUEUED_STEPS = 4096  # beyond it, a directory is not queued, but fetched again later
_MAX_DELTA_ENTRIES = 64  # entries

log = logging.getLogger(__name__)


class _HostSession:
    """The time from a host's joining to its leaving. Its client ids hold only for that long."""

    def __init__(self) -> None:
        self.is_over = False
        self.run = 0  # of the host, once it is over
        self.announced_epochs: dict[str, RouteEpoch] = {}  # the latest, by profile


class NetworkDriver:
    def __init__(
        self,
        router: RouteManager,
        settings: HostProtocolSettings,
        transport: PacketTransport,
        clock: ClockAndTimerFactory,
        random: Random,
    ) -> None:
        self.refused_directories: dict[str, str] = {}  # the reason, by host
        self.on_private: Callable[[str, Event], None] = lambda host, event: None
        self.on_announcement: Callable[[bytes], None] = lambda payload: None
        self.on_heartbeat: Callable[[Endpoint, int, int], None] = lambda source, date, kind: None
        self.on_host_left: Callable[[notices.HostLeftNotice], None] = lambda notice: None
        self.on_missed: Callable[[notices.CueMissedNotice], None] = lambda notice: None
        self.on_unsent: Callable[[str, RouteHeader, Event], None] = lambda host, route, event: None
        self.transport = transport
        self._router = router
        self._kernel = router.kernel
        self._is_poll_scheduled = False
        self._traces = trace_codec.PendingFeedbackTraces()
        self._sessions = defaultdict[str, _HostSession](_HostSession)  # by host
        self._endpoint = HostProtocolRunner(settings, transport, clock, random, self._on_notices)
        self.host = self._endpoint.host
        self.wake = self._endpoint.wake
        self.change_studio = self._endpoint.change_studio
        self._kernel.gateway = self
        router.on_committed = self._publish
        router.graph.nearby = self.nearby
        self.host.publish_directory(None, router.own.encode)

    # Delivery

    def make_sink(
        self, source: RouteSourceInfo, host: str, ids: tuple[int, ...], port: int, profile: str
    ) -> EventSink:
        routes = self._routes_of(source, host, ids, port, profile)
        on_outcome = (
            (lambda outcome: source.outcomes.update([outcome])) if source.is_latched else None
        )
        send, timeline = self.host.send, self._kernel.timeline
        session = self._sessions[host]

        def carry(events: list[Event]) -> None:
            if session.is_over:
                for event in events:
                    carry_after_leaving(event)
                return
            context = timeline.event_context
            for route in routes:
                if context and context.is_release:
                    if route.surface:
                        continue
                    route = route._replace(is_release=True)
                if context and context.trace:
                    self._send_trace(host, route, events[0], profile)
                if send(host, route, events, on_outcome, profile):
                    self._schedule_poll()

        def carry_after_leaving(event: Event) -> None:
            if self._is_back(host, session) and not starts_note(event.raw):
                self.make_sink(source, host, ids, port, profile)([event])  # delayed past the outage
            elif on_outcome:
                on_outcome(DeliveryOutcome.REFUSED)
            else:
                for route in routes:
                    self.on_unsent(host, route, event)

        return carry

    def _send_trace(self, host: str, route: RouteHeader, event: Event, profile: str) -> None:
        if trace := current_trace(self._kernel.timeline):
            encoded = trace_codec.encode(trace, event, self.delay_to(host, profile))
            record = PacketRecord(PacketRecordType.TRACE, event.date, route, encoded)
            self.host.send_control_record(host, record, profile)

    def _is_back(self, host: str, session: _HostSession) -> bool:
        """Return whether the host is back without a restart, so that its ids still hold."""
        member = self.host.members.get(host)
        return member is not None and member.peer.run == session.run and self.is_connected(host)

    def end(
        self,
        source: RouteSourceInfo,
        destination: Endpoint,
        date: int,
        is_cut: bool,
        profiles: list[str],
    ) -> None:
        host, client_id = destination
        route = RouteHeader(source.id, (client_id,), 0, source.is_latched)
        if source.leaves_held:
            for profile in profiles:
                self.host.send_control_record(
                    host, PacketRecord(PacketRecordType.LEAVE, date, route, b""), profile
                )
        self.host.end(host, route, date, is_cut, profiles)
        self.wake()

    def send_private(
        self, host: str, event: Event, on_outcome: Callable[[DeliveryOutcome], None]
    ) -> None:
        """Send an event from this node to another, at once and acknowledged."""
        self.host.send(host, RouteHeader(NODE, (NODE,)), [event], on_outcome)
        self.wake()

    def announce_epoch(self, host: str, profile: str = "direct") -> None:
        """Announce the epoch that has just begun to a host, once for each profile."""
        epoch, now = self._kernel.context.epochs.current, self._kernel.timeline.now()
        announced = self._sessions[host].announced_epochs
        if announced.get(profile) is not epoch and (payloads := epoch.announcements(now)):
            announced[profile] = epoch
            for payload in payloads:
                record = PacketRecord(PacketRecordType.CUE, now, RouteHeader(NODE, ()), payload)
                is_urgent = profile == "direct" and payload is payloads[-1]
                self.host.send_control_record(host, record, profile, is_urgent)
            self._schedule_poll()

    def send_heartbeat(self, host: str, profile: str, source_id: int, kind: int) -> None:
        """Report that a source is alive, and that all it has played so far has been sent."""
        now, route = self._kernel.timeline.now(), RouteHeader(source_id, ())
        record = PacketRecord(PacketRecordType.BEAT, now, route, bytes([kind]))
        self.host.send_control_record(host, record, profile, is_urgent=True)
        self._schedule_poll()

    def _routes_of(
        self, source: RouteSourceInfo, host: str, ids: tuple[int, ...], port: int, profile: str
    ) -> list[RouteHeader]:
        if epoch := source.epoch:  # the scene change must precede its first event, on any profile
            self.announce_epoch(host, profile)
        return [
            RouteHeader(
                source.id,
                ids[start : start + MAX_DESTINATIONS],
                port,
                source.is_latched,
                epoch,
                False,
                source.is_reliable,
                int(source.surface),
            )
            for start in range(0, len(ids), MAX_DESTINATIONS)
        ]

    # What is known of the other hosts

    def nearby(self) -> list[NearbyNonMemberReport]:
        return [
            NearbyNonMemberReport(*each) for each in self.host.nearby(self._kernel.timeline.now())
        ]

    def heard_at(self, host: str) -> int:
        member = self.host.members.get(host)
        return member.peer.heard_at if member else -NEVER

    def is_connected(self, host: str) -> bool:
        """Return whether routes to the host can be made, and will deliver."""
        return host in self._router.graph.directories and not self._sessions[host].is_over

    def is_busy_with(self, source_id: int) -> bool:
        return self.host.is_busy_with(source_id)

    def delay_to(self, host: str, profile: str) -> int:
        member = self.host.members.get(host)
        return member.link.sender(profile).next_delay(self._kernel.timeline.now()) if member else 0

    def grouping_to(self, host: str, profile: str) -> int | None:
        member = self.host.members.get(host)
        return member.link.sender(profile).span if member else None

    def close(self) -> None:
        self._router.on_committed = lambda delta: None
        self._endpoint.close()

    def _publish(self, delta: ClientDirectoryDelta) -> None:
        is_small = len(delta) <= _MAX_DELTA_ENTRIES
        change = msgspec.msgpack.encode(delta) if is_small else None
        self.host.publish_directory(change, self._router.own.encode)
        self.wake()

    def _schedule_poll(self) -> None:
        if not self._is_poll_scheduled:
            self._is_poll_scheduled = True
            self._kernel.timeline.after_turn(self._poll)

    def _poll(self) -> None:
        self._is_poll_scheduled = False
        self._endpoint.poll()

    def _on_notices(self, received: list[notices.Notice]) -> None:
        self._kernel.timeline.turn(self._handle_notices, received, len(received) == 1)

    def _handle_notices(self, received: list[notices.Notice]) -> None:
        for notice in received:
            if isinstance(notice, notices.EventsArrivedNotice) and notice.route.source != NODE:
                self._play(notice.host, notice.route, notice.events)
            else:
                self._handle_notice(notice)

    def _handle_notice(self, notice: notices.Notice) -> None:
        match notice:
            case notices.EventsArrivedNotice(host, _, events):
                self.on_private(host, events[0])
            case notices.ControlRecordArrivedNotice(
                PacketRecordType.TRACE, host, route, date, trace
            ):
                self._traces.add(host, route.source, date, trace)
            case notices.ControlRecordArrivedNotice(PacketRecordType.CUE, payload=payload):
                self.on_announcement(payload)
            case notices.ControlRecordArrivedNotice(
                PacketRecordType.BEAT, host, route, date, payload
            ):
                self.on_heartbeat((host, route.source), date, int.from_bytes(payload[:1]))
            case notices.ControlRecordArrivedNotice(PacketRecordType.LEAVE, host, route, date):
                self._kernel.latch_at(date, (host, route.source), route.destinations)
            case notices.RouteEndedNotice(host, route, date, is_cut):
                self._kernel.end_at(date, (host, route.source), route.destinations, is_cut)
            case notices.DirectoryReplacedNotice(host, directory):
                self._queue_directory(host, self._apply_directory(host, directory, is_whole=True))
            case notices.DirectoryChangedNotice(host, change):
                self._queue_directory(host, self._apply_directory(host, change, is_whole=False))
            case notices.CueMissedNotice():
                self.on_missed(notice)
            case notices.HostLeftNotice(host, date):
                log.info("%s has left", host)
                self.on_host_left(notice)
                self._kernel.cut_host_at(date, host)
                self._sessions[host].is_over, self._sessions[host].run = True, notice.run
                self._router.steps.add(self._forget(host))

    def _play(self, host: str, route: RouteHeader, events: list[Event]) -> None:
        source = host, route.source
        member = self._router.graph.member_by_id(host, route.source)
        # A component's event gets no new free answers, or a loop would gain more on each host.
        reply_budget = 0 if member and member.role == "component" else REPLY_BUDGET
        facts = route.latched, route.surface, member is not None and member.looks_ahead
        if self._traces.count and (trace := self._traces.take(host, route.source, events[0])):
            traced = EventContext.fresh(reply_budget, trace, route.epoch, route.is_release)
            self._kernel.play(source, route.destinations, events[:1], traced, *facts)
            events = events[1:]
        is_plain = reply_budget and not route.epoch and not route.is_release
        context = (
            None
            if is_plain
            else EventContext.fresh(reply_budget, None, route.epoch, route.is_release)
        )
        self._kernel.play(source, route.destinations, events, context, *facts)

    def _queue_directory(self, host: str, steps: Steps[None]) -> None:
        if len(self._router.steps) < MAX_QUEUED_STEPS:
            self._router.steps.add(steps)
        else:
            self.host.refetch_directory(host)

    def _apply_directory(self, host: str, encoded: bytes, is_whole: bool) -> Steps[None]:
        if not is_whole and host in self.refused_directories:
            self.host.refetch_directory(host)  # the change may have made it valid
            return
        known = self._router.graph.directories.get(host)
        read = read_whole if is_whole else read_change
        try:
            delta = yield from read(host, encoded, known or HostClientDirectory())
        except MsnetError as error:
            self.host.refused["bad_directory"] += 1
            self.refused_directories[host] = str(error)
            log.warning("the directory of %s is refused: %s", host, error)
            return
        self.refused_directories.pop(host, None)
        if not known:
            log.info("%s has joined", host)
        yield from self._router.follow(host, delta)

    def _forget(self, host: str) -> Steps[None]:
        yield from self._router.forget_host(host)
        self.refused_directories.pop(host, None)
        self._sessions.pop(host, None)
