"""The bytes of a file's parts. A track is made a message at a time, so that it can grow."""

import struct
from collections.abc import Mapping

from msnet_protocol.midi.event import Event
from msnet_protocol.midi.smf import metas

_TICK = 50  # microseconds: 10,000 ticks a quarter note at 120 bpm
_MAX_DELTA = 2**28 - 1


def variable_number(value: int) -> bytes:
    shifts = range(max(value.bit_length() - 1, 0) // 7 * 7, 0, -7)
    return bytes([*(0x80 | value >> shift & 127 for shift in shifts), value & 127])


def meta(tag: int, data: bytes = b"", delta: int = 0) -> bytes:
    return variable_number(delta) + bytes([0xFF, tag]) + variable_number(len(data)) + data


END = meta(metas.END_OF_TRACK)
TEMPO = meta(metas.TEMPO, metas.DEFAULT_TEMPO.to_bytes(3))  # for the first track


def header(track_count: int) -> bytes:
    division = metas.DEFAULT_TEMPO // _TICK
    return struct.pack(">4sIHHH", b"MThd", 6, track_count > 1, track_count, division)


def track_header(size: int) -> bytes:
    return b"MTrk" + size.to_bytes(4)


def track_name(name: str) -> bytes:
    return meta(metas.TRACK_NAME, name.encode()) if name else b""


class MidiTrackEncoder:
    def __init__(self) -> None:
        self._tick = self._port = 0

    def encode(self, message: Event) -> bytes:
        """Encode a plain message, dated from the start. One that is late keeps its order."""
        before, raw = b"", message.raw
        if message.port != self._port:
            self._port, port = message.port, bytes([message.port])
            before = meta(metas.PORT, port)
            if message.port > 127:
                before += meta(metas.SEQUENCER, metas.OWN_PORT + port)
        delta = max(round(message.date / _TICK) - self._tick, 0)
        self._tick += delta
        while delta > _MAX_DELTA:
            before += meta(metas.TEXT, delta=_MAX_DELTA)
            delta -= _MAX_DELTA
        if raw[0] > 0xF0:
            return before + meta(metas.SEQUENCER, metas.OWN_MESSAGE + raw, delta)
        if raw[0] == 0xF0:
            raw = b"\xf0" + variable_number(len(raw) - 1) + raw[1:]
        return before + variable_number(delta) + raw


def encode(sources: Mapping[str, list[Event]]) -> bytes:
    """Encode a file with a named track for each source of plain messages and each of its ports."""
    tracks: list[bytes] = []
    for name, messages in sources.items():
        for port in sorted({message.port for message in messages}) or [0]:
            body = map(MidiTrackEncoder().encode, (each for each in messages if each.port == port))
            tracks.append(b"".join([TEMPO * (not tracks), track_name(name), *body, END]))
    return header(len(tracks)) + b"".join(track_header(len(each)) + each for each in tracks)
