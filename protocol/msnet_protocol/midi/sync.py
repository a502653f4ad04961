"""The messages by which an instrument follows another's time: clock, transport and time code."""

_STATUSES = frozenset(b"\xf1\xf2\xf8\xfa\xfb\xfc")
_FULL_FRAME, _MACHINE_COMMAND = b"\x01\x01", b"\x06"


def is_sync(raw: bytes) -> bool:
    if raw[0] != 0xF0:
        return raw[0] in _STATUSES
    return raw[1] == 0x7F and raw[3:5].startswith((_FULL_FRAME, _MACHINE_COMMAND))
