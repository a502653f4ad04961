"""The asyncio client."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Iterable
from typing import Any, Literal, Self, TypeVar

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.client.clocks import SteadyClock, TimeCodeFollowingClock
from msnet.client.core import ClientEventDispatcher, log
from msnet.client.finding import NodeWithName, find_node
from msnet.client.shared_state import SaveRestoreResponder
from msnet.client.subscriptions import RECONNECT_SECONDS, RequestsToReplay
from msnet.control import frames
from msnet.control.request import ControlRequest
from msnet.control.requests.clients import (
    CloseClientRequest,
    DrainOutputRequest,
    OpenClientRequest,
    OpenTapRequest,
    SetClientSignatureRequest,
    SetEventFilterRequest,
    WatchStudioChangesRequest,
    WatchTimeCodeRequest,
)
from msnet.control.requests.components import (
    ComponentSettingsRequest,
    StartComponentRequest,
    StopComponentRequest,
)
from msnet.control.requests.patching import ConnectRequest, DisconnectRequest
from msnet.control.requests.status import ListStudioRequest, PingRequest
from msnet.errors import MsnetError, NodeGone, raise_problems
from msnet.kernel.timeline import Task
from msnet.model.change import Change
from msnet.model.filter import EventFilter
from msnet.model.tables import Value
from msnet.show.history.requests import HistoryEntry, ListHistoryRequest, UndoRequest
from msnet.show.scenes.requests import GoToSceneRequest
from msnet_protocol.midi.event import Event, in_range
from msnet_protocol.midi.held import HeldNotes

R = TypeVar("R")


def is_interruption(exception: tuple[object, ...]) -> bool:
    """Return whether a `with` block ended by an error, from the arguments of its `__exit__`."""
    return bool(exception) and exception[0] not in (None, SystemExit, GeneratorExit)


class Client:
    """A client of the studio, open inside `async with`. Dates are in microseconds.

    With `timeline="smpte"`, dates are positions of the tape whose time code the node follows.
    With `plain=True`, it receives MIDI 1.0 messages only: a note with a duration comes as a
    note-on and a note-off. With `reconnect=True`, it waits for its node, and outlives a restart.
    """

    def __init__(
        self,
        name: str,
        *,
        node: str | NodeWithName | None = None,
        timeline: Literal["steady", "smpte"] = "steady",
        plain: bool = False,
        reconnect: bool = False,
    ) -> None:
        if timeline not in ("steady", "smpte"):
            raise ValueError(f'timeline is "steady" or "smpte", not {timeline!r}')
        self.address = name
        self._core = ClientEventDispatcher(name)
        self._node = node
        self._clock_class = TimeCodeFollowingClock if timeline == "smpte" else SteadyClock
        self._open_request = OpenClientRequest(name, wants_bytes=plain)
        self._id = 0
        self._wake_receiver = asyncio.Event()
        self._reconnects = reconnect
        self._subscriptions = RequestsToReplay() if reconnect else None
        self._received_held = HeldNotes()  # tracked only with `reconnect`
        self._reconnect_task: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        core = self._core
        await self._open_first_socket()
        session = self._socket.session
        clock = self._clock_class(session.now, session.clock_offset)
        core.start(clock, self._transmit)
        try:
            if isinstance(clock, TimeCodeFollowingClock):
                await self._socket.ask(WatchTimeCodeRequest())
            opened = await self._socket.ask(self._open_request)
        except BaseException:
            await self.close()
            raise
        self._id, core.is_open = opened.id, True
        self.address = core.address = opened.address
        self.on_change(core.context_alarm)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._close(is_cut=is_interruption(exception))

    async def close(self) -> None:
        """Leave now. Sounding notes are released; what is dated later is dropped (see `drain`)."""
        await self._close(is_cut=False)

    # Sending

    def now(self) -> int:
        return self._core.now()

    def send(self, event: Event, at: int | None = None) -> None:
        """Send an event at a date: `at`, or else its own, or else now."""
        self._core.send([event], at)

    def play(self, sequence: Iterable[Event], at: int | None = None) -> None:
        """Send events whose dates count from `at`, or from now."""
        start = self.now() if at is None else at
        self._core.send([Event(e.raw, start + e.date or 1, e.port) for e in sequence], None)

    async def drain(self) -> None:
        """Wait until all that was sent has been delivered, and each device has taken it."""
        core = self._core
        while core.held_for_tape and core.is_open and not core.has_lost_node:
            await asyncio.sleep(0.01)
        drained = await self._ask(DrainOutputRequest(self._id))
        core.check_open()
        drained.check_devices()

    # Receiving

    async def receive(self) -> Event:
        while not self._core.inbox:
            self._core.check_open()
            self._wake_receiver.clear()
            await self._wake_receiver.wait()
        return self._core.inbox.popleft()

    def poll(self) -> Event | None:
        """Return the next event if one has come, without waiting."""
        return self._core.inbox.popleft() if self._core.inbox else None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        try:
            return await self.receive()
        except MsnetError:
            if self._core.is_closed:
                raise StopAsyncIteration from None
            raise

    def on_receive(self, alarm: Callable[[Event], object] | None) -> None:
        """Have each event handed to `alarm` as it comes, instead of queued for `receive`."""
        self._core.set_receive_alarm(alarm)

    def on_change(self, alarm: Callable[[Change], object] | None) -> None:
        """Have `alarm` called when a host, client, port, folder or connection comes or goes."""
        self._core.context_alarm = alarm
        if alarm and self._core.is_open:  # the node wakes only the programs that want to know
            with contextlib.suppress(NodeGone):
                self._socket.post(WatchStudioChangesRequest())

    async def set_filter(
        self,
        *,
        kinds: Iterable[str] | None = None,
        channels: Iterable[int] | None = None,
        ports: Iterable[int] | None = None,
    ) -> None:
        await self._subscribe(
            SetEventFilterRequest(self._id, EventFilter.of(kinds, channels, ports))
        )

    # Tasks

    def call_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        """Call `function` at `date`, never before, as a real-time task."""
        return self._core.call_at(date, function, *arguments)

    def defer_at(self, date: int, function: Callable[..., object], *arguments: Any) -> Task:
        """Schedule a deferred task: from `date` on, it waits for `run_deferred`."""
        return self._core.defer_at(date, function, *arguments)

    def run_deferred(self) -> None:
        self._core.run_deferred()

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
        profile: str | None = None,
        no_settings: bool = False,
        always: bool = False,
        reliable: bool = False,
        settings: bool = False,
    ) -> None:
        """Make a stored connection, as `msnet connect` does."""
        passing = EventFilter.of(kinds, channels, ports, no_settings)
        await self._ask(
            ConnectRequest(
                source,
                destination,
                passing,
                delay,
                allow_feedback,
                profile=profile or "",
                always=always,
                reliable=reliable,
                settings=settings,
            )
        )

    async def disconnect(self, source: str, destination: str) -> None:
        await self._ask(DisconnectRequest(source, destination))

    async def start(self, component: str, address: str, /, **settings: Value) -> str:
        """Start a component, as `msnet start` does, and return its address."""
        return await self._ask(StartComponentRequest(component, address, {**settings}))

    async def set(self, address: str, /, **settings: Value) -> None:
        """Change all of these settings of a component, or none."""
        await self._ask(ComponentSettingsRequest(address, settings))

    async def get(self, address: str) -> dict[str, Value]:
        """Return a component's settings."""
        return await self._ask(ComponentSettingsRequest(address, {}))

    async def stop(self, address: str) -> None:
        """Stop a component."""
        await self._ask(StopComponentRequest(address))

    async def go_to_scene(self, scene: str | int, part: str | None = None) -> str:
        """Go to a scene and return its name. If a host fails, the rest change, and it raises."""
        entered = await self._ask(GoToSceneRequest(str(scene), part or ""))
        raise_problems(entered.problems, "in force")
        return entered.name

    async def history(self, limit: int | None = None) -> list[HistoryEntry]:
        """Return the changes to the studio, newest first."""
        limit = limit if limit is None else in_range("limit", limit, 0, 10**9)
        return (await self._ask(ListHistoryRequest(limit))).entries

    async def undo(self, id: str | None = None) -> HistoryEntry:
        """Take back the latest change, or the one with that id, and return it."""
        return await self._take_step(UndoRequest(id))

    async def redo(self, id: str | None = None) -> HistoryEntry:
        """Put back what was last undone, or the change with that id, and return it."""
        return await self._take_step(UndoRequest(id, is_redo=True))

    async def play_to(self, address: str) -> None:
        """Connect this client's output to an address, for as long as the client is open."""
        await self._subscribe(OpenTapRequest(self._id, address, is_output=True))

    async def listen_to(self, address: str) -> None:
        """Connect an address to this client's input, for as long as the client is open."""
        await self._subscribe(OpenTapRequest(self._id, address, is_output=False))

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

        state = SaveRestoreResponder(signature, dump, restore, quit or close_soon, self.send)
        self._core.intercept = state.handle_event
        await self._subscribe(SetClientSignatureRequest(self._id, signature))

    async def clients(self) -> list[str]:
        """Return the address of each client of the studio."""
        return [client.address for client in (await self._ask(ListStudioRequest())).clients]

    async def _open_first_socket(self) -> None:
        for attempt in itertools.count():
            self._location = find_node(self._node)
            try:
                self._socket = await AsyncNodeSocket.open(*self._location, self._handle_message)
                return
            except NodeGone as gone:
                if not self._reconnects:
                    raise
                if not attempt:
                    log.warning("%s waits for its node: %s", self.address, gone)
            await asyncio.sleep(RECONNECT_SECONDS)

    async def _ask(self, request: ControlRequest[R]) -> R:
        self._core.check_open()
        return await self._socket.ask(request)

    async def _take_step(self, request: UndoRequest) -> HistoryEntry:
        reply = await self._ask(request)
        raise_problems(reply.problems, "done")
        return reply.entry

    async def _subscribe(self, request: ControlRequest[Any]) -> None:
        await self._ask(request)
        if self._subscriptions:
            self._subscriptions.keep(request)

    def _transmit(self, events: list[Event]) -> None:
        try:
            self._socket.send(self._id, events)
        except NodeGone:  # later they would sound at the wrong time
            if not self._subscriptions:
                raise

    async def _reconnect(self, subscriptions: RequestsToReplay) -> None:
        while True:
            await asyncio.sleep(RECONNECT_SECONDS)
            with contextlib.suppress(MsnetError):
                self._socket.close()
                self._socket = await AsyncNodeSocket.open(*self._location, self._handle_message)
                if self._clock_class is TimeCodeFollowingClock:
                    await self._socket.ask(WatchTimeCodeRequest())
                opened = await self._socket.ask(self._open_request)
                self._id = opened.id
                self.address = self._core.address = opened.address
                self.on_change(self._core.context_alarm)
                await subscriptions.resume(self._socket, self._id)
                await self._socket.ask(PingRequest())
                log.info("%s is back", self.address)
                return

    async def _close(self, is_cut: bool, leaves_held: bool = False) -> None:
        if self._core.is_closed:
            return
        self._core.close()
        if self._reconnect_task:
            self._reconnect_task.cancel()
        self._wake_receiver.set()
        try:
            if self._id and not self._core.has_lost_node:
                with contextlib.suppress(MsnetError):  # closing the socket does it too
                    await self._socket.ask(CloseClientRequest(self._id, is_cut, leaves_held))
        finally:
            self._socket.close()

    def _handle_message(self, message: frames.Message | None) -> None:
        if self._subscriptions and self._core.is_open:
            message = self._survive_restart(message, self._subscriptions)
        self._core.handle_message(message)
        self._wake_receiver.set()

    def _survive_restart(
        self, message: frames.Message | None, subscriptions: RequestsToReplay
    ) -> frames.Message:
        """Track held notes. If the node has gone, start reconnecting and return their releases."""
        if message is None:
            if not self._reconnect_task or self._reconnect_task.done():
                log.warning("%s has lost its node, and waits for it", self.address)
                self._reconnect_task = asyncio.create_task(self._reconnect(subscriptions))
            return frames.EventsFrame(
                self._id, self._received_held.release(self._socket.session.now())
            )
        for event in message.events if isinstance(message, frames.EventsFrame) else ():
            self._received_held.follow(event.raw, event.port)
        return message
