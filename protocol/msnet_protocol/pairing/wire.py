"""Every layout of the pairing exchange, and its fixed numbers."""

from enum import IntEnum
from typing import Any, NamedTuple

from construct import (
    Bytes,
    Const,
    Flag,
    GreedyBytes,
    Int8ub,
    Int16ub,
    PascalString,
    PrefixedArray,
    Struct,
)

from msnet_protocol.codec import PacketRefusedError, build, parse
from msnet_protocol.lan.envelope import KEY_BYTES
from msnet_protocol.lan.settings import is_name
from msnet_protocol.lan.wire import MAX_PACKET
from msnet_protocol.units import MS

MAGIC = b"MSNJ"
VERSION = 1
GROUP_PORT = 21942
PORT = 21943
ID_BYTES = 8
MAX_NAMES = 12  # nodes of one machine
# SPAKE2's running time depends on the code. To hide it, each step's reply leaves this much later.
STEP_TIME = 250 * MS


class PairingMessageKind(IntEnum):
    SEEK = 1
    OFFER = 2
    START = 3
    REPLY = 4
    PROOF = 5
    ANSWER = 6
    WRONG = 7
    DONE = 8
    THANKS = 9


_Message = Struct(
    "magic" / Const(MAGIC),
    "version" / Const(VERSION, Int8ub),
    "kind" / Int8ub,
    "invitation" / Bytes(ID_BYTES),
    "attempt" / Bytes(ID_BYTES),
    "body" / GreedyBytes,
)
_Text = PascalString(Int8ub, "utf8")
_Names = PrefixedArray(Int8ub, _Text)
_Request = Struct("wire_version" / Int8ub, "release" / _Text, "key_id" / _Text, "names" / _Names)
_Answer = Struct("is_welcome" / Flag, "rest" / GreedyBytes)
_Welcome = Struct(
    "key" / Bytes(KEY_BYTES), "studio" / _Text, "host" / _Text, "port" / Int16ub, "known" / _Names
)
_Refusal = Struct("reason" / PascalString(Int16ub, "utf8"))


class PairingMessage(NamedTuple):
    kind: int
    invitation: bytes
    attempt: bytes
    body: bytes

    def encode(self) -> bytes:
        return build(_Message, self._asdict())

    @classmethod
    def decode(cls, datagram: bytes) -> "PairingMessage":
        if len(datagram) > MAX_PACKET:
            raise PacketRefusedError("too_large")
        return cls(*_fields(parse(_Message, datagram), cls._fields))


class JoinRequest(NamedTuple):
    """A joiner's description of itself, sent in its PROOF."""

    wire_version: int
    release: str
    key_id: str  # of the key that it has now
    names: list[str]  # of its nodes

    def encode(self) -> bytes:
        return build(_Request, self._asdict())

    @classmethod
    def decode(cls, body: bytes) -> "JoinRequest":
        found = cls(*_fields(parse(_Request, body), cls._fields))
        if not 0 < len(found.names) <= MAX_NAMES:
            raise PacketRefusedError("malformed")
        _check_names(found.release, *found.names)
        return found._replace(names=list(found.names))


class JoinWelcome(NamedTuple):
    key: bytes
    studio: str
    host: str  # that invites
    port: int  # of its node; 0 if that uses no UDP
    known: list[str]  # those of the joiner's names that it has played with before


class JoinRefusal(NamedTuple):
    reason: str  # a sentence for the user


def encode_answer(answer: JoinWelcome | JoinRefusal) -> bytes:
    is_welcome = isinstance(answer, JoinWelcome)
    rest = build(_Welcome if is_welcome else _Refusal, answer._asdict())
    return build(_Answer, {"is_welcome": is_welcome, "rest": rest})


def decode_answer(body: bytes) -> JoinWelcome | JoinRefusal:
    answer = parse(_Answer, body)
    if not answer.is_welcome:
        return JoinRefusal(parse(_Refusal, answer.rest).reason)
    welcome = JoinWelcome(*_fields(parse(_Welcome, answer.rest), JoinWelcome._fields))
    _check_names(welcome.studio, welcome.host, *welcome.known)
    return welcome._replace(known=list(welcome.known))


def _fields(parsed: Any, names: tuple[str, ...]) -> list[Any]:
    return [parsed[name] for name in names]


def _check_names(*names: str) -> None:
    if not all(map(is_name, names)):
        raise PacketRefusedError("malformed")
