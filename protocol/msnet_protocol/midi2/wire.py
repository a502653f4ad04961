"""The commands of Network MIDI 2.0."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from construct import Bytes, Int8ub, Int16ub, Struct, this

from msnet_protocol.bridge import decode_text, truncate_utf8
from msnet_protocol.codec import PacketRefusedError, build, parse

SIGNATURE = b"MIDI"
MAX_UMP_BYTES = 4 * 64  # in one command
MAX_NAME_BYTES, MAX_PRODUCT_ID_BYTES = 98, 42


class Midi2CommandCode(IntEnum):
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


class Midi2ByeReason(IntEnum):
    USER = 0x01
    TIME_OUT = 0x04
    NO_SESSION = 0x05
    NOTHING_PENDING = 0x06
    HOST_FULL = 0x40
    AUTHENTICATION_UNASKED = 0x41
    DECLINED = 0x42
    WRONG_PASSWORD = 0x43
    UNKNOWN_USER = 0x44
    NO_COMMON_AUTHENTICATION = 0x45
    CANCELLED = 0x80


_BYE_TEXTS = {  # each completes "it …"
    Midi2ByeReason.USER: "was disconnected by its user.",
    0x02: "is being switched off.",
    0x03: "has lost too many packets. Check the network.",
    Midi2ByeReason.TIME_OUT: "has stopped hearing this host. Check the network.",
    Midi2ByeReason.NO_SESSION: "has no session with this host.",
    Midi2ByeReason.NOTHING_PENDING: "expects no answer from this host.",
    0x07: "has found an error of protocol.",
    Midi2ByeReason.HOST_FULL: "has no room for another session. Disconnect one there.",
    Midi2ByeReason.AUTHENTICATION_UNASKED: "has forgotten the invitation.",
    Midi2ByeReason.DECLINED: "declines the invitation. Allow this host there.",
    Midi2ByeReason.WRONG_PASSWORD: "says that the secret or password is wrong. Check the file.",
    Midi2ByeReason.UNKNOWN_USER: "knows no such user. Check the first line of --users-file.",
    Midi2ByeReason.NO_COMMON_AUTHENTICATION: "demands a secret or a password. "
    "Give --secret-file or --users-file.",
    Midi2ByeReason.CANCELLED: "has taken back its invitation.",
}
_MAX_TEXT_LENGTH = 120

NAK_UNSUPPORTED, NAK_UNEXPECTED, NAK_MALFORMED = 0x01, 0x02, 0x03
NOT_BUFFERED = 0x01
NONCE_BYTES = 16
CHALLENGES = (Midi2CommandCode.SECRET_REQUIRED, Midi2CommandCode.USER_REQUIRED)

_Layout = Struct(
    "code" / Int8ub, "words" / Int8ub, "specific" / Int16ub, "payload" / Bytes(4 * this.words)
)


class Midi2EndpointIdentity(NamedTuple):
    name: str
    product_id: str


class Midi2Command(NamedTuple):
    code: int
    specific: int = 0  # the header's two command-specific bytes
    payload: bytes = b""

    def encode(self) -> bytes:
        return build(_Layout, self._asdict() | {"words": len(self.payload) // 4})

    @property
    def first(self) -> int:
        """The first of the two command-specific bytes."""
        return self.specific >> 8

    @property
    def second(self) -> int:
        return self.specific & 0xFF

    @property
    def identity(self) -> Midi2EndpointIdentity:
        """The sender of an invitation or an answer. Some peers give the name's length as 0."""
        texts = self.payload[NONCE_BYTES if self.code in CHALLENGES else 0 :]
        end = 4 * self.first or len(texts)
        return Midi2EndpointIdentity(
            decode_text(texts[:end][:MAX_NAME_BYTES]),
            decode_text(texts[end:][:MAX_PRODUCT_ID_BYTES]),
        )


def padded(text: bytes) -> bytes:
    return text + bytes(-len(text) % 4)


def introduction(
    code: Midi2CommandCode, identity: Midi2EndpointIdentity, second: int = 0, nonce: bytes = b""
) -> Midi2Command:
    name = padded(truncate_utf8(identity.name, MAX_NAME_BYTES))
    product_id = padded(truncate_utf8(identity.product_id, MAX_PRODUCT_ID_BYTES))
    return Midi2Command(code, len(name) // 4 << 8 | second, nonce + name + product_id)


def bye(reason: Midi2ByeReason, text: str = "") -> Midi2Command:
    return Midi2Command(Midi2CommandCode.BYE, reason << 8, padded(text.encode()))


def describe_bye(bye: Midi2Command) -> str:
    """Return the reason for a BYE, in words that complete "it …"."""
    words = _BYE_TEXTS.get(
        bye.first, f"says goodbye{f' for reason {bye.first:02X}' * bool(bye.first)}."
    )
    text = decode_text(bye.payload).strip()[:_MAX_TEXT_LENGTH]
    return f'{words} It says: "{text}"' if text else words


def nak(reason: int, offender: Midi2Command) -> Midi2Command:
    return Midi2Command(Midi2CommandCode.NAK, reason << 8, offender.encode()[:4])


def encode(*commands: Midi2Command) -> bytes:
    return SIGNATURE + b"".join(command.encode() for command in commands)


def decode(datagram: bytes) -> Iterator[Midi2Command]:
    if not datagram.startswith(SIGNATURE):
        raise PacketRefusedError("not_midi2")
    position = len(SIGNATURE)
    while position < len(datagram):
        fields = parse(_Layout, datagram[position:])
        position += 4 + 4 * fields.words
        if position > len(datagram):
            raise PacketRefusedError("truncated")
        yield Midi2Command(fields.code, fields.specific, fields.payload)
