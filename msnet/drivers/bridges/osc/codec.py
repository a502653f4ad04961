"""OSC packets, read with limits. python-osc reads and writes each message."""

from collections.abc import Iterator
from typing import NamedTuple

from pythonosc import osc_message
from pythonosc.osc_message_builder import OscMessageBuilder
from pythonosc.parsing import osc_types

MAX_PACKET_BYTES = 8192
MAX_MESSAGES, MAX_DEPTH = 128, 8  # of one packet
MAX_ADDRESS_BYTES, MAX_ARGUMENTS = 256, 32
_BUNDLE, _BUNDLE_HEAD_BYTES = b"#bundle\0", 16
_LEAST_SIZES = dict.fromkeys(b"ifsbrm", 4) | dict.fromkeys(b"hdt", 8) | dict.fromkeys(b"TFN[]", 0)
_ALIKE_TYPES = bytes.maketrans(b"ISc", b"Nsi")  # which python-osc lacks

Argument = int | float | str | bytes | tuple[int, int, int, int]


class BadPacketError(Exception):
    """A packet that is dropped. Its text is the cause, by which it is counted."""


class OscMessage(NamedTuple):
    address: str
    arguments: list[object]
    time: float = 0  # in seconds since 1970. 0 is at once


def decode(packet: bytes) -> list[OscMessage]:
    if len(packet) > MAX_PACKET_BYTES:
        raise BadPacketError("too_large")
    try:
        found = list(_elements(packet, 0, 0))
        if len(found) > MAX_MESSAGES:
            raise BadPacketError("too_large")
        return [_message(content, time) for content, time in found]
    except (osc_types.ParseError, osc_message.ParseError, ValueError, OverflowError):
        raise BadPacketError("malformed") from None


def encode(address: str, *arguments: Argument) -> bytes:
    builder = OscMessageBuilder(address)
    for argument in arguments:
        builder.add_arg(argument, "m" if isinstance(argument, tuple) else None)
    return builder.build().dgram


def _elements(packet: bytes, time: float, depth: int) -> Iterator[tuple[bytes, float]]:
    """Yield the messages, not yet read. python-osc's own walk never ends on a negative size."""
    if not packet.startswith(_BUNDLE):
        yield packet, time
        return
    if depth >= MAX_DEPTH:
        raise BadPacketError("too_deep")
    time, index = max(time, osc_types.get_date(packet, len(_BUNDLE))[0]), _BUNDLE_HEAD_BYTES
    while index < len(packet):
        size, index = osc_types.get_int(packet, index)
        if size <= 0 or index + size > len(packet):
            raise BadPacketError("malformed")
        yield from _elements(packet[index : index + size], time, depth + 1)
        index += size


def _message(content: bytes, time: float) -> OscMessage:
    if len(content) % 4 or content[:1] != b"/" or b"\0" not in content[: MAX_ADDRESS_BYTES + 1]:
        raise BadPacketError("malformed")
    start = content.index(b"\0") // 4 * 4 + 4
    types = content[start:].partition(b"\0")[0].translate(_ALIKE_TYPES)
    if len(types) > MAX_ARGUMENTS + 1 or not set(types[1:]) <= _LEAST_SIZES.keys():
        raise BadPacketError("malformed")
    read = osc_message.OscMessage(content[:start] + types + content[start + len(types) :])
    # python-osc fills up a float that is cut off with zeros, which would move a fader.
    sizes = sum(_LEAST_SIZES.get(each, 0) for each in types)
    if types and len(content) < start + len(types) // 4 * 4 + 4 + sizes:
        raise BadPacketError("malformed")
    return OscMessage(read.address, read.params, time)
