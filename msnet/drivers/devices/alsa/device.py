"""Another client's port. A subscription opens it, and keeps other programs from its raw port."""

import errno
from threading import Thread

from msnet.drivers.device import DeviceError, DeviceListener, DeviceTraits, Direction
from msnet.drivers.devices.alsa.buffer_probes import PIECE_BYTES, CardBufferProbe, probe_of
from msnet.drivers.devices.alsa.cards import RawMidiPort
from msnet.drivers.devices.alsa.sequencer import Address, AlsaPort, AlsaSequencer
from msnet_protocol.midi.event import Event

BLIND_PACE = 30_000  # bytes a second, at most, to what may overflow unseen
_CLOSING_SECONDS = 0.15  # that is waited for, in the rare case that it is wanted again meanwhile
_STALLED_BEYOND = DeviceError(
    "has a listener that has stopped reading", "Resume that program, or end it.", is_partial=True
)


class AlsaDevice:
    """All devices share our two ports in `own`."""

    def __init__(self, sequencer: AlsaSequencer, port: AlsaPort, own: dict[Direction, int]) -> None:
        self.slots: dict[Direction, DeviceListener] = {}  # while open
        self.has_gone = False  # and its address may be another's by now
        self._sequencer = sequencer
        self._port = port
        self._own = own
        self._reported: DeviceError | None = None
        self._closing: dict[Direction, Thread] = {}
        self._probe = probe = probe_of(sequencer, port.client, port.address[1])
        self.traits = DeviceTraits(
            piece_bytes=PIECE_BYTES,
            has_cable=isinstance(probe, CardBufferProbe),
            fastest_pace=0 if probe else BLIND_PACE,
            port=self,
            probe=probe,
        )

    def open(self, way: Direction, slot: DeviceListener) -> None:
        if closing := self._closing.get(way):
            closing.join(_CLOSING_SECONDS)
            if closing.is_alive():
                raise DeviceError("has stopped taking data", "Plug it in again, or restart it.")
        try:
            self._check_presence()
            self._sequencer.subscribe(*self._ends(way))
        except OSError as error:
            if not self._is_subscribed(way):  # someone may have done it for us
                raise self._explain(error, way) from None
        self.slots[way] = slot

    def close(self, way: Direction) -> Thread | None:
        del self.slots[way]
        self._reported = None
        if not self._is_subscribed(way):
            return None
        if self._port.client.card is None:
            self._sequencer.unsubscribe(*self._ends(way))
            return None
        self._closing[way] = self._sequencer.unsubscribe_apart(*self._ends(way))
        return self._closing[way]

    def write(self, event: Event) -> None:
        try:
            self._check_presence()
            self._sequencer.write(self._own[Direction.OUT], self._port.address, event.raw)
        except OSError as error:
            if self._probe or error.errno not in (errno.EAGAIN, errno.ENOMEM):
                raise self._explain(error, Direction.OUT) from None
            # It passes events on, as Midi Through does, and its other listeners have this one.
            self.slots[Direction.OUT].count_dropped("output_stalled")
            self._report(_STALLED_BEYOND)
        else:
            self._report(None)
        if self._probe:
            self._probe.note_written(len(event.raw))

    def check_subscriptions(self) -> None:
        for way, slot in list(self.slots.items()):
            if not self.has_gone and not self._is_subscribed(way):
                slot.reopen(way)

    def _report(self, error: DeviceError | None) -> None:
        if error is not self._reported:
            self._reported = error
            self.slots[Direction.OUT].report(Direction.OUT, error)

    def _check_presence(self) -> None:
        if self.has_gone:
            raise OSError(errno.ENODEV, "it has gone")

    def _is_subscribed(self, way: Direction) -> bool:
        others = self._sequencer.senders_to if way is Direction.IN else self._sequencer.listeners_of
        return not self.has_gone and self._port.address in others(self._own[way])

    def _ends(self, way: Direction) -> tuple[Address, Address]:
        own = self._sequencer.id, self._own[way]
        return (self._port.address, own) if way is Direction.IN else (own, self._port.address)

    def _explain(self, error: OSError, way: Direction) -> DeviceError:
        card = self._port.client.card
        holder = "" if card is None else RawMidiPort(card, self._port.address[1]).holder(way)
        is_busy = error.errno in (errno.EBUSY, errno.EAGAIN) and way not in self.slots
        if is_busy:
            cause = (
                f"is held by another program ({holder})" if holder else "is held by another program"
            )
            return DeviceError(cause, "Close that program, or make it let go of the device.")
        return DeviceError(f"fails ({error.strerror})", "Plug it in again, or restart it.")
