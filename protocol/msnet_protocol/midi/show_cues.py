"""Show cues: the messages that make something happen, and so must come exactly once."""

from msnet_protocol.midi.stream import is_dump
from msnet_protocol.units import SECOND

LIFETIME = 4 * SECOND  # after which a cue would do more harm than good
_REAL_TIME = b"\xf0\x7f"
_TIME_CODE = b"\x01"


def is_show_cue(raw: bytes) -> bool:
    """Return whether this is MIDI Show Control, MMC, or other short real-time SysEx.

    Time code is none. Nor is a long one: it is a dump, which keeps its place among the others.
    """
    return raw.startswith(_REAL_TIME) and raw[3:4] != _TIME_CODE and not is_dump(raw)
