"""A client of the kernel: one input, one output, and a name."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from msnet.errors import QueueFull
from msnet.kernel.active_sensing import ACTIVE_SENSING, ActiveSensingWatchdog
from msnet.kernel.batcher import MIN_GROUPING, EventBatcher
from msnet.kernel.context import KernelSharedState
from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.event_context import EventContext
from msnet.kernel.far_queue import FarFutureEventQueue
from msnet.kernel.merger import DestinationMerger
from msnet.kernel.route_transport import RouteSourceInfo, RouteTransport
from msnet.kernel.source_routes import RouteSpecs, SourceRoutes
from msnet.kernel.stages import EventStageChain
from msnet.kernel.surface import ControlSurfaceDetector
from msnet.kernel.timeline import MAX_LEAD, NEAR, Task, check_date, run_task
from msnet.model.directory import ClientOrFolderEntry
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message, starts_note
from msnet_protocol.units import NEVER

MAX_PENDING_BYTES = 128 * 2**20  # sent by one client, and not yet due
_SENSING_ROLES = ("device", "port", "bridge", "program")  # other roles only relay or replay an FE


def ignore(event: Event) -> None:
    pass


class KernelClient:
    """A sender and receiver of events, made by `EventRoutingKernel.open`.

    `receive` is its callback.
    """

    def __init__(
        self,
        host: str,
        member: ClientOrFolderEntry,
        context: KernelSharedState,
        transport: RouteTransport,
        receive: Callable[[Event], None],
        on_close: Callable[["KernelClient"], None],
        wants_bytes: bool,
        is_latched: bool,
    ) -> None:
        self.id = member.id
        self.member = member
        self.opened_path = member.path  # which stays if it is moved
        self.address = f"{host}:{member.path}"
        self.context = context
        self.timeline = context.timeline
        self.surface = ControlSurfaceDetector(is_relay=member.role == "component")
        self.input = DestinationMerger(
            self.address, context, receive, wants_bytes, (host, self.id), self.surface
        )
        self.outcomes: Counter[str] = Counter()
        self._batcher = EventBatcher(self.timeline, self._dispatch, self._dispatch_run)
        source = RouteSourceInfo(self.id, is_latched, self.outcomes)
        self.routes = SourceRoutes(
            host, source, context, transport, before_change=self._batcher.flush
        )
        self.surface.holds_notes = lambda: self.routes.holds_notes() or self.input.holds_notes()
        self.surface.on_change.append(lambda: self.routes.set_surface(self.surface.as_source))
        self.surface.set(member.surface)
        self.sensing = ActiveSensingWatchdog(self.timeline, self.cut)
        self.is_open = True
        self.events_sent = self.pending_bytes = 0
        self.drained_at, self.last_drop_at = self.timeline.now(), -NEVER
        self.send_stages, self.source_stages = EventStageChain(), EventStageChain()
        self.on_cut: Callable[[], None] = lambda: None
        self.on_leaving: Callable[[], None] | None = None  # before its routes end
        self.specs_in: Callable[[RouteEpoch], RouteSpecs] = lambda epoch: self.routes.specs
        self._host = host
        self._on_close = on_close
        self._far_queue = FarFutureEventQueue(self.timeline)
        self._is_component = member.role == "component"
        self._on_due = self._dispatch_fairly if self._is_component else self._dispatch

    def receive(self, event: Event) -> None:
        """Call the receiver directly, bypassing all routes and stages."""
        self.input.receiver(event)

    def send(self, event: Event) -> None:
        """Have the event delivered at its date, to whatever is connected then."""
        timeline, now = self.timeline, self.timeline.now()
        if not event.date:
            event = Event(event.raw, now, event.port)
        elif abs(event.date - now) > MAX_LEAD:
            check_date(event.date, now)
        if self.pending_bytes > MAX_PENDING_BYTES or not timeline.has_room():
            self._check_room_for(event, now)
        self.pending_bytes += len(event.raw)
        self._mark_unbatched(event.date)
        event_context = timeline.event_context
        if self._is_component:
            timeline.event_context = event_context or EventContext.fresh()
        if self.send_stages:
            self.send_stages.observe(event)
        self._far_queue.at(event.date, self._on_due, event, now)
        timeline.event_context = event_context

    def send_all(self, events: list[Event], on_refusal: Callable[[Exception], None]) -> None:
        """Send each event. The fast path takes those that are dated, in order and due soon."""
        now = self.timeline.now()
        size, date = 0, now - NEAR
        for event in events:
            if event.date < date or not event.date:
                break
            size, date = size + len(event.raw), event.date
        else:
            has_room = self.pending_bytes <= MAX_PENDING_BYTES and self.timeline.has_room()
            is_plain = not self._is_component and not self.send_stages
            if events and has_room and is_plain and self._far_queue.is_near(date, now):
                self.pending_bytes += size
                if len(events) > 1 and self._batcher.accepts(events, now) and self._may_batch():
                    self._batcher.add(events)
                else:
                    self._mark_unbatched(date)
                    self.timeline.at_their_dates(events, self._on_due)
                return
        for event in events:
            try:
                self.send(event)
            except (QueueFull, ValueError) as refusal:
                on_refusal(refusal)

    def send_early(self, events: list[Event]) -> bool:
        """Send events that are played but dated just ahead, and return whether they were sent.

        This works only if all routes lead to other hosts, which then keep the dates.
        """
        must_wait = (
            self.pending_bytes or not self.context.allows_early_sending or self._is_observed()
        )
        if must_wait or self.routes.min_grouping() is None:
            return False
        for event in events:
            self.routes.sender.sent_ahead_to = event.date
            self.send_now(event)
        return True

    def send_ahead(self, event: Event) -> None:
        """Hand a generator's event to its routes now. Each of them keeps it until it is due."""
        timeline, event_context = self.timeline, self.timeline.event_context
        self.pending_bytes += len(event.raw)
        timeline.event_context = event_context or EventContext.fresh()
        self.send_stages.observe(event)
        timeline.at(min(event.date, timeline.now()), self._on_due, event)
        timeline.event_context = event_context

    def send_now(self, event: Event) -> None:
        """Dispatch an event at once, whatever its date, ahead of all that is pending."""
        self.pending_bytes += len(event.raw)
        self._dispatch(event)

    def call_at(
        self, date: int, function: Callable[..., object], *arguments: Any, keeps_epoch: bool = False
    ) -> Task:
        """Schedule a task that ends with the client."""
        # Unless `keeps_epoch`, it runs in the epoch that is current at its date.
        now = self.timeline.now()
        check_date(date, now)
        self.timeline.check_room(is_urgent=date - now < NEAR)
        task, event_context = Task(date, function, arguments), self.timeline.event_context
        if event_context and not keeps_epoch:
            self.timeline.event_context = event_context.with_epoch(0)
        self._far_queue.at(date, self._run_if_open, task, now)
        self.timeline.event_context = event_context
        return task

    def call_soon(self, function: Callable[[], object]) -> None:
        """Schedule a call after the events already due, even if the scheduler is full."""
        now = self.timeline.now()
        self.timeline.at(now, self._run_if_open, Task(now, function, ()))

    def cut(self) -> None:
        """Release all that the client holds, as if it had gone. It stays open, and may play on."""
        if self.is_open:
            self.routes.release_held()
            self.on_cut()

    def enter(self, epoch: RouteEpoch, specs: RouteSpecs) -> None:
        """Switch to an epoch's routes now, without waiting for an event of that epoch."""
        self._batcher.flush()
        self.routes.enter(epoch, specs)

    def count_dropped(self, reason: str) -> None:
        """Count a delivered event that could not be passed to the program or device."""
        self.context.dropped[reason] += 1
        self.last_drop_at = self.timeline.now()

    def set_entry(self, member: ClientOrFolderEntry) -> None:
        """Take over a changed directory entry."""
        self.member, self.input.clock_offset = member, member.clock_offset
        self.surface.set(member.surface)
        self.address = self.input.name = f"{self._host}:{member.path}"

    def stop_receiving(self) -> None:
        """Drop all that its routes bring from now on."""
        self.input.set_receiver(ignore)

    def close(self, is_cut: bool = True) -> None:
        """Close at once, and discard what is pending. Wheels are centred only if `is_cut`."""
        if not self.is_open:
            return
        self._batcher.flush()
        self.input.silence()
        self.is_open = False
        self.input.set_receiver(self._mark_missed)
        if is_cut:  # it may not have read what it was given
            self.last_drop_at = self.timeline.now()
        if self.on_leaving:
            self.on_leaving()
        self.routes.close(is_cut)
        self.context.cleanup.add(self._far_queue.discard())
        self._on_close(self)

    def _mark_missed(self, event: Event) -> None:
        self.last_drop_at = self.timeline.now()

    def _check_room_for(self, event: Event, now: int) -> None:
        is_near, is_release = event.date - now < NEAR, is_release_message(event.raw)
        if is_near and is_release:
            return
        self.timeline.check_room(is_urgent=is_near or is_release)
        if self.pending_bytes > MAX_PENDING_BYTES and not is_release:
            raise QueueFull(
                f"{self.address} has {MAX_PENDING_BYTES} bytes pending, the limit. "
                "Send less far ahead."
            )

    def _run_if_open(self, task: Task) -> None:
        if self.is_open:
            self._mark_unbatched(-NEVER)
            run_task(task)

    def _mark_unbatched(self, date: int) -> None:
        """Flush the batch, so that an unbatched event or task keeps its place in the order."""
        if self._batcher.events:
            self._batcher.flush()
        if date > self._batcher.not_before:
            self._batcher.not_before = date

    def _is_observed(self) -> bool:
        """Return whether something on this host must see each event at its date."""
        hooks = self.source_stages or self.send_stages or self.on_leaving
        is_behind = self.routes.epoch is not self.context.epochs.current
        return bool(hooks or is_behind)

    def _may_batch(self) -> bool:
        is_grouped = (self.routes.min_grouping() or 0) >= MIN_GROUPING
        return is_grouped and not self._is_observed() and not self.sensing.is_armed

    def _dispatch_run(self, events: list[Event]) -> None:
        joined = b"".join([event.raw for event in events])
        is_fresh = events[0].date >= self.timeline.stale_before
        is_usual = is_fresh and self.surface.watched_statuses.isdisjoint(joined)
        if is_usual and self._may_batch() and self.routes.have_one_plan(events, joined):
            self.pending_bytes -= len(joined)
            self.events_sent += len(events)
            self.routes.dispatch(events)
            return
        for event in events:
            self._dispatch(event)
        if not self._may_batch():
            self._batcher.flush()

    def _dispatch_fairly(self, event: Event) -> None:
        if not self.context.fair_queue.submit(self._dispatch, event):
            self.pending_bytes -= len(event.raw)

    def _dispatch(self, event: Event) -> None:
        context, raw = self.context, event.raw
        self.pending_bytes -= len(raw)
        if not self.is_open:
            return
        if raw[0] in self.surface.watched_statuses:
            self.surface.follow_sent(raw)
        if event.date < self.timeline.stale_before and starts_note(raw):
            context.dropped["stale"] += not self.routes.dispatch_late(event)
            return
        self.events_sent += 1
        if self.sensing.is_armed:
            self.sensing.record_activity()
        if raw[0] >= 0xF0:
            if raw[0] == ACTIVE_SENSING and self.member.role in _SENSING_ROLES:
                self.sensing.arm()
            context.time_code.follow(event, (self._host, self.id))
        if self.source_stages and self.source_stages.takes(event):
            return
        if context.epochs.have_begun:
            self._enter_epoch_of(event)
        if self.source_stages:
            self.source_stages.observe(event)
        self.routes.dispatch([event])

    def _enter_epoch_of(self, event: Event) -> None:
        epochs = self.context.epochs
        if self._is_component:
            self._enter(epochs.of(self.timeline.event_context))
        elif self.routes.epoch is not epochs.current:
            self._enter(epochs.at(event.date, earliest=self.routes.epoch))

    def _enter(self, epoch: RouteEpoch) -> None:
        if self.routes.epoch is not epoch:
            self.routes.enter(epoch, self.specs_in(epoch))
