"""Another ALSA client's port. A subscription opens it, and keeps others from its raw port."""

import errno
from threading import Thread

from msnet.drivers.device import DeviceError, DeviceInputListener, DeviceTraits, PortDirection
from msnet.drivers.devices.alsa.buffer_probes import PIECE_BYTES, SoundCardBufferProbe, probe_of
from msnet.drivers.devices.alsa.cards import RawMidiPort
from msnet.drivers.devices.alsa.sequencer import Address, AlsaPort, AlsaSequencer
from msnet_protocol.midi.event import Event

UNPROBED_PACE = 30_000  # bytes a second, at most, to a destination whose buffer cannot be seen
_CLOSE_TIMEOUT_SECONDS = (
    0.15  # how long `open` waits, in the rare case that a close is still going on
)
_LISTENER_STALLED = DeviceError(
    "has a listener that has stopped reading", "Resume that program, or end it.", is_partial=True
)


class AlsaDevice:
    """A device on the ALSA sequencer. All devices share our two ports in `own`."""

    def __init__(
        self, sequencer: AlsaSequencer, port: AlsaPort, own: dict[PortDirection, int]
    ) -> None:
        self.slots: dict[PortDirection, DeviceInputListener] = {}  # while open
        self.has_gone = False  # and its address may be another's by now
        self._sequencer = sequencer
        self._port = port
        self._own = own
        self._reported: DeviceError | None = None
        self._closing: dict[PortDirection, Thread] = {}
        self._probe = probe = probe_of(sequencer, port.client, port.address[1])
        self.traits = DeviceTraits(
            piece_bytes=PIECE_BYTES,
            has_cable=isinstance(probe, SoundCardBufferProbe),
            fastest_pace=0 if probe else UNPROBED_PACE,
            port=self,
            probe=probe,
        )

    def open(self, direction: PortDirection, slot: DeviceInputListener) -> None:
        if closing := self._closing.get(direction):
            closing.join(_CLOSE_TIMEOUT_SECONDS)
            if closing.is_alive():
                raise DeviceError("has stopped taking data", "Plug it in again, or restart it.")
        try:
            self._check_presence()
            self._sequencer.subscribe(*self._ends(direction))
        except OSError as error:
            if not self._is_subscribed(direction):  # someone may have done it for us
                raise self._explain(error, direction) from None
        self.slots[direction] = slot

    def close(self, direction: PortDirection) -> Thread | None:
        del self.slots[direction]
        self._reported = None
        if not self._is_subscribed(direction):
            return None
        if self._port.client.card is None:
            self._sequencer.unsubscribe(*self._ends(direction))
            return None
        self._closing[direction] = self._sequencer.unsubscribe_in_thread(*self._ends(direction))
        return self._closing[direction]

    def write(self, event: Event) -> None:
        try:
            self._check_presence()
            self._sequencer.write(self._own[PortDirection.OUT], self._port.address, event.raw)
        except OSError as error:
            if self._probe or error.errno not in (errno.EAGAIN, errno.ENOMEM):
                raise self._explain(error, PortDirection.OUT) from None
            # It passes events on, as Midi Through does, and its other listeners have this one.
            self.slots[PortDirection.OUT].count_dropped("output_stalled")
            self._report(_LISTENER_STALLED)
        else:
            self._report(None)
        if self._probe:
            self._probe.record_written(len(event.raw))

    def check_subscriptions(self) -> None:
        for direction, slot in list(self.slots.items()):
            if not self.has_gone and not self._is_subscribed(direction):
                slot.reopen(direction)

    def _report(self, error: DeviceError | None) -> None:
        if error is not self._reported:
            self._reported = error
            self.slots[PortDirection.OUT].report(PortDirection.OUT, error)

    def _check_presence(self) -> None:
        if self.has_gone:
            raise OSError(errno.ENODEV, "it has gone")

    def _is_subscribed(self, direction: PortDirection) -> bool:
        others = (
            self._sequencer.senders_to
            if direction is PortDirection.IN
            else self._sequencer.listeners_of
        )
        return not self.has_gone and self._port.address in others(self._own[direction])

    def _ends(self, direction: PortDirection) -> tuple[Address, Address]:
        own = self._sequencer.id, self._own[direction]
        return (
            (self._port.address, own)
            if direction is PortDirection.IN
            else (own, self._port.address)
        )

    def _explain(self, error: OSError, direction: PortDirection) -> DeviceError:
        card = self._port.client.card
        holder = "" if card is None else RawMidiPort(card, self._port.address[1]).holder(direction)
        if error.errno in (errno.EBUSY, errno.EAGAIN) and direction not in self.slots:
            cause = "is held by another program" + (f" ({holder})" if holder else "")
            return DeviceError(cause, "Close that program, or make it let go of the device.")
        return DeviceError(f"fails ({error.strerror})", "Plug it in again, or restart it.")
