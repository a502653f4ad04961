"""Parsing, building and wrapping counters, shared by every protocol here."""

import functools
import struct
from typing import Any

from construct import ConstructError


class PacketRefusedError(Exception):
    """A packet is invalid or unwanted. The one argument is the reason that it is counted under."""


@functools.cache
def _compiled(layout: Any) -> Any:
    return layout.compile()  # about five times as fast


def parse(layout: Any, body: bytes) -> Any:
    try:
        return _compiled(layout).parse(body)
    except (ConstructError, struct.error, UnicodeError):
        raise PacketRefusedError("malformed") from None


def build(layout: Any, fields: dict[str, Any]) -> bytes:
    return bytes(_compiled(layout).build(fields))


def wrap(count: int) -> int:
    return count & 0xFFFF_FFFF


def unwrap(wrapped: int, near: int, bits: int = 32) -> int:
    """Return the count closest to `near` whose low bits are `wrapped`."""
    half = 1 << bits - 1
    return near + (wrapped - near + half) % (2 * half) - half
