"""MIDI 2.0 channel voice packets (UMP), translated to and from MIDI 1.0."""

from msnet_protocol.midi.kinds import SHORT_SIZE

SYSTEM, MIDI1_VOICE, SYSEX7, MIDI2_VOICE = 1, 2, 3, 4
_RPN, _NRPN = 0x20, 0x30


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
    """The four controllers that set an RPN or an NRPN to a 14-bit value."""
    select = 101 if registered else 99
    pairs = (select, number >> 7), (select - 1, number & 127), (6, value >> 7), (38, value & 127)
    return [bytes([0xB0 | channel, *pair]) for pair in pairs]


def to_midi1(packet: bytes) -> list[bytes]:
    """The MIDI 1.0 messages that say the same as one packet; none if it has no such form."""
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
