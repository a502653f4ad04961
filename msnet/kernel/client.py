"""A client of the kernel: one input, one output, and a name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import msgspec

from msnet.errors import QueueFull
from msnet.kernel.inlet import Inlet, Origin
from msnet.kernel.outlet import Outlet
from msnet.kernel.timeline import MAX_LEAD, check_date
from msnet.model.directory import Connection, Member
from msnet.model.filter import Filter
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Key, starts_note

if TYPE_CHECKING:
    from msnet.kernel.kernel import Kernel

MAX_PENDING_BYTES = 128 * 2**20  # sent by one client, and not yet due
MAX_INLETS = 4096


def ignore(event: Event) -> None:
    pass


class Client:
    """Made by `Kernel.open`.

    `receive` is the receive alarm. With `wants_bytes`, it gets plain MIDI 1.0 messages only.
    The notes of a client that `is_latched` are left sounding when it closes.
    """

    def __init__(self, kernel: Kernel, member: Member, receive: Callable[[Event], None]) -> None:
        self.kernel = kernel
        self.member = member
        self.id = member.id
        self.receive = receive
        self.on_send: Callable[[Event], None] | None = None
        self.diversions: list[Callable[[Event], bool]] = []  # each may keep a system message back
        self.filter: Filter | None = None
        self.wants_bytes = False
        self.is_latched = False
        self.is_open = True
        self.events_sent = self.events_received = self.pending_bytes = 0
        self.temporary_connections: list[Connection] = []
        self.inlets: dict[Origin, Inlet] = {}
        self.owed: dict[Key, int] = {}  # releases that wait for another source to let go
        self.outlet = Outlet(self)
        self._timeline = kernel.timeline
        self._on_due = self._dispatch  # bound once, not for each pending event

    @property
    def address(self) -> str:
        return f"{self.kernel.host}:{self.member.path}"

    def send(self, event: Event) -> None:
        """Have the event delivered at its date, to whatever is connected then."""
        now = self._timeline.now()
        if not event.date:
            event = Event(event.raw, now, event.port)
        elif abs(event.date - now) > MAX_LEAD:
            check_date(event.date, now)
        self._charge(len(event.raw))
        self._timeline.at(event.date, self._on_due, event)

    def send_run(self, events: list[Event]) -> None:
        """A faster `send`, for events that are in order and whose dates are known to be sane."""
        self._charge(sum([len(event.raw) for event in events]))
        self._timeline.at_their_dates(events, self._on_due)

    def describe(self, **changes: Any) -> None:
        """Change what the directory says of this client."""
        self.member = msgspec.structs.replace(self.member, **changes)
        self.kernel.update()

    def inlet(self, origin: Origin) -> Inlet:
        if origin not in self.inlets:
            if len(self.inlets) >= MAX_INLETS and origin[0] != self.kernel.host:
                remote = next((key for key in self.inlets if key[0] == origin[0]), origin)
                self.release(remote, self._timeline.now())
            self.inlets[origin] = Inlet(self, origin)
        return self.inlets[origin]

    def release(self, origin: Origin, date: int) -> None:
        """A source has gone: end its notes and lift its pedals."""
        if inlet := self.inlets.pop(origin, None):
            inlet.release(date)

    def silence(self) -> None:
        """End every note and lift every pedal, whoever holds them."""
        for inlet in list(self.inlets.values()):
            inlet.release(self._timeline.now())

    def close(self) -> None:
        """Go at once. Events that are still pending are dropped."""
        if self.is_open:
            self.silence()
            self.is_open, self.receive = False, ignore
            self.outlet.close()
            self.kernel.forget(self)

    def _charge(self, size: int) -> None:
        self._timeline.check_room()
        if self.pending_bytes > MAX_PENDING_BYTES:
            raise QueueFull(
                f"{self.address} has {MAX_PENDING_BYTES} bytes pending, the limit. "
                "Send less far ahead."
            )
        self.pending_bytes += size

    def _dispatch(self, event: Event) -> None:
        self.pending_bytes -= len(event.raw)
        if not self.is_open:
            return
        if event.date < self._timeline.stale_before and starts_note(event.raw):
            self.kernel.dropped["stale"] += 1
            return
        self.events_sent += 1
        if event.raw[0] >= 0xF0:
            if any(divert(event) for divert in self.diversions):
                return
            self.kernel.time_code.follow(event, (self.kernel.host, self.id))
        if self.on_send:
            self.on_send(event)
        if self.kernel.spies:
            for spy in self.kernel.spies.values():
                spy(event)
        self.outlet.dispatch(event)
