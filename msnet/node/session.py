"""One program's connection to the node. However slow or rude the program, it delays nobody."""

from __future__ import annotations

import asyncio
import logging
from typing import TYPE_CHECKING

from msnet import ipc
from msnet.errors import MsnetError, QueueFull
from msnet.kernel.client import Client
from msnet.model.change import Change
from msnet.node import commands
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go
from msnet_protocol.midi.kinds import is_well_formed

if TYPE_CHECKING:
    from msnet.node.node import Node

MAX_SESSIONS = 256
MAX_UNREAD_BYTES = 8 * 2**20  # that a program has not read yet; later events are dropped
MAX_CALLS_IN_PROGRESS = 256
_MAX_KEPT_RELEASES = 4096

log = logging.getLogger(__name__)


class Session(asyncio.Protocol):
    def __init__(self, node: Node) -> None:
        self.node = node
        self._loop = asyncio.get_running_loop()
        self._frames = ipc.Frames()
        self._clients: dict[int, Client] = {}
        self._calls: set[asyncio.Task[None]] = set()
        self._outgoing: dict[int, list[Event]] = {}
        self._is_full = self._is_lost = self._is_paused = False
        self._dropped = 0
        self._kept_releases: dict[tuple[int, bytes, int], Event] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport: asyncio.Transport = transport  # type: ignore[assignment]
        self._transport.set_write_buffer_limits(MAX_UNREAD_BYTES)
        self.node.sessions.add(self)
        if len(self.node.sessions) > MAX_SESSIONS:
            log.warning("a program is turned away: %d are attached, the limit", MAX_SESSIONS)
            self._transport.abort()

    def connection_lost(self, error: Exception | None) -> None:
        self._is_lost = True
        if not self._is_paused:
            self._take_frames()

    def data_received(self, data: bytes) -> None:
        self._frames.feed(data)
        if not self._is_paused:
            self._take_frames()

    def pause_writing(self) -> None:
        self._is_full = True

    def resume_writing(self) -> None:
        self._is_full = False
        self._loop.call_soon(self._catch_up)

    def hang_up(self) -> None:
        self._flush()
        self._transport.close()

    def client(self, client_id: int) -> Client:
        if client_id not in self._clients:
            raise MsnetError("that client is closed.")
        return self._clients[client_id]

    def open(self, path: str, role: str) -> Client:
        if self._is_lost:
            raise MsnetError("the program has gone.")
        client = self.node.kernel.open(path, role, lambda event: self._deliver(client.id, event))
        self._clients[client.id] = client
        return client

    def close(self, client: Client) -> None:
        """Close it after the events that it has sent for now."""
        del self._clients[client.id]
        timeline = self.node.kernel.timeline
        timeline.at(timeline.now(), self._close_now, client)

    def watch_changes(self) -> None:
        if self._tell_changes not in self.node.kernel.context_alarms and not self._is_lost:
            self.node.kernel.context_alarms.append(self._tell_changes)

    def watch_tape(self) -> None:
        if self._tell_tape not in self.node.kernel.time_code.listeners and not self._is_lost:
            self.node.kernel.time_code.listeners.append(self._tell_tape)

    def _close_now(self, client: Client) -> None:
        client.close()
        self.node.network.receipts.pop(client.id, None)

    def _take_frames(self) -> None:
        """Take what has come, a little at a time, and only as fast as the kernel plays it."""
        was_paused, self._is_paused = self._is_paused, True
        try:
            for _ in range(2):
                if self.node.kernel.timeline.is_behind or len(self._calls) >= MAX_CALLS_IN_PROGRESS:
                    break
                if (body := self._frames.next()) is None:
                    self._is_paused = False
                    break
                self._take(ipc.decode(body))
        except MsnetError as error:
            log.warning("a program is cut off: %s", error)
            self._frames, self._is_paused = ipc.Frames(), False
            self._transport.abort()
        if self._is_paused:
            self._loop.call_later(
                0.001 if len(self._calls) >= MAX_CALLS_IN_PROGRESS else 0, self._take_frames
            )
        if self._is_lost:
            if not self._is_paused:
                self._end()
        elif self._is_paused != was_paused and not self._transport.is_closing():
            (self._transport.pause_reading if self._is_paused else self._transport.resume_reading)()

    def _take(self, message: ipc.Message) -> None:
        if isinstance(message, ipc.Call):
            task = self._loop.create_task(self._answer(message))
            self._calls.add(task)
            task.add_done_callback(self._calls.discard)
        elif isinstance(message, ipc.Events) and message.client in self._clients:
            send = self._clients[message.client].send
            timeline = self.node.kernel.timeline
            if message.events and message.events[0].date:
                timeline.check_stall(message.events[0].date, timeline.now())
            for event in message.events:
                if not is_well_formed(event.raw) or not 0 <= event.port <= 255:
                    raise MsnetError("it sent a malformed event")
                try:
                    send(event)
                except (QueueFull, ValueError) as error:
                    self.node.kernel.dropped["scheduler_full"] += 1
                    self._write_if_room(ipc.Overflow(str(error), is_sending=True))

    async def _answer(self, call: ipc.Call) -> None:
        reply = await commands.answer(self.node, call, self)
        self._flush()
        self._write(reply)

    def _deliver(self, client_id: int, event: Event) -> None:
        if self._is_full:
            self._drop(client_id, event)
        elif client_id in self._outgoing:
            self._outgoing[client_id].append(event)
        else:
            if not self._outgoing:
                self._loop.call_soon(self._flush)
            self._outgoing[client_id] = [event]

    def _drop(self, client_id: int, event: Event) -> None:
        if not self._dropped:
            log.warning(
                "%s has stopped reading: events for it are dropped",
                self.node.kernel.clients[client_id].address,
            )
        self._dropped += 1
        self.node.kernel.dropped["slow_client"] += 1
        if lets_go(event.raw) and len(self._kept_releases) < _MAX_KEPT_RELEASES:
            self._kept_releases[client_id, event.raw[:2], event.port] = event

    def _catch_up(self) -> None:
        """The program reads again: tell it what it missed, and end the notes that it started."""
        if self._dropped and not self._is_full:
            text = f"{self._dropped} events were dropped: over {MAX_UNREAD_BYTES} bytes were unread"
            self._write(ipc.Overflow(text, is_sending=False))
            kept, self._kept_releases, self._dropped = self._kept_releases, {}, 0
            for (client_id, _, _), event in kept.items():
                self._deliver(client_id, event)

    def _flush(self) -> None:
        outgoing, self._outgoing = self._outgoing, {}
        for client_id, events in outgoing.items():
            for batch in ipc.batches(events):
                self._write(ipc.Events(client_id, batch))

    def _tell_changes(self, changes: list[Change]) -> None:
        if changes:
            self._write_if_room(ipc.Changed(changes))

    def _tell_tape(self) -> None:
        self._write_if_room(ipc.TapeMoved(self.node.kernel.time_code.follower.tape))

    def _write_if_room(self, message: ipc.Message) -> None:
        if not self._is_full:
            self._write(message)

    def _write(self, message: ipc.Message) -> None:
        if self._transport.is_closing():
            return
        if self._transport.get_write_buffer_size() > MAX_UNREAD_BYTES + 2 * ipc.MAX_FRAME_BYTES:
            self._transport.abort()  # it asks and asks, and reads no answer
        else:
            self._transport.write(ipc.frame(message))

    def _end(self) -> None:
        kernel = self.node.kernel
        self.node.sessions.discard(self)
        for client in list(self._clients.values()):
            self.close(client)
        if self._tell_changes in kernel.context_alarms:
            kernel.context_alarms.remove(self._tell_changes)
        if self._tell_tape in kernel.time_code.listeners:
            kernel.time_code.listeners.remove(self._tell_tape)
