"""The layouts of session packets and of RTP-MIDI's header and command section."""

from collections.abc import Iterator
from typing import NamedTuple

from construct import Bytes, Const, GreedyBytes, Int8ub, Int16ub, Int32ub, Int64ub, Padding, Struct

from msnet_protocol.codec import PacketRefusedError, build, parse
from msnet_protocol.midi.kinds import SHORT_SIZE

SESSION_MARK = b"\xff\xff"
TICK = 100  # microseconds, in every time stamp
SEGMENT_BYTES = 700  # of a SysEx, so that the journal fits beside it
_PAYLOAD_TYPE = 97  # with the marker bit clear: macOS and Windows ignore packets that set it

_session = ("mark" / Const(SESSION_MARK), "command" / Bytes(2))
Exchange = Struct(
    *_session, "version" / Int32ub, "token" / Int32ub, "ssrc" / Int32ub, "name" / GreedyBytes
)
Sync = Struct(*_session, "ssrc" / Int32ub, "count" / Int8ub, Padding(3), "times" / Int64ub[3])
Feedback = Struct(*_session, "ssrc" / Int32ub, "sequence" / Int16ub, "spare" / Int16ub)
Header = Struct(
    "flags" / Int8ub, "type" / Int8ub, "sequence" / Int16ub, "timestamp" / Int32ub, "ssrc" / Int32ub
)

_HEADER_BYTES = 12
_LONG, _HAS_JOURNAL, _FIRST_HAS_DELTA = 0x80, 0x40, 0x20


class RtpPacket(NamedTuple):
    """A decoded packet. A command is its ticks after the time stamp, and a message or segment."""

    sequence: int
    timestamp: int
    ssrc: int
    commands: list[tuple[int, bytes]]
    journal: bytes


def segments(raw: bytes) -> Iterator[bytes]:
    """Split a SysEx: F0…F7 is whole, F0…F0 the first segment, F7…F0 a middle, F7…F7 the last."""
    if len(raw) <= SEGMENT_BYTES:
        yield raw
        return
    end = len(raw) - 1
    for start in range(1, end, SEGMENT_BYTES):
        head = b"\xf0" if start == 1 else b"\xf7"
        tail = b"\xf0" if start + SEGMENT_BYTES < end else b"\xf7"
        yield head + raw[start : min(start + SEGMENT_BYTES, end)] + tail


def encode(packet: RtpPacket) -> bytes:
    listed, last_tick = bytearray(), 0
    for tick, command in packet.commands:
        if listed:
            delta = min(tick - last_tick, 2**28 - 1)
            listed += bytes(delta >> s & 127 | 128 for s in (21, 14, 7) if delta >> s)
            listed.append(delta & 127)
        listed += command
        last_tick = tick
    flags = _HAS_JOURNAL if packet.journal else 0
    size = len(listed)
    section = bytes([flags | size] if size < 16 else [_LONG | flags | size >> 8, size & 0xFF])
    header = build(Header, packet._asdict() | {"flags": 0x80, "type": _PAYLOAD_TYPE})
    return header + section + listed + packet.journal


def decode(datagram: bytes) -> RtpPacket:
    header = parse(Header, datagram)
    if header.flags >> 6 != 2:
        raise PacketRefusedError("not_rtp")
    try:
        start = _HEADER_BYTES + 4 * (header.flags & 15)
        if header.flags & 0x10:  # an extension, of this many words
            start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
        flags = datagram[start]
        size = (flags & 15) << 8 | datagram[start + 1] if flags & _LONG else flags & 15
        start += 2 if flags & _LONG else 1
        if start + size > len(datagram):
            raise PacketRefusedError("truncated")
        commands = list(_commands(datagram[start : start + size], bool(flags & _FIRST_HAS_DELTA)))
    except IndexError:
        raise PacketRefusedError("malformed") from None
    journal = datagram[start + size :] if flags & _HAS_JOURNAL else b""
    return RtpPacket(header.sequence, header.timestamp, header.ssrc, commands, journal)


def _commands(listed: bytes, has_delta: bool) -> Iterator[tuple[int, bytes]]:
    position = tick = running_status = 0
    while position < len(listed):
        if has_delta:
            delta = 0
            for _ in range(4):
                delta, position = delta << 7 | listed[position] & 127, position + 1
                if listed[position - 1] < 128:
                    break
            tick += delta
            if position == len(listed):  # a list may end on a delta
                return
        has_delta = True
        status = listed[position] if listed[position] >= 128 else running_status
        position += listed[position] >= 128
        end = position + max(SHORT_SIZE[status] - 1, 0)
        if status in (0xF0, 0xF7, 0xF4, 0xF5):  # these run up to a closing status
            while listed[end] < 128:
                end += 1
            end += 1
        elif not status or end > len(listed) or not listed[position:end].isascii():
            raise PacketRefusedError("malformed")
        yield tick, bytes([status]) + listed[position:end]
        position = end
        running_status = status if status < 0xF0 else running_status if status >= 0xF8 else 0
