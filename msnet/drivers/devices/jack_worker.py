"""The process that holds a node's JACK client. Commands come on stdin; reports go to stdout.

Output is placed one period and a margin after its date, since a period's events must all be known
before it starts. Input was played before its period began, so it is dated that margin before its
frame. From JACK to JACK, the two together add exactly one period.
"""

import contextlib
import ctypes
import functools
import gc
import os
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jack
import msgspec

from msnet.system import priority
from msnet_netdriver import clock
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes
from msnet_protocol.units import MS, NEVER, SECOND

MARGIN = 400  # microseconds
MAX_QUEUED_EVENTS, MAX_QUEUED_BYTES = 100_000, 32 * 2**20
_BUFFER_HEAD_BYTES = 64  # at most, with that of one event
_SETTLING_PERIODS = 3  # before JACK is sure to have made a new connection


class JackFrameClock:
    """The time of frame 0 on the steady clock. Callbacks are only ever late, so the least wins."""

    def __init__(self) -> None:
        self._earlier = self._recent = float(NEVER)
        self._rotate_at = 0

    def start_of_period(self, frame: int, rate: int, period: float, now: int) -> float:
        elapsed = frame * SECOND / rate
        if now >= self._rotate_at:  # forget old readings, since an xrun shifts the frames
            self._earlier, self._recent = self._recent, NEVER
            self._rotate_at = now + int(max(50 * MS, 3 * period))
        self._recent = min(self._recent, now - elapsed)
        start = min(self._earlier, self._recent) + elapsed
        if now - start > 2 * period + 1 * MS:
            self._earlier = self._recent = now - elapsed
            return now
        return start


@dataclass
class JackWorkerPort:
    """One of our JACK ports. That of a device is kept connected to `key`."""

    number: int
    name: str
    is_input: bool
    key: str | None
    port: Any = None
    problem: str = ""
    was_connected: bool = False
    settling: int = 0
    waiting: deque[Event] = field(default_factory=deque)
    bytes_in: int = 0  # to `waiting`. Each of the two counts is changed by one thread
    bytes_out: int = 0
    held: HeldNotes = field(default_factory=HeldNotes)

    @property
    def is_full(self) -> bool:
        waiting_bytes = self.bytes_in - self.bytes_out
        return len(self.waiting) >= MAX_QUEUED_EVENTS or waiting_bytes > MAX_QUEUED_BYTES


class _JackLibraryCalls:
    """Two calls that JACK-Client does not offer."""

    def __init__(self, client: Any) -> None:
        self._library = ctypes.CDLL(jack._libname)
        self._handle = ctypes.c_void_p(int(jack._ffi.cast("uintptr_t", client._ptr)))
        self._exit = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: os._exit(1))
        client.set_shutdown_callback(lambda status, reason: os._exit(1))
        self._library.jack_on_shutdown(self._handle, self._exit, None)  # PipeWire calls only this

    def max_event_bytes(self) -> int:
        """Return the largest event that fits a port's buffer: 32 kB, but on JACK1 far less."""
        size: int = self._library.jack_port_type_get_buffer_size(self._handle, b"8 bit raw midi")
        return size - _BUFFER_HEAD_BYTES


