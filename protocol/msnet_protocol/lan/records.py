"""Records, the contents of an EVENTS packet, coded by hand for speed."""

import struct
from typing import NamedTuple

from msnet_protocol.codec import Refused
from msnet_protocol.lan import wire
from msnet_protocol.lan.wire import RouteIds

_PREFIX_BYTES = 3  # the type and the length, which the length leaves out


class Record(NamedTuple):
    type: int
    date: int
    route: RouteIds
    payload: bytes | bytearray

    @property
    def size(self) -> int:
        return overhead(self.route) + len(self.payload)


def overhead(route: RouteIds) -> int:
    return wire.RECORD_HEAD.size + 2 * len(route.destinations)


def encode(records: list[Record], base_date: int) -> bytes:
    encoded = bytearray()
    for record in records:
        source, destinations, port, latched = record.route
        length, offset = record.size - _PREFIX_BYTES, record.date - base_date
        count = len(destinations)
        encoded += wire.RECORD_HEAD.pack(record.type, length, offset, source, port, latched, count)
        encoded += struct.pack(f">{count}H", *destinations)
        encoded += record.payload
    return bytes(encoded)


def decode(encoded: bytes, base_date: int) -> list[Record]:
    records = []
    start = 0
    try:
        while start < len(encoded):
            head = wire.RECORD_HEAD.unpack_from(encoded, start)
            record_type, length, offset, source, port, latched, count = head
            ids_start, end = start + wire.RECORD_HEAD.size, start + _PREFIX_BYTES + length
            if not ids_start + 2 * count <= end <= len(encoded) or count > wire.MAX_DESTINATIONS:
                raise Refused("malformed")
            route = RouteIds(
                source, struct.unpack_from(f">{count}H", encoded, ids_start), port, latched
            )
            payload = encoded[ids_start + 2 * count : end]
            if record_type == wire.RecordType.CELLS and not wire.WELL_FORMED_CELLS.fullmatch(
                payload
            ):
                raise Refused("malformed")
            records.append(Record(record_type, base_date + offset, route, payload))
            start = end
    except struct.error:
        raise Refused("malformed") from None
    return records
