"""The queues of what is sent to one program. A slow reader delays no other program."""

import asyncio
import logging

from msnet.control import frames
from msnet.kernel.client import KernelClient
from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, is_release_message

MAX_UNREAD_BYTES = 8 * 2**20  # later events are dropped
MAX_MONITOR_RELEASES = 65_536
_MAX_UNREAD_WITH_REPLIES = MAX_UNREAD_BYTES + 2 * frames.MAX_FRAME_BYTES

log = logging.getLogger(__name__)


class ToProgramQueue:
    def __init__(self, transport: asyncio.WriteTransport, timeline: TimedCallScheduler) -> None:
        self.is_full = False
        self.waiting: list[ToClientQueue] = []  # those that hold events
        self.queues: dict[int, ToClientQueue] = {}  # by client
        self.timeline = timeline
        self._transport = transport
        transport.set_write_buffer_limits(MAX_UNREAD_BYTES)

    def open_queue(self, queue: "ToClientQueue", client: KernelClient) -> None:
        queue.client, self.queues[client.id] = client, queue
        if self.is_full:
            queue.pause()

    def pause(self) -> None:
        self.is_full = True
        for queue in self.queues.values():
            queue.pause()

    def resume(self) -> None:
        """Resume delivery, and report to the program how many events it missed."""
        self.is_full = False
        if dropped := sum(queue.resume() for queue in self.queues.values()):
            text = f"{dropped} events were dropped: over {MAX_UNREAD_BYTES} bytes were unread"
            self.timeline.after_turn(
                lambda: self.write(frames.DroppedEventsFrame(text, is_sending=False))
            )

    def write(self, message: frames.Message) -> None:
        """Write a message, after the events that were delivered before it."""
        self.flush()
        self._write(frames.frame(message))

    def write_if_room(self, message: frames.Message) -> None:
        if not self.is_full:
            self._write(frames.frame(message))

    def flush(self) -> None:
        waiting, self.waiting = self.waiting, []
        for queue in waiting:
            events, queue.events = queue.events, []
            self._write(frames.of_events(queue.client.id, events))

    def _write(self, data: bytes) -> None:
        transport = self._transport
        if transport.is_closing():
            return
        if self.is_full and transport.get_write_buffer_size() > _MAX_UNREAD_WITH_REPLIES:
            transport.abort()  # it keeps asking, and reads no replies
        else:
            transport.write(data)


class ToClientQueue:
    """The events for one of the program's clients. Releases are kept even when it overflows."""

    client: KernelClient

    def __init__(self, program_queue: ToProgramQueue) -> None:
        self.events: list[Event] = []
        self.is_monitor = False
        self._program_queue = program_queue
        self._held: HeldNotes | None = None  # while the program does not read
        self._releases: list[Event] = []
        self._monitor_releases: dict[tuple[bytes, int], Event] = {}
        self._dropped = 0

    def deliver(self, event: Event) -> None:
        if self._held is not None:
            self._drop(event, self._held)
        elif self.events:
            self.events.append(event)
        else:
            self.events.append(event)
            self._program_queue.waiting.append(self)
            self._program_queue.timeline.after_turn(self._program_queue.flush)

    def pause(self) -> None:
        self._held = self.client.input.held_by_all()

    def resume(self) -> int:
        """Deliver the kept releases, and return how many events were dropped."""
        releases, dropped = [*self._releases, *self._monitor_releases.values()], self._dropped
        self._held, self._releases, self._monitor_releases, self._dropped = None, [], {}, 0
        for release in releases:
            self.deliver(release)
        return dropped

    def _drop(self, event: Event, held: HeldNotes) -> None:
        if not self._dropped:
            log.warning("%s has stopped reading: events for it are dropped", self.client.address)
        self._dropped += 1
        self.client.count_dropped("slow_client")
        if self.is_monitor:
            self._keep_if_release(event)
            return
        for release in held.released_by(event):
            held.follow(release.raw, release.port)
            self._releases.append(release)

    def _keep_if_release(self, event: Event) -> None:
        """Keep the last release of each note for a monitor, which has no routes to track notes."""
        raw = (
            frames.unwrap_source(event)[1].raw
            if frames.is_wrapped_with_source(event)
            else event.raw
        )
        if is_release_message(raw):
            key = event.raw[:-1], event.port
            if key in self._monitor_releases or len(self._monitor_releases) < MAX_MONITOR_RELEASES:
                self._monitor_releases[key] = event
