"""ALSA as a MIDI system. The sequencer announces every change of its ports."""

import asyncio
import contextlib
import errno
import logging
import re
from collections import Counter
from collections.abc import Iterator

from alsa_midi import EventType, PortCaps

from msnet.drivers.device import DeviceInputListener, PortDirection
from msnet.drivers.devices.alsa import cards, presence
from msnet.drivers.devices.alsa.device import AlsaDevice
from msnet.drivers.devices.alsa.sequencer import (
    ANNOUNCEMENTS,
    READABLE,
    WRITABLE,
    Address,
    AlsaAnnouncement,
    AlsaMessage,
    AlsaPort,
    AlsaSequencer,
)
from msnet.drivers.devices.alsa.virtual import AlsaVirtualPort, PaceOf
from msnet.drivers.devices.system import (
    FIRST_ALSA_PROGRAM,
    DeviceOutputCallbacks,
    SystemPort,
    alsa_label,
)
from msnet.errors import MsnetError
from msnet.kernel.context import KernelSharedState
from msnet.model.directory import MAX_PORTS

_OVERRUN_POLL_SECONDS = 0.2
_PORT_EVENTS = (EventType.PORT_START, EventType.PORT_EXIT, EventType.PORT_CHANGE)
_SUBSCRIPTION_EVENTS = (EventType.PORT_SUBSCRIBED, EventType.PORT_UNSUBSCRIBED)

log = logging.getLogger(__name__)


