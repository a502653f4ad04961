"""What is on its way to one program. However slowly it reads, it delays nobody."""

import asyncio
import logging

from msnet.control import frames
from msnet.kernel.client import KernelClient
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Held

MAX_UNREAD_BYTES = 8 * 2**20  # later events are dropped

log = logging.getLogger(__name__)


class Outbox:
    def __init__(self, transport: asyncio.WriteTransport) -> None:
        self.is_full = False
        self._transport = transport
        self._loop = asyncio.get_running_loop()
        self._outgoing: dict[int, list[Event]] = {}  # by client
        self._dropped = 0
        self._kept_releases: dict[int, list[Event]] = {}
        transport.set_write_buffer_limits(MAX_UNREAD_BYTES)

    def deliver(self, client: KernelClient, held: Held, event: Event) -> None:
        """`held` is what the client has been given. Its releases are never dropped."""
        if not self.is_full:
            held.follow(event.raw, event.port)
            if client.id in self._outgoing:
                self._outgoing[client.id].append(event)
                return
            if not self._outgoing:
                self._loop.call_soon(self.flush)
            self._outgoing[client.id] = [event]
            return
        if not self._dropped:
            log.warning("%s has stopped reading: events for it are dropped", client.address)
        self._dropped += 1
        client.note_dropped("slow_client")
        for release in held.released_by(event):
            held.follow(release.raw, release.port)
            self._kept_releases.setdefault(client.id, []).append(release)

    def catch_up(self) -> None:
        """The program reads again: tell it what it missed, and end the notes that it started."""
        self.is_full = False
        if self._dropped:
            text = f"{self._dropped} events were dropped: over {MAX_UNREAD_BYTES} bytes were unread"
            for client_id, releases in self._kept_releases.items():
                self._outgoing.setdefault(client_id, []).extend(releases)
            self._kept_releases, self._dropped = {}, 0
            self._loop.call_soon(self.write, frames.Overflow(text, is_sending=False))

    def write(self, message: frames.Message) -> None:
        """After the events that were delivered before."""
        self.flush()
        self._write(message)

    def write_if_room(self, message: frames.Message) -> None:
        if not self.is_full:
            self._write(message)

    def flush(self) -> None:
        outgoing, self._outgoing = self._outgoing, {}
        for client_id, events in outgoing.items():
            for batch in frames.batches(events):
                self._write(frames.Events(client_id, batch))

    def _write(self, message: frames.Message) -> None:
        if self._transport.is_closing():
            return
        if self._transport.get_write_buffer_size() > MAX_UNREAD_BYTES + 2 * frames.MAX_FRAME_BYTES:
            self._transport.abort()  # it asks and asks, and reads no answer
        else:
            self._transport.write(frames.frame(message))
