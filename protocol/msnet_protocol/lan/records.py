"""Records, the contents of an EVENTS packet, coded by hand for speed."""

import functools
import struct
from collections.abc import Sequence
from itertools import repeat
from operator import add

import msgspec

from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.lan import wire
from msnet_protocol.lan.wire import RECORD_HEAD, ROUTE_HEAD, PacketRecordType, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import SHORT_SIZE, is_well_formed

CELLS, EVENT = int(PacketRecordType.CELLS), int(PacketRecordType.EVENT)  # quicker than an enum's
HEAD_BYTES = RECORD_HEAD.size + ROUTE_HEAD.size  # and two for each destination
MESSAGE_IN_CELL = 2  # bytes from its start
_PREFIX_BYTES = 3  # the type and the length, which the length leaves out
_OFFSET_BYTES = RECORD_HEAD.size - _PREFIX_BYTES
_CACHED_ROUTES = 4096
_UNPADDED = bytes(status for status in range(256) if SHORT_SIZE[status] == 3)


class PacketRecord(msgspec.Struct, gc=False):
    type: int
    date: int
    route: RouteHeader
    payload: bytes | bytearray

    @property
    def size(self) -> int:
        return HEAD_BYTES + 2 * len(self.route.destinations) + len(self.payload)

    def events(self) -> list[Event]:
        """Decode a CELLS or EVENT record. A kind that only a later release knows is skipped."""
        date, port = self.date, self.route.port
        if self.type == CELLS and len(self.payload) == wire.CELL.size:
            offset, raw = wire.CELL.unpack(self.payload)
            return [Event(raw[: SHORT_SIZE[raw[0]]], date + offset, port)]
        if self.type == CELLS:  # no Python loop over the cells, unless one is padded
            fields = _layout_of_cells(len(self.payload)).unpack(self.payload)
            raws: Sequence[bytes] = fields[1::2]
            if self.payload[MESSAGE_IN_CELL :: wire.CELL.size].translate(None, _UNPADDED):
                raws = [raw[: SHORT_SIZE[raw[0]]] for raw in raws]
            return list(map(Event, raws, map(add, repeat(date), fields[::2]), repeat(port)))
        raw = bytes(self.payload)
        return [Event(raw, date, port)] if is_well_formed(raw) else []


def encode(records: list[PacketRecord], base_date: int) -> bytes:
    parts: list[bytes | bytearray] = []
    for record in records:
        route = _encode_route(record.route)
        length, offset = _OFFSET_BYTES + len(route) + len(record.payload), record.date - base_date
        parts += RECORD_HEAD.pack(record.type, length, offset), route, record.payload
    return b"".join(parts)


def decode(encoded: bytes, base_date: int) -> list[PacketRecord]:
    records = []
    start = 0
    while start < len(encoded):
        if start + HEAD_BYTES > len(encoded):
            raise PacketRefusedError("malformed")
        record_type, length, offset = RECORD_HEAD.unpack_from(encoded, start)
        route_end = start + HEAD_BYTES + 2 * encoded[start + HEAD_BYTES - 1]
        end = start + _PREFIX_BYTES + length
        payload = encoded[route_end:end]
        if not route_end <= end <= len(encoded) or (
            record_type == CELLS and not wire.WELL_FORMED_CELLS.fullmatch(payload)
        ):
            raise PacketRefusedError("malformed")
        route = _decode_route(encoded[start + RECORD_HEAD.size : route_end])
        records.append(PacketRecord(record_type, base_date + offset, route, payload))
        start = end
    return records


@functools.lru_cache(_CACHED_ROUTES)
def _encode_route(route: RouteHeader) -> bytes:
    destinations = route.destinations
    head = ROUTE_HEAD.pack(route.source, route.port, route.flags, len(destinations))
    return head + struct.pack(f">{len(destinations)}H", *destinations)


@functools.lru_cache(_CACHED_ROUTES)
def _decode_route(encoded: bytes) -> RouteHeader:
    source, port, flags, count = ROUTE_HEAD.unpack_from(encoded)
    if count > wire.MAX_DESTINATIONS:
        raise PacketRefusedError("malformed")
    destinations = struct.unpack_from(f">{count}H", encoded, ROUTE_HEAD.size)
    return RouteHeader.of(source, port, flags, destinations)


@functools.cache  # bounded: a packet holds about two hundred cells
def _layout_of_cells(size: int) -> struct.Struct:
    return struct.Struct(">" + wire.CELL.format.removeprefix(">") * (size // wire.CELL.size))
