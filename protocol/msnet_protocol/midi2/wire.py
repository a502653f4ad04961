"""The commands of Network MIDI 2.0."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from construct import Bytes, Int8ub, Int16ub, Struct, this

from msnet_protocol.bridge import clipped
from msnet_protocol.codec import Refused, build, parse

SIGNATURE = b"MIDI"
MAX_UMP_BYTES = 4 * 64  # in one command
MAX_NAME_BYTES, MAX_PRODUCT_ID_BYTES = 98, 42


class Code(IntEnum):
    INVITATION = 0x01
    INVITATION_WITH_SECRET = 0x02
    INVITATION_WITH_USER = 0x03
    ACCEPTED = 0x10
    PENDING = 0x11
    SECRET_REQUIRED = 0x12
    USER_REQUIRED = 0x13
    PING = 0x20
    PING_REPLY = 0x21
    RETRANSMIT = 0x80
    RETRANSMIT_ERROR = 0x81
    RESET = 0x82
    RESET_REPLY = 0x83
    NAK = 0x8F
    BYE = 0xF0
    BYE_REPLY = 0xF1
    UMP = 0xFF


class Bye(IntEnum):
    USER = 0x01
    TIME_OUT = 0x04
    NO_SESSION = 0x05
    NOTHING_PENDING = 0x06
    HOST_FULL = 0x40
    AUTHENTICATION_UNASKED = 0x41
    NO_COMMON_AUTHENTICATION = 0x45


NAK_UNSUPPORTED, NAK_MALFORMED = 0x01, 0x03
NOT_BUFFERED = 0x01

_Layout = Struct(
    "code" / Int8ub, "words" / Int8ub, "specific" / Int16ub, "payload" / Bytes(4 * this.words)
)


class Command(NamedTuple):
    code: int
    specific: int = 0  # the header's two command-specific bytes
    payload: bytes = b""

    def encode(self) -> bytes:
        return build(_Layout, self._asdict() | {"words": len(self.payload) // 4})

    @property
    def name(self) -> str:
        return self.payload[: 4 * (self.specific >> 8)].partition(b"\0")[0].decode(errors="replace")


def introduction(code: Code, name: str, product_id: str) -> Command:
    """With no capability bits: we have no authentication."""
    texts = clipped(name, MAX_NAME_BYTES), clipped(product_id, MAX_PRODUCT_ID_BYTES)
    padded_name, padded_id = (text + bytes(-len(text) % 4) for text in texts)
    return Command(code, len(padded_name) // 4 << 8, padded_name + padded_id)


def bye(reason: Bye) -> Command:
    return Command(Code.BYE, reason << 8)


def nak(reason: int, offender: Command) -> Command:
    return Command(Code.NAK, reason << 8, offender.encode()[:4])


def encode(*commands: Command) -> bytes:
    return SIGNATURE + b"".join(command.encode() for command in commands)


def decode(datagram: bytes) -> Iterator[Command]:
    if not datagram.startswith(SIGNATURE):
        raise Refused("not_midi2")
    position = len(SIGNATURE)
    while position < len(datagram):
        fields = parse(_Layout, datagram[position:])
        position += 4 + 4 * fields.words
        if position > len(datagram):
            raise Refused("truncated")
        yield Command(fields.code, fields.specific, fields.payload)
