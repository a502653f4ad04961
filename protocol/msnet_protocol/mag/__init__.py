"""MAG: the SysEx messages by which a component is saved, restored, set and asked to quit.

    F0 7D 4D <message> <data> F7

7D is the manufacturer id for non-commercial use. Data crosses in groups of up to seven bytes,
each led by a byte that holds their top bits, the first byte's in bit 0.
"""

from enum import IntEnum
from typing import NamedTuple

from construct import Bytes, ConstructError, GreedyBytes, Int8ub, Struct

PREFIX = b"\xf0\x7d\x4d"
IDENTIFIER_BYTES, SIGNATURE_BYTES = 8, 4
MAX_MESSAGE_BYTES = 2**20


class ComponentSysExKind(IntEnum):
    DUMP_REQUEST = 1
    DUMP = 2
    QUIT_REQUEST = 3
    SET = 4
    DESCRIBE_REQUEST = 5
    DESCRIPTION = 6


_WITH_IDENTIFIER = Struct(
    "identifier" / Bytes(IDENTIFIER_BYTES),
    "signature" / Bytes(SIGNATURE_BYTES),
    "data" / GreedyBytes,
)
_LAYOUTS = {
    ComponentSysExKind.DUMP: _WITH_IDENTIFIER,
    ComponentSysExKind.DESCRIPTION: _WITH_IDENTIFIER,
    ComponentSysExKind.SET: Struct(
        "signature" / Bytes(SIGNATURE_BYTES), "setting" / Int8ub, "data" / GreedyBytes
    ),
}
_NO_BODY = Struct()
ANSWERS = {
    ComponentSysExKind.DUMP_REQUEST: ComponentSysExKind.DUMP,
    ComponentSysExKind.DESCRIBE_REQUEST: ComponentSysExKind.DESCRIPTION,
}


class ComponentSysExMessage(NamedTuple):
    kind: ComponentSysExKind
    identifier: bytes = b""
    signature: bytes = b""
    setting: int = 0
    data: bytes = b""

    def encode(self) -> bytes:
        body = _LAYOUTS.get(self.kind, _NO_BODY).build(self._asdict())
        return PREFIX + bytes([self.kind]) + pack(body) + b"\xf7"


def decode(raw: bytes) -> ComponentSysExMessage | None:
    """Decode a whole MAG message of a known kind. Return None for anything else."""
    if not raw.startswith(PREFIX) or not 5 <= len(raw) <= MAX_MESSAGE_BYTES:
        return None
    try:
        kind = ComponentSysExKind(raw[3])
        fields = _LAYOUTS.get(kind, _NO_BODY).parse(unpack(raw[4:-1]))
    except (ValueError, ConstructError):
        return None
    return ComponentSysExMessage(
        kind, **{name: fields[name] for name in ComponentSysExMessage._fields[1:] if name in fields}
    )


def pack(data: bytes) -> bytes:
    packed = bytearray()
    for start in range(0, len(data), 7):
        group = data[start : start + 7]
        if group.isascii():
            packed += b"\0" + group
        else:
            packed.append(sum(byte >> 7 << index for index, byte in enumerate(group)))
            packed += bytes(byte & 127 for byte in group)
    return bytes(packed)


def unpack(packed: bytes) -> bytes:
    data = bytearray()
    for start in range(0, len(packed), 8):
        top_bits, group = packed[start], packed[start + 1 : start + 8]
        data += (
            bytes(b | (top_bits >> i & 1) << 7 for i, b in enumerate(group)) if top_bits else group
        )
    return bytes(data)
