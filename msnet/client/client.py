"""The asyncio client."""

from __future__ import annotations

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Literal, Self

from msnet import ipc
from msnet.client.attachment import Attachment
from msnet.client.clocks import SteadyClock, TapeClock
from msnet.client.line import GONE
from msnet.client.shared_state import SharedState
from msnet.errors import MsnetError, NodeGone, QueueFull
from msnet.kernel.timeline import STALL, Task, Timeline, check_date, run_task
from msnet.model.change import Change
from msnet.model.filter import Filter
from msnet.node.embedded import Node, find_node
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go, starts_note
from msnet_protocol.midi.kinds import is_well_formed
from msnet_protocol.midi.tape import FREEWHEEL

MAX_UNREAD_EVENTS = 100_000
MAX_DEFERRED_TASKS = 100_000

log = logging.getLogger("msnet")


class Client:
    """A client of the studio, open inside `async with`. Dates are in microseconds.

    With `timeline="smpte"`, dates are positions of the tape whose time code the node follows.
    With `plain=True`, it receives MIDI 1.0 messages only: a note with a duration comes as a
    note-on and a note-off.
    """

    def __init__(
        self,
        name: str,
        *,
        node: str | Node | None = None,
        timeline: Literal["steady", "smpte"] = "steady",
        plain: bool = False,
    ) -> None:
        if timeline not in ("steady", "smpte"):
            raise ValueError(f'timeline is "steady" or "smpte", not {timeline!r}')
        self.address = name
        self._node = node
        self._clock_class = TapeClock if timeline == "smpte" else SteadyClock
        self._opening: dict[str, Any] = {"name": name, "wants_bytes": plain}
        self._id = 0
        self._is_closed = self._has_lost_node = False
        self._refusal: str | None = None
        self._inbox: deque[Event] = deque()
        self._has_news = asyncio.Event()
        self._deferred: deque[Task] = deque()
        self._held_for_tape = 0
        self._receive_alarm: Callable[[Event], object] | None = None
        self._context_alarm: Callable[[Change], object] | None = None
        self._intercept: Callable[[Event], bool] = lambda event: False

    async def __aenter__(self) -> Self:
        self._attachment = await Attachment.open(*find_node(self._node), self._take)
        self._clock = self._clock_class(self._attachment.now, self._attachment.clock_offset)
        self._timeline = Timeline(self._clock.now, self._clock.open_alarm)
        try:
            if isinstance(self._clock, TapeClock):
                await self._attachment.call("watch_tape")
            opened = await self._attachment.call("open_client", **self._opening)
            await self._attachment.call("watch_changes")
        except BaseException:
            await self.close()
            raise
        self._id, self.address = opened["id"], opened["address"]
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Leave now. Sounding notes are released; what is dated later is dropped (see `drain`)."""
        if self._is_closed:
            return
        self._is_closed = True
        self._has_news.set()
        self._timeline.close()
        try:
            if self._id and not self._has_lost_node:
                await self._attachment.call("close_client", client=self._id)
        except NodeGone:
            pass
        finally:
            self._attachment.close()

    # Sending

    def now(self) -> int:
        self._check_open()
        return self._clock.now()

    def send(self, event: Event, at: int | None = None) -> None:
        """Send an event at a date: `at`, or else its own, or else now."""
        self._send([event], at)

    def play(self, sequence: Iterable[Event], at: int | None = None) -> None:
        """Send events whose dates count from `at`, or from now."""
        start = self.now() if at is None else at
        self._send(
            [Event(event.raw, start + event.date or 1, event.port) for event in sequence], None
        )

    async def drain(self) -> None:
        """Wait until all that was sent has been delivered."""
        while self._held_for_tape and not self._is_closed and not self._has_lost_node:
            await asyncio.sleep(0.01)
        await self._call("drain", client=self._id)
        self._check_open()

    # Receiving

    async def receive(self) -> Event:
        while not self._inbox:
            self._check_open()
            self._has_news.clear()
            await self._has_news.wait()
        return self._inbox.popleft()

    def poll(self) -> Event | None:
        """The next event if one has come, without waiting."""
        return self._inbox.popleft() if self._inbox else None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        try:
            return await self.receive()
        except MsnetError:
            if self._is_closed:
                raise StopAsyncIteration from None
            raise

    def on_receive(self, alarm: Callable[[Event], object] | None) -> None:
        """Have each event handed to `alarm` as it comes, instead of queued for `receive`."""
        self._receive_alarm = alarm
        while alarm and self._inbox:
            _ring(alarm, self._inbox.popleft())

    def on_change(self, alarm: Callable[[Change], object] | None) -> None:
        """Have `alarm` called when a host, client, port, folder or connection comes or goes."""
        self._context_alarm = alarm

    async def set_filter(
        self,
        *,
        kinds: Iterable[str] | None = None,
        channels: Iterable[int] | None = None,
        ports: Iterable[int] | None = None,
    ) -> None:
        await self._call("set_filter", client=self._id, filter=Filter.of(kinds, channels, ports))

    # Tasks

    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        """A real-time task: call `function` at `date`, never before."""
        self._check_open()
        return self._timeline.call_at(date, function, *arguments)

    def defer_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        """A deferred task: from `date` on, it waits for `run_deferred`."""
        if len(self._deferred) >= MAX_DEFERRED_TASKS:
            raise QueueFull(f"{MAX_DEFERRED_TASKS} tasks wait, the limit. Call run_deferred().")
        task = Task(date, function, arguments)
        self.call_at(date, self._deferred.append, task)
        return task

    def run_deferred(self) -> None:
        for _ in range(len(self._deferred)):
            run_task(self._deferred.popleft())

    # The studio

    async def connect(
        self,
        source: str,
        destination: str,
        *,
        delay: int | Literal["network"] = 0,
        kinds: Iterable[str] | None = None,
        channels: Iterable[int] | None = None,
        ports: Iterable[int] | None = None,
        allow_feedback: bool = False,
    ) -> None:
        """Make a stored connection, as `msnet connect` does."""
        await self._call(
            "connect", source=source, destination=destination, delay_us=delay,
            filter=Filter.of(kinds, channels, ports), allow_feedback=allow_feedback,
        )  # fmt: skip

    async def disconnect(self, source: str, destination: str) -> None:
        await self._call("disconnect", source=source, destination=destination)

    async def play_to(self, address: str) -> None:
        """Connect this client's output to an address, for as long as the client is open."""
        await self._call("tap", client=self._id, address=address, is_output=True)

    async def listen_to(self, address: str) -> None:
        """Connect an address to this client's input, for as long as the client is open."""
        await self._call("tap", client=self._id, address=address, is_output=False)

    async def share_state(
        self,
        signature: str,
        dump: Callable[[], bytes],
        restore: Callable[[bytes], object],
        quit: Callable[[], object] | None = None,
    ) -> None:
        """Take part in `msnet studio`. Without `quit`, being asked to quit closes the client."""

        def close_soon() -> None:
            self._closing = asyncio.create_task(self.close())

        self._intercept = SharedState(signature, dump, restore, quit or close_soon, self.send).take
        await self._call("set_signature", client=self._id, signature=signature)

    async def clients(self) -> list[str]:
        """The address of each client of the studio."""
        return [client["address"] for client in (await self._call("list"))["clients"]]

    async def _call(self, command: str, **arguments: Any) -> Any:
        self._check_open()
        return await self._attachment.call(command, **arguments)

    def _check_open(self) -> None:
        if self._is_closed or not self._id:
            raise MsnetError(f"the client {self.address} is not open. Use it inside `with`.")
        if self._has_lost_node:
            raise NodeGone(GONE)
        if self._refusal:
            refusal, self._refusal = self._refusal, None
            raise QueueFull(refusal)

    def _send(self, events: list[Event], at: int | None) -> None:
        now = self.now()
        for event in events:
            if not isinstance(event, Event):
                raise TypeError(f"{event!r} is not an Event. Make one with Event.from_bytes.")
            if not is_well_formed(event.raw) or not 0 <= event.port <= 255:
                Event.from_bytes(event.raw, port=event.port)  # it raises, naming the fault
            check_date(event.date or now if at is None else at, now)
        if at is not None:
            events = [Event(event.raw, at or 1, event.port) for event in events]
        if not isinstance(self._clock, TapeClock):
            # An event that was kept and is sent again means now: the node would find it stale.
            fresh = [
                Event(e.raw, now, e.port) if 0 != e.date < now - STALL // 2 else e for e in events
            ]
            self._attachment.send(self._id, fresh)
            return
        for event in events:
            if event.date and event.date != now:
                self._timeline.call_at(event.date, self._send_from_tape, event)
                self._held_for_tape += 1
            else:
                self._attachment.send(self._id, [Event(event.raw, 0, event.port)])

    def _send_from_tape(self, event: Event) -> None:
        self._held_for_tape -= 1
        was_skipped = self._clock.now() - event.date > FREEWHEEL  # the tape was wound past it
        if not (was_skipped and starts_note(event.raw)):
            self._attachment.send(self._id, [Event(event.raw, 0, event.port)])

    def _take(self, message: ipc.Message | None) -> None:
        match message:
            case ipc.Events(_, events):
                for event in events:
                    self._take_event(event)
            case ipc.Changed(changes) if self._context_alarm:
                for change in changes:
                    _ring(self._context_alarm, change)
            case ipc.TapeMoved(tape) if isinstance(self._clock, TapeClock):
                self._clock.move(tape)
            case ipc.Overflow(text, True):
                self._refusal = text
            case ipc.Overflow(text, False):
                log.warning("%s: %s", self.address, text)
            case None:
                self._has_lost_node = True
        self._has_news.set()

    def _take_event(self, event: Event) -> None:
        if isinstance(self._clock, TapeClock):
            event = Event(event.raw, self._clock.tape.position_at(event.date), event.port)
        if self._intercept(event):
            return
        if self._receive_alarm:
            _ring(self._receive_alarm, event)
        elif len(self._inbox) < MAX_UNREAD_EVENTS * (1 + lets_go(event.raw)):
            self._inbox.append(event)
            if len(self._inbox) == MAX_UNREAD_EVENTS:
                log.warning("%s has %d unread events, the limit", self.address, MAX_UNREAD_EVENTS)


def _ring(alarm: Callable[[Any], object], argument: object) -> None:
    try:
        alarm(argument)
    except Exception:
        log.exception("an alarm failed")
