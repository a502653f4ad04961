"""Feeds a device no faster than its cable, and no more than it has room for."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from msnet.drivers.device import OutputBufferProbe
from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import is_release_message, starts_note
from msnet_protocol.units import MS, NEVER, SECOND

MAX_QUEUED_BYTES = 32 * 2**20
CHORD_BYTES = 256  # of short messages, that may leave together
STALL_TIME = 2 * SECOND  # without taking a byte, after which a device is stalled
_BOOKKEEPING_BYTES = 64
_PIECE_TIME = 5 * MS
_PIECES_PER_TURN = 16
_FAST_POLL, _SLOW_POLL = 2 * MS, 100 * MS
_STALE_IF_LATE = frozenset({0xF1, 0xF8, 0xFE})
_SONG_POSITION, _RESET = 0xF2, 0xFF
_END_OF_SYSEX = b"\xf7"


class OutputRateLimit(NamedTuple):
    bytes_a_second: int = 0  # 0 is no limit
    sysex_gap: int = 0
    piece_bytes: int = 0  # 0 leaves a SysEx whole

    def for_cable(self) -> "OutputRateLimit":
        """Return this pace with SysEx pieces so short that clock keeps its time between them."""
        if not self.bytes_a_second:
            return self
        short = max(3, self.bytes_a_second * _PIECE_TIME // SECOND)
        return self._replace(piece_bytes=min(short, self.piece_bytes or short))


class OutputPacer:
    """A paced output queue, in which Clock, Start and Stop pass others, even inside a SysEx.

    While the device is stalled, what could only sound at the wrong time later is dropped.
    `write` returns whether it succeeded.
    """

    def __init__(
        self,
        timeline: TimedCallScheduler,
        write: Callable[[Event], bool],
        pace: OutputRateLimit,
        probe: OutputBufferProbe | None,
        on_stall: Callable[[bool], None],
        on_drop: Callable[[str], None],
    ) -> None:
        self.stalled_since: int | None = None
        self._timeline = timeline
        self._write = write
        self._pace = pace
        self._probe = probe
        self._on_stall = on_stall
        self._on_drop = on_drop
        self._queue: deque[Event] = deque()
        self._real_time: deque[Event] = deque()
        self._queued_bytes = 0  # of the queue, less what has left of its first event
        self._offset = 0  # into that event
        self._barriers = 0  # in the queue
        self._cable_free_at = self._gap_ends_at = 0
        self._wakes_at = NEVER
        self._polls_at = NEVER  # the probe is polled until its buffer is empty
        self._unsent_if_stuck = self._progress_at = 0

    @property
    def has_queue(self) -> bool:
        return bool(self._queue)

    def put(self, event: Event) -> None:
        raw = event.raw
        if self.stalled_since is not None and (raw[0] in _STALE_IF_LATE or starts_note(raw)):
            self._on_drop("output_stalled")
            return
        count = len(self._queue) + len(self._real_time)
        limit = MAX_QUEUED_BYTES - count * _BOOKKEEPING_BYTES
        if (
            self._queued_bytes > limit
            and self._queued_bytes > limit + is_release_message(raw) * 2**20
        ):
            self._on_drop("output_full")
            return
        if passes := self.lets_pass(event):
            self._real_time.append(event)
        else:
            self._barriers += _is_barrier(raw)
            self._queue.append(event)
            self._queued_bytes += len(raw)
        if not count or (passes and len(self._real_time) == 1):
            self._advance()

    def lets_pass(self, event: Event) -> bool:
        return 0xF8 <= event.raw[0] != _RESET and not self._barriers

    def is_clear_for(self, event: Event) -> bool:
        """Return whether the caller may write the event itself, and only call `record_written`."""
        is_idle = not (self._queue or self._real_time) and self.stalled_since is None
        is_whole = len(event.raw) <= (self._pace.piece_bytes or NEVER)
        return is_idle and is_whole and not self._pace.bytes_a_second and self._fits(event.raw)

    def record_written(self, size: int) -> None:
        self._unsent_if_stuck += size
        if self._probe and self._polls_at == NEVER:
            self._schedule_poll(_SLOW_POLL)

    def backlog(self) -> int:
        """Return the unsent bytes. Without a probe, the device is taken to keep the pace."""
        if self._probe:
            return self._queued_bytes + self._probe.unsent()
        on_the_cable = max(self._cable_free_at - self._timeline.now(), 0)
        return self._queued_bytes + on_the_cable * self._pace.bytes_a_second // SECOND

    def wind_down(self) -> None:
        begun = [self._queue.popleft()] if self._offset else []
        releases = [event for event in self._queue if is_release_message(event.raw)]
        for _ in range(len(self._queue) - len(releases)):
            self._on_drop("output_closed")
        self._queue, self._barriers = deque(begun + releases), 0
        self._queued_bytes = sum(len(event.raw) for event in self._queue) - self._offset

    def close(self, is_still_there: bool) -> bool:
        """End a dump in progress with F7, and send the releases. Return whether there was one."""
        self.wind_down()
        if is_cut_short := bool(self._offset):
            self._queue[0] = Event(_END_OF_SYSEX, self._timeline.now())
            self._on_drop("output_closed")
        last, self._queue, self._probe = self._queue, deque(), None
        self._real_time.clear()
        self._queued_bytes = self._offset = 0
        for event in last if is_still_there else ():
            self._write(event)
        return is_cut_short

    def _advance(self) -> None:
        for _ in range(_PIECES_PER_TURN):
            if self._real_time:
                if not self._send_real_time():
                    return
            elif not self._queue or not self._send_piece():
                return
        self._wake_at(self._timeline.now() + 1)  # others get their turn first

    def _send_real_time(self) -> bool:
        if not self._fits(self._real_time[0].raw):
            self._wait_for_room()
            return False
        self._occupy_cable(1)
        self._write(self._real_time.popleft())
        return True

    def _send_piece(self) -> bool:
        event, rate = self._queue[0], self._pace.bytes_a_second
        raw, due = event.raw, 0
        if raw[0] == 0xF0:
            raw = raw[self._offset : self._offset + (self._pace.piece_bytes or len(raw))]
            due = self._cable_free_at
        elif rate:
            due = max(self._gap_ends_at, self._cable_free_at - CHORD_BYTES * SECOND // rate)
        if rate and due > self._timeline.now():
            self._wake_at(due)
            return False
        if not self._fits(raw):
            self._wait_for_room()
            return False
        self._occupy_cable(len(raw))
        self._consume(len(raw))
        is_written = self._write(Event(raw, event.date and max(event.date, due), event.port))
        if not is_written and self._offset:  # the rest would be a dump with a hole
            self._consume(len(event.raw) - self._offset)
        return True

    def _consume(self, size: int) -> None:
        self._offset += size
        self._queued_bytes -= size
        if self._offset == len(self._queue[0].raw):
            self._offset = 0
            raw = self._queue.popleft().raw
            self._barriers -= _is_barrier(raw)
            if raw[0] == 0xF0 and self._pace.bytes_a_second:
                self._gap_ends_at = self._cable_free_at = self._cable_free_at + self._pace.sysex_gap

    def _occupy_cable(self, size: int) -> None:
        self.record_written(size)
        if rate := self._pace.bytes_a_second:
            # Within a dump, a late timer is caught up with, or the cable would never be full.
            earliest = self._timeline.now() - _PIECE_TIME * bool(self._offset)
            self._cable_free_at = max(self._cable_free_at, earliest) + size * SECOND // rate

    def _fits(self, raw: bytes) -> bool:
        return not self._probe or self._probe.room() >= len(raw)

    def _wake_at(self, date: int) -> None:
        if date < self._wakes_at:
            self._wakes_at = date
            self._timeline.at(date, self._wake, date)

    def _wake(self, date: int) -> None:
        if date == self._wakes_at:
            self._wakes_at = NEVER
            self._advance()

    # While the device has not taken all that was written

    def _wait_for_room(self) -> None:
        self._schedule_poll(_FAST_POLL if self.stalled_since is None else _SLOW_POLL)

    def _schedule_poll(self, delay: int) -> None:
        now = self._timeline.now()
        if self._polls_at == NEVER:
            self._progress_at = now
        if now + delay < self._polls_at:
            self._polls_at = now + delay
            self._timeline.at(self._polls_at, self._poll, self._polls_at)

    def _poll(self, date: int) -> None:
        if date != self._polls_at or not self._probe:
            return
        now, unsent = self._timeline.now(), self._probe.unsent()
        progress_at = now if unsent < self._unsent_if_stuck or not unsent else self._progress_at
        self._polls_at, self._unsent_if_stuck = NEVER, unsent
        if unsent:
            self._schedule_poll(_SLOW_POLL)
        was_stalled, is_stalled = self.stalled_since is not None, now - progress_at >= STALL_TIME
        self._progress_at, self.stalled_since = progress_at, progress_at if is_stalled else None
        if is_stalled != was_stalled:
            self._on_stall(is_stalled)
        self._advance()


def _is_barrier(raw: bytes) -> bool:
    """Return whether nothing may overtake it: Song Position, Continue, Clock stay in order."""
    return raw[0] == _SONG_POSITION or raw[0] >= 0xF8
