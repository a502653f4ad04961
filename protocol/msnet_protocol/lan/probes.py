"""The bodies of QUERY and IDENTITY, as MessagePack arrays.

They pass while music plays, and construct would take long enough to delay a note.
"""

import functools
from typing import Annotated, Any, Self

import msgspec
from msgspec import Meta

from msnet_protocol.codec import PacketRefusedError, parse
from msnet_protocol.lan import wire

LANE_STATUS_BYTES = 35  # at most, without `missing`

_U32 = Annotated[int, Meta(ge=0, lt=2**32)]
_Date = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]


class LaneStatus(msgspec.Struct, array_like=True, gc=False):
    """How far one lane's outgoing stream has come, and the loss report for its incoming one."""

    lane: _U32
    next_sequence: _U32
    next_serial: _U32
    heard_before: _U32
    dropped_before: _U32
    lost: _U32
    slowest_transit: _U32  # of the EVENTS packets since my last status
    missing: Annotated[bytes, Meta(max_length=wire.REPORT_WINDOW // 8)]


class LinkStatus(msgspec.Struct, array_like=True, gc=False):
    """What the sender knows of its link to the receiver."""

    nonce: _U32
    your_nonce: _U32
    your_directory_version: _U32
    fastest_sent: _Date  # your fastest packet since my last status, on your clock
    fastest_received: _Date  # and on mine
    lanes: list[LaneStatus]


class ProbeBody(msgspec.Struct, array_like=True, gc=False):
    """The fields with which both bodies begin."""

    challenge: int
    started: _Date  # when the node started, on its own clock
    hello_body: bytes
    status: LinkStatus

    @classmethod
    def decode(cls, body: bytes) -> Self:
        try:
            probe = msgspec.msgpack.decode(body, type=cls)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise PacketRefusedError("malformed") from None
        parse_hello(probe.hello_body)  # refused now, before any of the probe is acted on
        return probe

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @property
    def hello(self) -> Any:
        return parse_hello(self.hello_body)


class QueryBody(ProbeBody):
    page_version: _U32
    page_offset: _U32


class IdentityBody(ProbeBody):
    query_sent: _Date
    query_received: _Date
    directory_size: _U32
    page_offset: _U32
    page: bytes
    since: _U32 | None  # if there is one, the pages hold the changes since that version
    is_compressed: bool


@functools.lru_cache(512)  # a host's HELLO changes only with its directory
def parse_hello(body: bytes) -> Any:
    return parse(wire.Hello, body)


def parse_body(kind: wire.PacketKind, body: bytes) -> Any:
    """Parse the body of a packet of any kind."""
    if kind == wire.PacketKind.HELLO:
        return parse_hello(body)
    if kind == wire.PacketKind.QUERY:
        return QueryBody.decode(body)
    if kind == wire.PacketKind.IDENTITY:
        return IdentityBody.decode(body)
    return parse(wire.BODIES[kind], body)
