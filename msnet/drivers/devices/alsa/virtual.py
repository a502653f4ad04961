"""A port of ours, for other programs. Each listener is fed by itself, so none holds up another."""

import logging
from collections import deque
from collections.abc import Callable

from msnet.drivers.device import DeviceError, DeviceListener, DeviceTraits, Direction
from msnet.drivers.devices.alsa.buffer_probes import PIECE_BYTES, CardBufferProbe, probe_of
from msnet.drivers.devices.alsa.device import BLIND_PACE
from msnet.drivers.devices.alsa.sequencer import (
    READABLE,
    SUBSCRIBERS,
    WRITABLE,
    Address,
    AlsaClient,
    AlsaSequencer,
)
from msnet.drivers.slots.pacer import OutputPace, OutputPacer
from msnet.kernel.timeline import Timeline
from msnet_protocol.midi.event import Event

_MOST_PAIRED = 240  # a client has 254 ports, so the last few are each one port, for both ways
_MAX_KEPT_RELEASES = 4096

PaceOf = Callable[[str, DeviceTraits], OutputPace]

log = logging.getLogger(__name__)


class AlsaVirtualPort:
    def __init__(
        self, sequencer: AlsaSequencer, timeline: Timeline, pace_of: PaceOf, name: str
    ) -> None:
        self.slot: DeviceListener | None = None
        self.traits = DeviceTraits(port=self, stays_open=True, queue=self)
        self._sequencer = sequencer
        self._timeline = timeline
        self._pace_of = pace_of
        self._name = name
        self._feeds: dict[Address, OutputPacer] = {}
        self._stalled: dict[Address, str] = {}  # their names
        self._kept: deque[Event] = deque(maxlen=_MAX_KEPT_RELEASES)
        if sequencer.port_count < _MOST_PAIRED:
            self.inport = sequencer.make_port(name, " in", WRITABLE)
            self.outport = sequencer.make_port(name, " out", READABLE)
        else:
            self.inport = self.outport = sequencer.make_port(name, " in/out", READABLE | WRITABLE)

    def open(self, way: Direction, slot: DeviceListener) -> None:
        self.slot = slot

    def close(self, way: Direction) -> None:
        pass

    def remove(self) -> None:
        for feed in self._feeds.values():
            if feed.close(is_still_there=True):
                log.warning("a dump to %s was cut short with F7. Send it again.", self._name)
        for port in {self.inport, self.outport}:
            self._sequencer.remove_port(port)

    def write(self, event: Event) -> None:
        if not self._feeds and not event.date:  # it releases what a crash left down
            self._kept.append(event)
        elif all(feed.is_clear_for(event) for feed in self._feeds.values()):
            for feed in self._feeds.values():
                feed.note_written(len(event.raw))
            if len(event.raw) <= PIECE_BYTES:  # or there is nobody to hear it
                self._write_to(SUBSCRIBERS, event)
        else:
            for feed in self._feeds.values():
                feed.put(event)

    def backlog(self) -> int:
        return max((feed.backlog() for feed in self._feeds.values()), default=0)

    def wind_down(self) -> None:
        for feed in self._feeds.values():
            feed.wind_down()

    def follow_listeners(self, leaver: Address | None = None) -> None:
        """A `leaver` has unsubscribed. If its address is there again, that is a newcomer."""
        listeners = self._sequencer.listeners_of(self.outport)
        for address in [each for each in self._feeds if each not in listeners or each == leaver]:
            self._feeds.pop(address).close(is_still_there=False)
            self._stalled.pop(address, None)
        for address in [each for each in listeners if each not in self._feeds]:
            try:
                self._feeds[address] = self._new_feed(self._sequencer.client(address[0]), address)
            except OSError:  # it has gone already
                continue
        self._report_stalls()
        while self._kept and self._feeds:
            self.write(self._kept.popleft())

    def _new_feed(self, client: AlsaClient, address: Address) -> OutputPacer:
        probe = probe_of(self._sequencer, client, address[1])
        pace = OutputPace(0 if probe else BLIND_PACE, 0, PIECE_BYTES)
        if isinstance(probe, CardBufferProbe):
            traits = DeviceTraits(piece_bytes=PIECE_BYTES, is_hardware=True, has_cable=True)
            pace = self._pace_of(client.name, traits)

        def write(event: Event) -> bool:
            if probe:
                probe.note_written(len(event.raw))
            return self._write_to(SUBSCRIBERS if len(self._feeds) == 1 else address, event)

        def on_stall(is_stalled: bool) -> None:
            self._note_stall(address, client.name if is_stalled else "")

        return OutputPacer(self._timeline, write, pace, probe, on_stall, self._count_dropped)

    def _write_to(self, destination: Address, event: Event) -> bool:
        """Only what goes to all subscribers gets the time stamps that they asked for."""
        try:
            self._sequencer.write(self.outport, destination, event.raw)
        except OSError:
            self._count_dropped("device_unavailable")
            return False
        return True

    def _count_dropped(self, reason: str) -> None:
        if self.slot:
            self.slot.count_dropped(reason)

    def _note_stall(self, address: Address, name: str) -> None:
        self._stalled.pop(address, None)
        if name:
            self._stalled[address] = name
        self._report_stalls()

    def _report_stalls(self) -> None:
        first = next(iter(self._stalled.values()), None)
        error = DeviceError(
            f"has a listener, {first}, that has stopped reading",
            "Resume that program, or end it.",
            is_partial=len(self._stalled) < len(self._feeds),
        )
        if self.slot:
            self.slot.report(Direction.OUT, error if first else None)
