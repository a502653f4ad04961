"""One program's socket to the node. A program that misbehaves delays no other."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable

from msnet.control import frames
from msnet.control.requests.clients import OpenClientRequest
from msnet.control.requests.patching import StudioPanicRequest
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.model.change import Change
from msnet.model.directory import Endpoint
from msnet.node.control.send_queue import ToClientQueue, ToProgramQueue
from msnet.routing.router import RouteManager
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import is_well_formed

MAX_PROGRAMS = 256  # with clients. A command that only asks, such as `panic`, still gets through
MAX_SOCKETS = 512
MAX_CALLS_IN_PROGRESS = 256

log = logging.getLogger(__name__)


class LocalProgramConnection(asyncio.Protocol):
    def __init__(
        self,
        router: RouteManager,
        programs: set[LocalProgramConnection],
        answer: Callable[
            [frames.RequestFrame, LocalProgramConnection], Awaitable[frames.ReplyFrame]
        ],
    ) -> None:
        self._router = router
        self._timeline = router.timeline
        self._time_code = router.kernel.context.time_code
        self._programs = programs
        self._answer = answer
        self._loop = asyncio.get_running_loop()
        self._frames = frames.ControlFrameReader()
        self._clients: dict[int, KernelClient] = {}
        self._calls: set[asyncio.Task[None]] = set()
        self._is_lost = self._is_paused = self._is_over_limit = False

    # The socket

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport: asyncio.Transport = transport  # type: ignore[assignment]
        self._queue = ToProgramQueue(self._transport, self._timeline)
        self._programs.add(self)
        if len(self._programs) > MAX_SOCKETS:  # it gets one second, enough for a panic
            self._is_over_limit = True
            self._loop.call_later(1, self._transport.close)

    def connection_lost(self, error: Exception | None) -> None:
        self._is_lost = True
        if not self._is_paused:
            self._handle_frames()

    def data_received(self, data: bytes) -> None:
        self._frames.feed(data)
        if not self._is_paused:
            self._handle_frames()

    def pause_writing(self) -> None:
        self._queue.pause()

    def resume_writing(self) -> None:
        self._queue.resume()

    def disconnect(self) -> None:
        self._queue.flush()
        self._transport.close()

    # Its clients

    def client(self, client_id: int) -> KernelClient:
        if client_id not in self._clients:
            raise MsnetError("that client is closed.")
        return self._clients[client_id]

    def open(self, path: str, request: OpenClientRequest) -> KernelClient:
        if self._is_lost:
            raise MsnetError("the program has gone.")
        if not self._clients and sum(bool(p._clients) for p in self._programs) >= MAX_PROGRAMS:
            raise self._too_many(MAX_PROGRAMS)
        queue = ToClientQueue(self._queue)
        client: KernelClient = self._router.open(
            path, request.role, queue.deliver,
            wants_bytes=request.wants_bytes, is_latched=request.is_confirmed,
            hidden=request.is_hidden,
        )  # fmt: skip
        self._clients[client.id] = client
        self._queue.open_queue(queue, client)
        return client

    def close(self, client: KernelClient, is_cut: bool, leaves_held: bool = False) -> None:
        """Close a client, after those of its events that are already due."""
        del self._clients[client.id]

        def close_now(_: None) -> None:
            if leaves_held:
                client.routes.leave_held()
            if self._queue.queues[client.id].is_monitor:
                self._router.kernel.set_source_stage(client, StageRank.MONITOR, None)
            client.close(is_cut)
            del self._queue.queues[client.id]

        self._timeline.at(self._timeline.now(), close_now, None)

    def monitor_all(self, client: KernelClient, label: Callable[[Endpoint, Event], Event]) -> None:
        """Send a client every event that passes through the kernel, and none by its routes."""
        queue = self._queue.queues[client.id]
        queue.is_monitor = True
        client.stop_receiving()
        self._router.kernel.set_source_stage(
            client, StageRank.MONITOR, lambda source: lambda e: queue.deliver(label(source, e))
        )

    def watch_changes(self) -> None:
        if self._send_changes not in self._router.change_listeners and not self._is_lost:
            self._router.change_listeners.append(self._send_changes)

    def watch_time_code(self) -> None:
        if self._send_time_code not in self._time_code.listeners and not self._is_lost:
            self._time_code.listeners.append(self._send_time_code)

    def _handle_frames(self) -> None:
        """Handle received frames, a few at a time, and only as fast as the kernel plays them."""
        was_paused, self._is_paused = self._is_paused, True
        try:
            for _ in range(2):
                if self._timeline.is_behind or len(self._calls) >= MAX_CALLS_IN_PROGRESS:
                    break
                if (body := self._frames.next()) is None:
                    self._is_paused = False
                    break
                self._timeline.turn(self._handle_frame, frames.decode(body))
        except MsnetError as error:
            log.warning("a program is cut off: %s", error)
            self._frames, self._is_paused = frames.ControlFrameReader(), False
            self._transport.abort()
        if self._is_paused:
            self._loop.call_later(
                0.001 if len(self._calls) >= MAX_CALLS_IN_PROGRESS else 0, self._handle_frames
            )
        if self._is_lost:
            if not self._is_paused:
                self._end()
        elif self._is_paused != was_paused and not self._transport.is_closing():
            (self._transport.pause_reading if self._is_paused else self._transport.resume_reading)()

    def _handle_frame(self, message: frames.Message) -> None:
        if isinstance(message, frames.RequestFrame):
            task = self._loop.create_task(self._reply(message))
            self._calls.add(task)
            task.add_done_callback(self._calls.discard)
        elif isinstance(message, frames.EventsFrame) and message.client in self._clients:
            self._send(self._clients[message.client], message)

    def _send(self, client: KernelClient, message: frames.EventsFrame) -> None:
        events = message.events
        if events and events[0].date:
            self._timeline.check_stall(events[0].date, self._timeline.now())
        for event in events:
            if not is_well_formed(event.raw) or not 0 <= event.port <= 255:
                raise MsnetError("it sent a malformed event")
        client.send_all(events, self._report_overflow)

    def _report_overflow(self, refusal: Exception) -> None:
        self._router.kernel.context.dropped["scheduler_full"] += 1
        self._queue.write_if_room(frames.DroppedEventsFrame(str(refusal), is_sending=True))

    async def _reply(self, call: frames.RequestFrame) -> None:
        if self._is_over_limit and call.wire_name != StudioPanicRequest.wire_name:
            self._queue.write(frames.ReplyFrame(call.id, error=str(self._too_many(MAX_SOCKETS))))
        else:
            self._queue.write(await self._answer(call, self))

    def _too_many(self, limit: int) -> MsnetError:
        return MsnetError(
            f"{limit} programs are attached to {self._router.host}, the limit. End one of them."
        )

    def _send_changes(self, changes: list[Change]) -> None:
        if changes:
            self._queue.write_if_room(frames.StudioChangesFrame(changes))

    def _send_time_code(self) -> None:
        self._queue.write_if_room(frames.TimeCodeFrame(self._time_code.follower.tape))

    def _end(self) -> None:
        self._programs.discard(self)
        for client in list(self._clients.values()):
            self.close(client, is_cut=True)
        if self._send_changes in self._router.change_listeners:
            self._router.change_listeners.remove(self._send_changes)
        if self._send_time_code in self._time_code.listeners:
            self._time_code.listeners.remove(self._send_time_code)
