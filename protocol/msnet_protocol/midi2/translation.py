"""Between events and the packets of one session. A packet's group is the event's port."""

from collections.abc import Iterator

from msnet_protocol.midi import ump
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import KINDS, MAX_EVENT_BYTES, UMP_SIZE, is_well_formed
from msnet_protocol.midi.plain import to_plain

_UTILITY = 0


class Translator:
    """With `widens`, MIDI 1.0 channel messages leave scaled up, for a peer that wants MIDI 2.0."""

    def __init__(self, widens: bool) -> None:
        self._widener = ump.Widener() if widens else None
        self._sysex: dict[int, bytearray] = {}  # by group

    def to_packets(self, event: Event) -> Iterator[bytes]:
        if event.type == "ump":
            yield event.data
            return
        for message in to_plain(event):
            if self._widener and message.raw[0] < 0xF0:
                yield from self._widener.widen(message.raw, event.port & 15)
            else:
                yield from ump.from_midi1(message.raw, event.port & 15)

    def to_events(self, packets: bytes, now: int) -> Iterator[Event]:
        """What MIDI 1.0 can say exactly becomes MIDI 1.0. The rest keeps its full resolution."""
        while packets and len(packets) >= (size := UMP_SIZE[packets[0] >> 4]):
            packet, packets = packets[:size], packets[size:]
            kind, group = divmod(packet[0], 16)
            if kind == ump.SYSEX7:
                messages = self._assemble(packet, group)
            elif kind in (_UTILITY, ump.SYSTEM, ump.MIDI1_VOICE):
                messages = ump.to_midi1(packet)
            else:
                messages = [KINDS["ump"].head + packet]
            yield from (Event(raw, now, group) for raw in messages if is_well_formed(raw))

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
