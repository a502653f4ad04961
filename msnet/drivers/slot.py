"""A slot: one input and output of a driver, seen by the kernel as a client."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from msnet.drivers.ledger import Ledger
from msnet.drivers.pacer import Pace, Pacer
from msnet.errors import QueueFull
from msnet.routing.router import Router
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.stream import StreamParser

log = logging.getLogger(__name__)


class Traits(NamedTuple):
    """`open` is called once, when the slot is first patched, so unused devices are left alone."""

    sends: bool = True
    receives: bool = True
    max_event_bytes: int | None = None
    is_hardware: bool = False
    takes_pieces: bool = False
    wants_bytes: bool = True
    open: Callable[[], None] = lambda: None


class Slot:
    """Made by `DriverManager.plug`. `write` gets each event that is to leave through the slot."""

    def __init__(
        self,
        router: Router,
        name: str,
        path: str,
        role: str,
        write: Callable[[Event], None],
        traits: Traits,
        pace: Pace,
        ledger: Ledger,
        on_close: Callable[[], None],
    ) -> None:
        self.name = name
        self.is_used = False
        self._write = write
        self._traits = traits
        self._ledger = ledger
        self._on_close = on_close
        self._parser = StreamParser()
        self._pacer = None
        if pace.bytes_a_second:
            self._pacer = Pacer(router.timeline, self._write_now, pace, traits.takes_pieces)
        self.client = router.open(
            path, role, self.write, wants_bytes=traits.wants_bytes,
            sends=traits.sends, receives=traits.receives, max_event_bytes=traits.max_event_bytes,
        )  # fmt: skip
        ledger.look_for_leftovers(self.use)  # it may never be patched again

    def use(self) -> None:
        """Open the device, and release whatever a crash or a pulled cable left down on it."""
        if not self.is_used and self.client.is_open:
            self.is_used = True
            self._traits.open()
            self._ledger.open(self._release)

    def write(self, event: Event) -> None:
        limit = self._traits.max_event_bytes
        if limit and len(event.raw) > limit:
            self._refuse(
                "too_large", f"a SysEx of {len(event.raw)} bytes: it takes at most {limit}"
            )
        elif self._traits.receives and self.client.is_open:
            self.use()
            if not self._pacer:
                self._write_now(event)
            elif not self._pacer.put(event):
                self._refuse("output_full", "events: they come faster than its pace")

    def feed(self, data: bytes, date: int = 0) -> None:
        """Take bytes from the device, cut anywhere."""
        broken = self._parser.broken_sysex
        for raw in self._parser.feed(data):
            self.emit(Event(raw, date))
        if self._parser.broken_sysex > broken:
            self._lose("broken_sysex", "a SysEx that was interrupted")

    def emit(self, event: Event) -> None:
        try:
            self.client.send(event)
        except QueueFull:
            self._lose("scheduler_full", "events: too many are pending")

    def close(self, is_still_there: bool = True) -> None:
        if not is_still_there:
            self.client.deafen()  # so the ledger keeps what is down
        self._on_close()
        self.client.close()
        if self._pacer:
            self._pacer.clear()
        if is_still_there:
            self._release([release.raw for release in self._ledger.held.release()])
        self._ledger.close()

    def _write_now(self, event: Event) -> None:
        self._ledger.follow(event.raw)
        self._write(event)

    def _release(self, releases: list[bytes]) -> None:
        for raw in releases:
            self._write_now(Event(raw))

    def _refuse(self, reason: str, what: str) -> None:
        self.client.note_dropped(reason)
        log.warning("%s dropped %s", self.client.address, what)

    def _lose(self, reason: str, what: str) -> None:
        self.client.commons.dropped[reason] += 1
        log.warning("%s dropped %s", self.client.address, what)
