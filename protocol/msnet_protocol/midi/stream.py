"""The MIDI 1.0 byte stream, read and written."""

import re

from msnet_protocol.midi.kinds import MAX_EVENT_BYTES, SHORT_SIZE

MAX_CUE_BYTES = 128  # as MIDI Show Control allows
_STATUS_BYTE = re.compile(rb"[\x80-\xff]")


def _is_channel_message(chunk: bytes) -> bool:
    size = len(chunk)
    return 1 < size == SHORT_SIZE[chunk[0]] and 0x80 <= chunk[0] < 0xF0 and chunk[1:].isascii()


def is_dump(raw: bytes) -> bool:
    """Return whether this is SysEx, other than short real-time ones like time code and MMC."""
    return raw[0] == 0xF0 and (raw[1] != 0x7F or len(raw) > MAX_CUE_BYTES)


class MidiByteStreamParser:
    """A parser of bytes, cut anywhere, into whole messages that each have their status byte.

    A SysEx that is interrupted or too large is dropped whole: half a dump can harm an instrument.
    """

    def __init__(self) -> None:
        self.stray_bytes = 0
        self.whole_dumps = self.broken_sysex = 0
        self._message = bytearray()
        self._running_status = 0

    @property
    def is_inside_message(self) -> bool:
        return bool(self._message)

    @property
    def unfinished_sysex_bytes(self) -> int:
        return len(self._message) * self._is_inside_sysex()

    def feed(self, chunk: bytes) -> list[bytes]:
        if not self._message and _is_channel_message(chunk):  # as most chunks are
            self._running_status = chunk[0]
            return [bytes(chunk)]
        messages: list[bytes] = []
        position = 0
        while position < len(chunk):
            byte = chunk[position]
            if byte < 0x80 and self._is_inside_sysex():
                position = self._read_sysex_data(chunk, position)
                continue
            position += 1
            if byte >= 0xF8:
                self._read_real_time(byte, messages)
                continue
            if byte >= 0x80:
                self._read_status(byte, messages)
            else:
                self._read_data(byte)
            if self._message and len(self._message) == SHORT_SIZE[self._message[0]]:
                messages.append(bytes(self._message))
                self._message.clear()
        return messages

    def _is_inside_sysex(self) -> bool:
        return bool(self._message) and self._message[0] == 0xF0

    def _read_sysex_data(self, chunk: bytes, start: int) -> int:
        status = _STATUS_BYTE.search(chunk, start)
        end = status.start() if status else len(chunk)
        self._message += chunk[start:end]
        if len(self._message) >= MAX_EVENT_BYTES:
            self.broken_sysex += 1
            self._message.clear()
        return end

    def _read_real_time(self, status: int, messages: list[bytes]) -> None:
        if SHORT_SIZE[status]:
            messages.append(bytes([status]))
        else:
            self.stray_bytes += 1

    def _read_status(self, status: int, messages: list[bytes]) -> None:
        if not self._is_inside_sysex():
            self.stray_bytes += len(self._message)
        elif status == 0xF7:
            messages.append(bytes(self._message) + b"\xf7")
            self.whole_dumps += is_dump(messages[-1])
            self._message.clear()
            return
        else:
            self.broken_sysex += 1
        self._message.clear()
        self._running_status = status if status < 0xF0 else 0
        if status == 0xF0 or SHORT_SIZE[status]:
            self._message.append(status)
        else:
            self.stray_bytes += 1

    def _read_data(self, byte: int) -> None:
        if self._message:
            self._message.append(byte)
        elif self._running_status:
            self._message += bytes([self._running_status, byte])
        else:
            self.stray_bytes += 1


class RunningStatusEncoder:
    """An encoder that uses running status, which saves a third of a cable's time."""

    def __init__(self) -> None:
        self._running_status = 0

    def write(self, message: bytes) -> bytes:
        status = message[0]
        if status == self._running_status != 0:
            return message[1:]
        if 0x80 <= status < 0xF8:  # the rest of a SysEx may come in pieces
            self._running_status = status if status < 0xF0 else 0
        return message
