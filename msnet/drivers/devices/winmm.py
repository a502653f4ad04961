"""An output on Windows, with the methods of RtMidi's.

RtMidi holds the interpreter until a SysEx has left the cable, which would stop the whole node.
"""

import contextlib
import ctypes
import threading
import time
from collections import deque
from collections.abc import Callable

from msnet.system import abilities

_STILL_PLAYING = 65
_MAX_WAITING_BYTES = 32 * 2**20


class _WinMmMidiHeader(ctypes.Structure):
    """Windows' MIDIHDR. All after its flags belongs to the system."""

    _fields_ = (
        ("data", ctypes.c_char_p),
        ("length", ctypes.c_uint32),
        ("recorded", ctypes.c_uint32),
        ("user", ctypes.c_void_p),
        ("flags", ctypes.c_uint32),
        ("reserved", ctypes.c_uint32 * 23),
    )


class WinMmOutput:
    """A WinMM output. A thread sends each SysEx and what is behind it; the rest goes at once."""

    def __init__(self) -> None:
        self._library = abilities.load_winmm()
        self._handle = ctypes.c_void_p()
        self._waiting: deque[bytes] = deque()  # the first is being sent
        self._waiting_bytes = 0
        self._lock = threading.Lock()
        self._is_closing = False
        self._on_error: Callable[[object, str, object], None] = lambda *_: None

    def open_port(self, number: int, name: str) -> None:
        if error := self._library.midiOutOpen(ctypes.byref(self._handle), number, None, None, 0):
            raise OSError(f"Windows' error {error}")

    def set_error_callback(self, on_error: Callable[[object, str, object], None]) -> None:
        self._on_error = on_error

    def send_message(self, raw: bytes) -> None:
        with self._lock:
            is_idle = not self._waiting
            if self._waiting_bytes > _MAX_WAITING_BYTES:
                raise OSError("it takes no data")
            if not is_idle or raw[0] == 0xF0:
                self._waiting.append(raw)
                self._waiting_bytes += len(raw)
        if is_idle and raw[0] == 0xF0:
            threading.Thread(target=self._send_waiting, name="msnet-sysex", daemon=True).start()
        elif is_idle:
            self._send(raw)

    def backlog(self) -> int:
        return self._waiting_bytes

    def close_port(self) -> None:
        """Close the port, once all that waits has been sent."""
        with self._lock:
            self._is_closing, is_idle = True, not self._waiting
        if is_idle and self._handle:
            self._library.midiOutClose(self._handle)

    def delete(self) -> None:
        pass

    def _send_waiting(self) -> None:
        is_last = is_closing = False
        while not is_last:
            self._send(self._waiting[0])
            with self._lock:
                self._waiting_bytes -= len(self._waiting.popleft())
                is_last, is_closing = not self._waiting, self._is_closing
        if is_closing:
            self._library.midiOutClose(self._handle)

    def _send(self, raw: bytes) -> None:
        if raw[0] == 0xF0:
            error = self._send_sysex(raw)
        else:
            error = self._library.midiOutShortMsg(self._handle, int.from_bytes(raw, "little"))
        if error:
            with contextlib.suppress(RuntimeError):  # the node has stopped
                self._on_error(None, f"Windows' error {error}", None)

    def _send_sysex(self, raw: bytes) -> int:
        library, header = self._library, _WinMmMidiHeader(raw, len(raw))
        arguments = self._handle, ctypes.byref(header), ctypes.sizeof(header)
        error: int = library.midiOutPrepareHeader(*arguments) or library.midiOutLongMsg(*arguments)
        while library.midiOutUnprepareHeader(*arguments) == _STILL_PLAYING:
            time.sleep(0.001)
        return error
