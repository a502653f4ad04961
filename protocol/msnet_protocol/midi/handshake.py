"""The receiver's side of dumps that wait for an answer: Sample Dump, File Dump and Roland's."""

import functools
import operator
import re
from typing import NamedTuple

HEADER_TIMEOUT_SECONDS = 2  # how long a sampler waits for the answer to a header

_SAMPLE_HEADER = re.compile(rb"\xf0\x7e.\x01..(.)...(...).{7}\xf7", re.DOTALL)
_LONG_SAMPLE_HEADER = re.compile(rb"\xf0\x7e.\x05\x05..(.).{8}(.{5}).{11}(.)\xf7", re.DOTALL)
_FILE_HEADER = re.compile(rb"\xf0\x7e.\x07\x01", re.DOTALL)
_PACKET = re.compile(rb"\xf0\x7e.(?:\x02|\x07\x02)(.).+\xf7", re.DOTALL)
_ROLAND = re.compile(rb"(\xf0\x41.\0*[^\0])([\x40\x42\x45])(.*)\xf7", re.DOTALL)
_REFUSAL = re.compile(rb"\xf0(?:\x7e.[\x7d\x7e].|\x41[\0-\x1f]\0*[^\0]\x4f)\xf7", re.DOTALL)
_END_OF_FILE = re.compile(rb"\xf0\x7e.\x7b.\xf7", re.DOTALL)
_WAIT = re.compile(rb"\xf0\x7e.\x7c.\xf7", re.DOTALL)
_ACK, _NAK = 0x7F, 0x7E
_ROLAND_END, _ROLAND_ACK, _ROLAND_ERROR = b"\x45", b"\x43", b"\x4e"
_PACKET_BYTES = 120


class DumpHandshakeStep(NamedTuple):
    answer: bytes = b""
    is_kept: bool = True  # a damaged or repeated packet is not


class SysExDumpHandshake:
    """The dump handshake with one instrument. Other SysEx is kept, and gets no answer."""

    def __init__(self) -> None:
        self.has_gap = False  # a packet never came whole
        self.is_refused = False  # the instrument has rejected the request, or cancelled
        self._packets_left: float = 0
        self._next_number = 0

    @property
    def is_unfinished(self) -> bool:
        return self._packets_left > 0

    def take(self, sysex: bytes) -> DumpHandshakeStep:
        if packets := _packets_announced(sysex):
            self.has_gap |= self.is_unfinished
            self._packets_left, self._next_number = packets, 0
            return DumpHandshakeStep(_answer(sysex, _ACK, 0))
        if self.is_unfinished and (found := _PACKET.fullmatch(sysex)):
            return self._handle_packet(sysex, found[1][0])
        if _REFUSAL.fullmatch(sysex):
            self.is_refused, self._packets_left = True, 0
        elif _END_OF_FILE.fullmatch(sysex):
            self._packets_left = 0
        elif _WAIT.fullmatch(sysex):
            return DumpHandshakeStep(is_kept=False)
        elif (found := _ROLAND.fullmatch(sysex)) and self._is_roland_handshake(found):
            is_whole = sum(found[3]) % 128 == 0
            if is_whole:
                self._packets_left = 0 if found[2] == _ROLAND_END else float("inf")
            return DumpHandshakeStep(
                found[1] + (_ROLAND_ACK if is_whole else _ROLAND_ERROR) + b"\xf7", is_whole
            )
        return DumpHandshakeStep()

    def _is_roland_handshake(self, found: re.Match[bytes]) -> bool:
        # Older instruments have no model number, and their data can look like a command.
        is_whole = len(found[3]) > 2 and sum(found[3]) % 128 == 0
        is_older_kind = 0x30 <= found[0][2] <= 0x57
        return not is_older_kind and (self.is_unfinished or (is_whole and found[2] != _ROLAND_END))

    def _handle_packet(self, sysex: bytes, number: int) -> DumpHandshakeStep:
        if functools.reduce(operator.xor, sysex[1:-1]):
            return DumpHandshakeStep(_answer(sysex, _NAK, number), is_kept=False)
        if (number + 1) % 128 == self._next_number:  # our answer to it was lost
            return DumpHandshakeStep(_answer(sysex, _ACK, number), is_kept=False)
        self.has_gap |= number != self._next_number
        self._packets_left, self._next_number = self._packets_left - 1, (number + 1) % 128
        return DumpHandshakeStep(_answer(sysex, _ACK, number))


def pause_after(sysex: bytes) -> float:
    """Return the seconds to wait after this SysEx when sending without a handshake."""
    return HEADER_TIMEOUT_SECONDS if _packets_announced(sysex) else 0


def _packets_announced(sysex: bytes) -> float:
    if found := _SAMPLE_HEADER.fullmatch(sysex) or _LONG_SAMPLE_HEADER.fullmatch(sysex):
        words = sum(byte << 7 * place for place, byte in enumerate(found[2]))
        channels = found[3][0] if found.re is _LONG_SAMPLE_HEADER else 1
        return -(-words * channels * -(-found[1][0] // 7) // _PACKET_BYTES)
    return float("inf") if _FILE_HEADER.match(sysex) else 0


def _answer(sysex: bytes, kind: int, number: int) -> bytes:
    return bytes([0xF0, 0x7E, sysex[2], kind, number, 0xF7])
