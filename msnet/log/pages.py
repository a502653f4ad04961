"""The log's file format: pages, each written in one go.

Each page has a checksum, so a crash damages only the last.
"""

import struct
import zlib
from collections.abc import Iterator

import msgspec

from msnet_protocol.midi.event import Event

MAGIC = b"msnet log "
FILE_HEAD = MAGIC + b"1\n"  # with the version of the format
_PAGE_HEAD = struct.Struct(">IIq")  # the size and CRC-32 of the rest; when it was written

Details = dict[str, str | int | bool]


class LogEntry(msgspec.Struct, array_like=True):
    what: str
    details: Details


class LoggedEvents(msgspec.Struct, array_like=True):
    """Events between two clients. `offset` turns their dates into times of day."""

    source: str
    destination: str
    offset: int
    events: list[Event]


class LogPage(msgspec.Struct, array_like=True):
    happenings: list[LogEntry] = []
    runs: list[LoggedEvents] = []


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(LogPage).decode


def encode(page: LogPage, time: int) -> bytes:
    body = _encode(page)
    return _PAGE_HEAD.pack(len(body), zlib.crc32(body), time) + body


def split(content: bytes) -> Iterator[tuple[int, memoryview]]:
    """Yield the time and bytes of each page, up to the first incomplete one."""
    start, view = 0, memoryview(content)
    while start + _PAGE_HEAD.size <= len(content):
        size, _, time = _PAGE_HEAD.unpack_from(content, start)
        end = start + _PAGE_HEAD.size + size
        if not size or end > len(content):
            return
        yield time, view[start:end]
        start = end


def decode(encoded: memoryview) -> LogPage | None:
    """Decode a page, or return None if it is damaged."""
    body = encoded[_PAGE_HEAD.size :]
    try:
        return _decode(body) if zlib.crc32(body) == _PAGE_HEAD.unpack_from(encoded)[1] else None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
