"""A virtual ALSA port. Each listener has its own pacer, so none blocks another."""

import logging
from collections import deque
from collections.abc import Callable

from msnet.drivers.device import DeviceError, DeviceInputListener, DeviceTraits, PortDirection
from msnet.drivers.devices.alsa.buffer_probes import PIECE_BYTES, SoundCardBufferProbe, probe_of
from msnet.drivers.devices.alsa.device import UNPROBED_PACE
from msnet.drivers.devices.alsa.sequencer import (
    READABLE,
    SUBSCRIBERS,
    WRITABLE,
    Address,
    AlsaClientInfo,
    AlsaSequencer,
)
from msnet.drivers.slots.pacer import OutputPacer, OutputRateLimit
from msnet.kernel.timeline import TimedCallScheduler
from msnet_protocol.midi.event import Event

_MAX_PAIRED_PORTS = 240  # a client has 254 ports, so beyond this one port serves both directions
_MAX_KEPT_RELEASES = 4096

PaceOf = Callable[[str, DeviceTraits], OutputRateLimit]

log = logging.getLogger(__name__)


class AlsaVirtualPort:
    def __init__(
        self, sequencer: AlsaSequencer, timeline: TimedCallScheduler, pace_of: PaceOf, name: str
    ) -> None:
        self.slot: DeviceInputListener | None = None
        self.traits = DeviceTraits(port=self, stays_open=True, queue=self)
        self._sequencer = sequencer
        self._timeline = timeline
        self._pace_of = pace_of
        self._name = name
        self._pacers: dict[Address, OutputPacer] = {}
        self._stalled: dict[Address, str] = {}  # their names
        self._kept_releases: deque[Event] = deque(maxlen=_MAX_KEPT_RELEASES)
        if sequencer.port_count < _MAX_PAIRED_PORTS:
            self.inport = sequencer.make_port(name, " in", WRITABLE)
            self.outport = sequencer.make_port(name, " out", READABLE)
        else:
            self.inport = self.outport = sequencer.make_port(name, " in/out", READABLE | WRITABLE)

    def open(self, direction: PortDirection, slot: DeviceInputListener) -> None:
        self.slot = slot

    def close(self, direction: PortDirection) -> None:
        pass

    def remove(self) -> None:
        for pacer in self._pacers.values():
            if pacer.close(is_still_there=True):
                log.warning("a dump to %s was cut short with F7. Send it again.", self._name)
        for port in {self.inport, self.outport}:
            self._sequencer.remove_port(port)

    def write(self, event: Event) -> None:
        if not self._pacers and not event.date:  # a release of what a crash left held
            self._kept_releases.append(event)
        elif all(pacer.is_clear_for(event) for pacer in self._pacers.values()):
            for pacer in self._pacers.values():
                pacer.record_written(len(event.raw))
            if len(event.raw) <= PIECE_BYTES:  # or there is nobody to hear it
                self._write_to(SUBSCRIBERS, event)
        else:
            for pacer in self._pacers.values():
                pacer.put(event)

    def backlog(self) -> int:
        return max((pacer.backlog() for pacer in self._pacers.values()), default=0)

    def wind_down(self) -> None:
        for pacer in self._pacers.values():
            pacer.wind_down()

    def update_listeners(self, leaver: Address | None = None) -> None:
        """Update the pacers. `leaver` has unsubscribed: if it is listed, that is a new listener."""
        listeners = self._sequencer.listeners_of(self.outport)
        for address in [each for each in self._pacers if each not in listeners or each == leaver]:
            self._pacers.pop(address).close(is_still_there=False)
            self._stalled.pop(address, None)
        for address in [each for each in listeners if each not in self._pacers]:
            try:
                self._pacers[address] = self._new_pacer(self._sequencer.client(address[0]), address)
            except OSError:  # it has gone already
                continue
        self._report_stalls()
        while self._kept_releases and self._pacers:
            self.write(self._kept_releases.popleft())

    def _new_pacer(self, client: AlsaClientInfo, address: Address) -> OutputPacer:
        probe = probe_of(self._sequencer, client, address[1])
        pace = OutputRateLimit(0 if probe else UNPROBED_PACE, 0, PIECE_BYTES)
        if isinstance(probe, SoundCardBufferProbe):
            traits = DeviceTraits(piece_bytes=PIECE_BYTES, is_hardware=True, has_cable=True)
            pace = self._pace_of(client.name, traits)

        def write(event: Event) -> bool:
            if probe:
                probe.record_written(len(event.raw))
            return self._write_to(SUBSCRIBERS if len(self._pacers) == 1 else address, event)

        def on_stall(is_stalled: bool) -> None:
            self._stalled.pop(address, None)
            if is_stalled and client.name:
                self._stalled[address] = client.name
            self._report_stalls()

        return OutputPacer(self._timeline, write, pace, probe, on_stall, self._count_dropped)

    def _write_to(self, destination: Address, event: Event) -> bool:
        """Write one event. Only what goes to all subscribers gets the stamps they asked for."""
        try:
            self._sequencer.write(self.outport, destination, event.raw)
        except OSError:
            self._count_dropped("device_unavailable")
            return False
        return True

    def _count_dropped(self, reason: str) -> None:
        if self.slot:
            self.slot.count_dropped(reason)

    def _report_stalls(self) -> None:
        first = next(iter(self._stalled.values()), None)
        error = DeviceError(
            f"has a listener, {first}, that has stopped reading",
            "Resume that program, or end it.",
            is_partial=len(self._stalled) < len(self._pacers),
        )
        if self.slot:
            self.slot.report(PortDirection.OUT, error if first else None)
