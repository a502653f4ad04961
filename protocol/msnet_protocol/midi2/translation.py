"""Translation between events and UMP packets. A packet's group is the event's port."""

from collections.abc import Iterator

from msnet_protocol.midi import ump
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import KINDS, MAX_EVENT_BYTES, UMP_SIZE, is_well_formed
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi2.discovery import MIDI2, STREAM, UmpDiscoveryResponder

_UTILITY = 0


def packets_in(payload: bytes) -> Iterator[bytes]:
    while payload and len(payload) >= (size := UMP_SIZE[payload[0] >> 4]):
        yield payload[:size]
        payload = payload[size:]


class UmpTranslator:
    """The translator of one session. It scales MIDI 1.0 up if the protocol is MIDI 2.0.

    A MIDI 2.0 packet leaves as it is, unless the peer has asked for MIDI 1.0.
    """

    def __init__(self, discovery: UmpDiscoveryResponder) -> None:
        self._discovery = discovery
        self._upscaler = ump.Midi2Upscaler()
        self._sysex: dict[int, bytearray] = {}  # by group

    def to_packets(self, event: Event) -> Iterator[bytes]:
        upscales, group = self._discovery.protocol == MIDI2, event.port & 15
        if event.type == "ump":
            kind, group = divmod(event.data[0], 16)
            if kind != ump.MIDI2_VOICE or upscales or not self._discovery.is_agreed:
                yield from [event.data] if kind != STREAM else []
                return
        for message in to_plain(event):
            if upscales and message.raw[0] < 0xF0:
                yield from self._upscaler.widen(message.raw, group)
            else:
                yield from ump.from_midi1(message.raw, group)

    def to_events(self, packet: bytes, now: int) -> Iterator[Event]:
        """Convert to MIDI 1.0 where that is exact. Other packets keep their full resolution."""
        kind, group = divmod(packet[0], 16)
        if kind == ump.SYSEX7:
            messages = self._assemble(packet, group)
        elif kind in (_UTILITY, ump.SYSTEM, ump.MIDI1_VOICE):
            messages = ump.to_midi1(packet)
        else:
            messages = [KINDS["ump"].head + packet]
        return (Event(raw, now, group) for raw in messages if is_well_formed(raw))

    def drop_unfinished(self) -> None:
        self._sysex.clear()

    def _assemble(self, packet: bytes, group: int) -> list[bytes]:
        form, count = divmod(packet[1], 16)
        earlier = self._sysex.pop(group, None)
        sysex = bytearray(b"\xf0") if form in (ump.WHOLE, ump.START) else earlier
        if sysex is None or len(sysex) + sum(map(len, self._sysex.values())) > MAX_EVENT_BYTES:
            return []
        sysex += packet[2 : 2 + count]
        if form in (ump.WHOLE, ump.END):
            return [bytes(sysex) + b"\xf7"]
        self._sysex[group] = sysex
        return []
