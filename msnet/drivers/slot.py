"""A slot: one input and output of a driver, seen by the kernel as a client."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

from msnet.drivers.ledger import Ledger
from msnet.drivers.pacer import Pacer
from msnet.errors import QueueFull
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.stream import StreamParser
from msnet_protocol.units import MS

if TYPE_CHECKING:
    from msnet.drivers.manager import DriverManager

log = logging.getLogger(__name__)


class Slot:
    """Made by `DriverManager.plug`. `write` gets each event that is to leave through the slot.

    `open` is called once, when the slot is first patched, so unused devices are left alone.
    """

    def __init__(
        self,
        manager: DriverManager,
        name: str,
        role: str,
        write: Callable[[Event], None],
        *,
        open: Callable[[], None] = lambda: None,
        is_hardware: bool = False,
        takes_pieces: bool = False,
        wants_bytes: bool = True,
        sends: bool = True,
        receives: bool = True,
        max_event_bytes: int | None = None,
    ) -> None:
        self.name = name
        self._manager = manager
        self._write = write
        self._open = open
        self._parser = StreamParser()
        self._ledger: Ledger | None = None
        pace, gap = manager.pace_of(name, is_hardware), round(manager.config.sysex_gap_ms * MS)
        timeline = manager.kernel.timeline
        self._pacer = Pacer(timeline, self._write_now, pace, gap, takes_pieces) if pace else None
        self.client = manager.kernel.open(
            manager.place_of(name), role, self.write,
            sends=sends, receives=receives, max_event_bytes=max_event_bytes,
        )  # fmt: skip
        self.client.wants_bytes = wants_bytes

    def use(self) -> None:
        """Open the device, and release whatever a crash or a pulled cable left down on it."""
        if self._ledger is None and self.client.is_open:
            file_name = hashlib.sha256(self.name.encode()).hexdigest()[:24]
            self._ledger = Ledger(self._manager.folder / "held" / file_name)
            self._open()
            self._release_leftovers(self._ledger)

    def write(self, event: Event) -> None:
        limit = self.client.member.max_event_bytes
        if limit and len(event.raw) > limit:
            self._drop("too_large", f"a SysEx of {len(event.raw)} bytes: it takes at most {limit}")
        elif self.client.member.receives and self.client.is_open:
            self.use()
            if not self._pacer:
                self._write_now(event)
            elif not self._pacer.put(event):
                self._drop("output_full", "events: they come faster than its pace")

    def feed(self, data: bytes, date: int = 0) -> None:
        """Take bytes from the device, cut anywhere."""
        broken = self._parser.broken_sysex
        for raw in self._parser.feed(data):
            self.emit(Event(raw, date))
        if self._parser.broken_sysex > broken:
            self._drop("broken_sysex", "a SysEx that was interrupted")

    def emit(self, event: Event) -> None:
        try:
            self.client.send(event)
            self._manager.port_map.note_input(self.name, event)
        except QueueFull:
            self._drop("scheduler_full", "events: too many are pending")

    def close(self, is_still_there: bool = True) -> None:
        if not is_still_there:
            self.client.receive = lambda event: None  # so the ledger keeps what is down
        self._manager.unplug(self)
        self.client.close()
        if self._pacer:
            self._pacer.clear()
        if self._ledger:
            if is_still_there:
                self._release_leftovers(self._ledger)
            self._ledger.close()

    def _write_now(self, event: Event) -> None:
        if self._ledger:
            self._ledger.follow(event.raw)
        self._write(event)

    def _release_leftovers(self, ledger: Ledger) -> None:
        for raw in ledger.releases():
            self._write_now(Event(raw))

    def _drop(self, reason: str, what: str) -> None:
        self._manager.kernel.dropped[reason] += 1
        log.warning("%s dropped %s", self.client.address, what)