class AlsaMidiBackend:
    name = "ALSA"
    max_ports = MAX_PORTS

    def __init__(self, client_name: str, context: KernelSharedState, pace_of: PaceOf) -> None:
        try:
            self._sequencer = sequencer = AlsaSequencer(client_name)
            self._own = {
                PortDirection.IN: sequencer.make_port("from devices", "", WRITABLE),
                PortDirection.OUT: sequencer.make_port("to devices", "", READABLE),
            }
            announce_port = sequencer.id, sequencer.make_port("announcements", "", PortCaps.WRITE)
            sequencer.subscribe(ANNOUNCEMENTS, announce_port)
        except OSError as error:
            raise presence.explain(error.errno or 0) from None
        self._context = context
        self._pace_of = pace_of
        self._seen: dict[SystemPort, AlsaPort] = {}
        self._generations: Counter[Address] = Counter()
        self._devices: dict[Address, AlsaDevice] = {}
        self._virtual: dict[int, AlsaVirtualPort] = {}  # by each of its ports
        self._has_changed = asyncio.Event()
        self._last_date = 0
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(sequencer.fd, self._read)
        self._next_poll = self._loop.call_soon(self._poll_for_overrun)

    async def scan(self) -> list[SystemPort]:
        self._has_changed.clear()
        known = {(port, described.generation): described for described, port in self._seen.items()}
        self._seen = {}
        for port in self._sequencer.ports():
            generation = self._generations[port.address]
            self._seen[known.get((port, generation)) or _describe(port, generation)] = port
        return list(self._seen)

    async def wait_for_removals(self) -> None:
        """Return at once, since removals take no time."""

    async def wait_for_change(self) -> None:
        await self._has_changed.wait()

    def device(self, port: SystemPort) -> DeviceOutputCallbacks:
        address = self._seen[port].address
        device = self._devices[address] = AlsaDevice(self._sequencer, self._seen[port], self._own)
        return DeviceOutputCallbacks(
            device.write, device.traits, lambda: self._forget(address, device)
        )

    def make_virtual(self, name: str) -> DeviceOutputCallbacks:
        try:
            port = AlsaVirtualPort(self._sequencer, self._context.timeline, self._pace_of, name)
        except OSError as error:
            raise MsnetError(f"ALSA refuses it ({error.strerror}). Remove a port.") from None
        self._virtual |= {port.inport: port, port.outport: port}

        def remove() -> None:
            for number in {port.inport, port.outport}:
                del self._virtual[number]
            port.remove()

        return DeviceOutputCallbacks(port.write, port.traits, remove)

    def describe(self) -> dict[str, object]:
        return {}

    async def close(self) -> None:
        self._next_poll.cancel()
        self._loop.remove_reader(self._sequencer.fd)
        self._sequencer.close()

    def _forget(self, address: Address, device: AlsaDevice) -> None:
        if self._devices.get(address) is device:
            del self._devices[address]

    def _read(self) -> None:
        sequencer = self._sequencer
        with self._recovering():
            arrivals = sequencer.read()
            if any(isinstance(each, AlsaMessage) and each.is_sysex for each in arrivals):
                sequencer.check_for_overrun()  # or a hole might lie among these very pieces
            self._dispatch(arrivals)

    def _poll_for_overrun(self) -> None:
        # One event too large for our buffer wakes nobody, and the next would be lost for it.
        self._next_poll = self._loop.call_later(_OVERRUN_POLL_SECONDS, self._poll_for_overrun)
        with self._recovering():
            self._sequencer.check_for_overrun()

    @contextlib.contextmanager
    def _recovering(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            self._recover_from_overrun()

    def _dispatch(self, arrivals: list[AlsaMessage | AlsaAnnouncement]) -> None:
        clock, now = self._sequencer.clock(), self._context.timeline.now()
        for arrival in arrivals:
            if isinstance(arrival, AlsaAnnouncement):
                self._handle_announcement(arrival)
            elif slot := self._slot_of(arrival):
                age = 0 if arrival.stamp is None else max(clock - arrival.stamp, 0)
                self._last_date = max(now - age, self._last_date)
                sender = arrival.source if arrival.is_sysex else None
                slot.feed(arrival.data, self._last_date, sender)

    def _slot_of(self, message: AlsaMessage) -> DeviceInputListener | None:
        if message.port in self._virtual:
            return self._virtual[message.port].slot
        device = self._devices.get(message.source)
        return device.slots.get(PortDirection.IN) if device and not device.has_gone else None

    def _handle_announcement(self, event: AlsaAnnouncement) -> None:
        own, subject = self._sequencer.id, event.subject
        if event.type == EventType.PORT_EXIT:
            self._generations[subject] += 1
            if subject in self._devices:
                self._devices[subject].has_gone = True
        if event.type in (*_PORT_EVENTS, EventType.CLIENT_CHANGE) and subject[0] != own:
            self._has_changed.set()
        elif event.type in _SUBSCRIPTION_EVENTS and own in (subject[0], event.destination[0]):
            has_left = event.type == EventType.PORT_UNSUBSCRIBED
            if subject[0] == own and subject[1] in self._virtual:
                self._virtual[subject[1]].update_listeners(event.destination if has_left else None)
            port = self._virtual.get(event.destination[1]) if event.destination[0] == own else None
            if has_left and port and port.slot and subject[0] < FIRST_ALSA_PROGRAM:
                port.slot.lose_input()  # a keyboard that was wired straight to it has gone
            for device in map(self._devices.get, (subject, event.destination)):
                if device and has_left:
                    device.check_subscriptions()

    def _recover_from_overrun(self) -> None:
        """Resynchronise after the kernel has emptied our buffer of messages and announcements."""
        self._context.dropped["input_overrun"] += 1
        log.warning(
            "a program or device sent more at once than ALSA keeps for us, and it was lost. "
            "Have it send large dumps in pieces, with pauses."
        )
        ports = set(self._virtual.values())
        inputs = [device.slots.get(PortDirection.IN) for device in self._devices.values()]
        for slot in [port.slot for port in ports] + inputs:
            if slot:
                slot.lose_input()
        for port in ports:
            port.update_listeners()
        for device in list(self._devices.values()):
            device.check_subscriptions()
        self._has_changed.set()


def _describe(port: AlsaPort, generation: int) -> SystemPort:
    """Return a port's description, with the key and the name that rtmidi gives it."""
    client = port.client
    name = f"{client.name}:{port.name}"
    serial, socket = (
        cards.SoundCardIdentity() if client.card is None else cards.identity_of(client.card)
    )
    holds_pid = client.is_program and client.pid and re.search(rf"(?<!\d){client.pid}(?!\d)", name)
    return SystemPort(
        f"{name} {port.address[0]}:{port.address[1]}", name, port.sends, port.receives,
        not client.is_program, alsa_label(client.name, port.name), serial, socket,
        client.pid if holds_pid else 0, generation,
    )  # fmt: skip
