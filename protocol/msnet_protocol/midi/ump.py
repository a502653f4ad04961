"""MIDI 2.0 channel voice packets (UMP), translated to and from MIDI 1.0."""

from collections.abc import Iterator

from msnet_protocol.midi.kinds import SHORT_SIZE

SYSTEM, MIDI1_VOICE, SYSEX7, MIDI2_VOICE = 1, 2, 3, 4
WHOLE, START, CONTINUE, END = range(4)  # the forms of a SysEx packet
_RPN, _NRPN = 0x20, 0x30
_SELECTOR = -1  # not a controller: under this key, which of 99 and 101 came last


def widen(value: int, bits: int, wider: int) -> int:
    """Scale up so that the minimum, the centre and the maximum each stay what they are."""
    spare = wider - bits
    widened = value << spare
    if value > 1 << bits - 1:
        repeated = value & (1 << bits - 1) - 1
        while spare > 0:
            spare -= bits - 1
            widened |= repeated << spare if spare >= 0 else repeated >> -spare
    return widened


def parameter_messages(channel: int, registered: bool, number: int, value: int) -> list[bytes]:
    """Return the four control changes that set an RPN or an NRPN to a 14-bit value."""
    select = 101 if registered else 99
    pairs = (select, number >> 7), (select - 1, number & 127), (6, value >> 7), (38, value & 127)
    return [bytes([0xB0 | channel, *pair]) for pair in pairs]


def to_midi1(packet: bytes) -> list[bytes]:
    """Return the MIDI 1.0 messages equivalent to one packet; none if it has no such form."""
    kind, status = packet[0] >> 4, packet[1]
    if kind == MIDI2_VOICE:
        return _narrow(packet)
    if kind in (SYSTEM, MIDI1_VOICE) and (status >= 0xF0) == (kind == SYSTEM):
        message = bytes([status, packet[2] & 127, packet[3] & 127])[: SHORT_SIZE[status]]
        return [message] if message else []
    return []


def _narrow(packet: bytes) -> list[bytes]:
    status, first, second = packet[1], packet[2] & 127, packet[3] & 127
    opcode, channel = status & 0xF0, status & 15
    top7, top14 = packet[4] >> 1, int.from_bytes(packet[4:6]) >> 2
    if opcode == 0x90:
        return [bytes([status, first, max(top7, 1)])]  # velocity 0 would mean note-off
    if opcode in (0x80, 0xA0, 0xB0):
        return [bytes([status, first, top7])]
    if opcode == 0xC0:
        bank = (0, packet[6] & 127), (32, packet[7] & 127)
        selects = [bytes([0xB0 | channel, *pair]) for pair in bank] if second & 1 else []
        return [*selects, bytes([status, packet[4] & 127])]
    if opcode == 0xD0:
        return [bytes([status, top7])]
    if opcode == 0xE0:
        return [bytes([status, top14 & 127, top14 >> 7])]
    if opcode in (_RPN, _NRPN):
        return parameter_messages(channel, opcode == _RPN, first << 7 | second, top14)
    return []


def form_of(is_first: bool, is_last: bool) -> int:
    return (WHOLE if is_last else START) if is_first else (END if is_last else CONTINUE)


def from_midi1(raw: bytes, group: int) -> Iterator[bytes]:
    """Yield the packets of one MIDI 1.0 message, unscaled."""
    if raw[0] != 0xF0:
        yield bytes([(SYSTEM if raw[0] > 0xF0 else MIDI1_VOICE) << 4 | group]) + raw.ljust(3, b"\0")
        return
    end = len(raw) - 1
    for start in range(1, max(end, 2), 6):
        data, form = raw[start : min(start + 6, end)], form_of(start == 1, start + 6 >= end)
        yield bytes([SYSEX7 << 4 | group, form << 4 | len(data)]) + data.ljust(6, b"\0")


class Midi2Upscaler:
    """A translator of MIDI 1.0 channel messages into MIDI 2.0 packets.

    Bank and parameter selects are kept until used: MIDI 2.0 has no separate message for them.
    """

    def __init__(self) -> None:
        self._kept: dict[tuple[int, int], dict[int, int]] = {}

    def widen(self, raw: bytes, group: int) -> list[bytes]:
        status, first, second = raw.ljust(3, b"\0")
        opcode, channel = status & 0xF0, status & 15
        kept = self._kept.setdefault((group, channel), {})

        def packet(opcode: int, a: int, b: int, value: int) -> list[bytes]:
            return [bytes([MIDI2_VOICE << 4 | group, opcode | channel, a, b]) + value.to_bytes(4)]

        if opcode <= 0x90:
            opcode, velocity = (0x80, 64) if opcode == 0x90 and not second else (opcode, second)
            return packet(opcode, first, 0, widen(velocity, 7, 16) << 16)
        if opcode == 0xC0:
            has_bank = 0 in kept or 32 in kept
            return packet(opcode, 0, has_bank, first << 24 | kept.get(0, 0) << 8 | kept.get(32, 0))
        if opcode == 0xD0:
            return packet(opcode, 0, 0, widen(first, 7, 32))
        if opcode == 0xE0:
            return packet(opcode, 0, 0, widen(second << 7 | first, 14, 32))
        if opcode == 0xA0 or first not in (0, 32, 6, 38, 98, 99, 100, 101):
            return packet(opcode, first, 0, widen(second, 7, 32))
        kept[first] = second
        if first >= 98:
            kept[_SELECTOR] = first | 1
        elif first in (6, 38) and _SELECTOR in kept:
            select = kept[_SELECTOR]
            number = kept.get(select, 127), kept.get(select - 1, 127)
            value = kept.get(6, 0) << 7 | (second if first == 38 else 0)
            if number != (127, 127):
                return packet(_RPN if select == 101 else _NRPN, *number, widen(value, 14, 32))
        return []