class JackWorker:
    """The JACK client. One thread reads commands and never waits; another calls the server."""

    def __init__(self, name: str) -> None:
        self._client = jack.Client(name, no_start_server=True)
        self._extras = _JackLibraryCalls(self._client)
        self._openings: dict[int, JackWorkerPort] = {}
        self._live: tuple[JackWorkerPort, ...] = ()  # that have a port, or should
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._reports: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._clock = JackFrameClock()
        self._is_stopping = False
        self._client.set_process_callback(self._process)
        self._client.activate()
        threading.Thread(target=self._write_reports, daemon=True).start()

    def serve(self) -> None:
        job_thread = threading.Thread(target=self._run_jobs, daemon=True)
        job_thread.start()
        commands = sys.stdin.buffer
        while size := int.from_bytes(commands.read(4)):
            if len(body := commands.read(size)) < size:
                break
            command, *arguments = msgspec.msgpack.decode(body)
            getattr(self, command)(*arguments)
        for opening in self._openings.values():  # the node has gone, perhaps killed
            opening.waiting.extend(opening.held.release(date=1))
        self._is_stopping = True
        self._jobs.put(lambda: None)
        job_thread.join()

    # Commands

    def scan(self) -> None:
        self._jobs.put(self._report_ports)

    def open(self, number: int, name: str, is_input: bool, key: str | None) -> None:
        self._openings[number] = JackWorkerPort(number, name, is_input, key)
        self._jobs.put(functools.partial(self._add, self._openings[number]))

    def write(self, number: int, raw: bytes, date: int) -> None:
        opening = self._openings[number]
        if (opening.problem or opening.is_full) and not opening.held.released_by(Event(raw)):
            self._drop(opening, raw, "device_unavailable" if opening.problem else "output_full")
        else:
            opening.bytes_in += len(raw)
            opening.waiting.append(Event(raw, date))
            opening.held.follow(raw)

    def close(self, number: int) -> None:
        self._jobs.put(functools.partial(self._remove, self._openings.pop(number)))

    # Calls to the server

    def _run_jobs(self) -> None:
        try:
            while not self._is_stopping:
                self._jobs.get()()
            self._wait_until_played(self._live)
            self._client.close()
        finally:
            os._exit(0)  # without waiting on the threads that hold stdin and stdout

    def _report_ports(self) -> None:
        for opening in self._live:
            self._ensure_connected(opening)
        ports = [(p.name, p.is_output, p.is_physical) for p in self._client.get_ports(is_midi=True)]
        self._reports.put(("ports", round(self._period()), self._extras.max_event_bytes(), ports))

    def _add(self, opening: JackWorkerPort) -> None:
        self._live += (opening,)
        self._ensure_connected(opening)

    def _ensure_connected(self, opening: JackWorkerPort) -> None:
        """Make its port and its connection, if they are missing."""
        client, problem = self._client, ""
        try:
            if not opening.port:
                ports = client.midi_inports if opening.is_input else client.midi_outports
                opening.settling = NEVER if opening.key else 0  # until it is connected
                opening.port = ports.register(opening.name)
            if opening.key and not opening.port.is_connected_to(opening.key):
                self._connect(opening)
        except jack.JackError as error:
            problem = str(error)
        if problem != opening.problem:
            opening.problem = problem
            self._reports.put(("problem", opening.number, problem))

    def _connect(self, opening: JackWorkerPort) -> None:
        if opening.was_connected and opening.is_input:
            self._reports.put(("missed", opening.number))
        ends, opening.settling = (opening.key, opening.port), NEVER
        self._client.connect(*ends if opening.is_input else reversed(ends))
        opening.was_connected, opening.settling = True, _SETTLING_PERIODS

    def _remove(self, opening: JackWorkerPort) -> None:
        if opening.waiting:
            self._wait_until_played([opening])
        self._live = tuple(each for each in self._live if each is not opening)
        time.sleep(self._period() / SECOND)  # a callback may still be using the port
        if opening.port:
            with contextlib.suppress(jack.JackError):
                opening.port.unregister()

    def _period(self) -> float:
        return float(self._client.blocksize * SECOND / self._client.samplerate)

    def _wait_until_played(self, openings: Sequence[JackWorkerPort]) -> None:
        for _ in range(10):
            is_played = not any(opening.waiting for opening in openings)
            time.sleep(2 * self._period() / SECOND + 0.002)
            if is_played:
                return

    # Each period

    def _process(self, frames: int) -> None:
        client, now = self._client, clock.now()
        rate = client.samplerate
        period = frames * SECOND / rate
        start = self._clock.start_of_period(client.last_frame_time, rate, period, now)
        for opening in self._live:
            if not (port := opening.port):
                continue
            if not opening.is_input:
                port.clear_buffer()
                if opening.settling:
                    opening.settling -= 1
                elif opening.waiting:
                    self._fill(opening, port, start - period - MARGIN, rate, frames)
            elif self._reports.qsize() < MAX_QUEUED_EVENTS:
                for offset, data in port.incoming_midi_events():
                    date = int(start - MARGIN + offset * SECOND / rate)
                    self._reports.put(("input", opening.number, bytes(data), date))

    def _fill(
        self, opening: JackWorkerPort, port: Any, first_date: float, rate: int, frames: int
    ) -> None:
        waiting, offset = opening.waiting, 0
        limit = port.max_event_size - 1  # PipeWire crashes on the last byte
        # Undated events release what a crash left held. They wait until someone listens.
        if not waiting[-1].date and not port.number_of_connections:
            return
        while waiting:
            raw = waiting[0].raw
            offset = max(offset, int((waiting[0].date - first_date) * rate / SECOND))
            if offset >= frames or limit >= len(raw) >= port.max_event_size:
                return
            waiting.popleft()
            opening.bytes_out += len(raw)
            if len(raw) > limit:  # the buffer has shrunk with the period
                self._drop(opening, raw, "too_large")
                continue
            port.write_midi_event(offset, raw)
            if raw[0] == 0xF0:
                self._reports.put(("played", opening.number, len(raw)))

    def _drop(self, opening: JackWorkerPort, raw: bytes, reason: str) -> None:
        self._reports.put(("dropped", opening.number, reason))
        if raw[0] == 0xF0:
            self._reports.put(("played", opening.number, len(raw)))

    def _write_reports(self) -> None:
        while True:
            body = msgspec.msgpack.encode(self._reports.get())
            try:
                sys.stdout.buffer.write(len(body).to_bytes(4) + body)
                sys.stdout.buffer.flush()
            except OSError:
                return


if __name__ == "__main__":
    sys.setswitchinterval(0.0002)
    worker = JackWorker(sys.argv[1])
    if "--realtime" in sys.argv[2:]:
        priority.raise_if_allowed()
    gc.freeze()
    worker.serve()
