"""The process that holds a node's JACK client. Orders come on stdin, and reports go to stdout.

Input is dated by its frame. Output is placed one period and a margin after its date, since a
period's events must all be known before it starts.
"""

import gc
import os
import queue
import sys
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import jack
import msgspec

from msnet.system import priority
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Held
from msnet_protocol.units import MS, NEVER, SECOND

MARGIN = 1 * MS
MAX_QUEUED_EVENTS = 100_000
_SETTLING_PERIODS = 3  # before JACK is sure to have made a new connection


class FrameClock:
    """Where frame 0 lies on the steady clock. A callback is only ever late, so the least wins."""

    def __init__(self) -> None:
        self._earlier = self._recent = float(NEVER)
        self._turn_at = 0

    def start_of_period(self, frame: int, rate: int, period: float, now: int) -> float:
        elapsed = frame * SECOND / rate
        if now >= self._turn_at:  # forget old readings, since an xrun shifts the frames
            self._earlier, self._recent = self._recent, NEVER
            self._turn_at = now + int(max(50 * MS, 3 * period))
        self._recent = min(self._recent, now - elapsed)
        start = min(self._earlier, self._recent) + elapsed
        if now - start > 2 * period + MARGIN:
            self._earlier = self._recent = now - elapsed
            return now
        return start


@dataclass
class PortPair:
    inport: Any = None
    outport: Any = None
    settling: int = 0
    waiting: deque[Event] = field(default_factory=deque)
    held: Held = field(default_factory=Held)


class Worker:
    def __init__(self, name: str) -> None:
        short_name = name.encode()[:50].decode(errors="ignore")
        self._client = jack.Client(short_name, no_start_server=True)
        self._pairs: dict[int, PortPair] = {}  # replaced, never changed: the callback reads it
        self._clock = FrameClock()
        self._reports: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._client.set_process_callback(self._process)
        self._client.set_shutdown_callback(lambda status, reason: os._exit(1))
        self._client.activate()
        threading.Thread(target=self._write_reports, daemon=True).start()

    def serve(self) -> None:
        orders = sys.stdin.buffer
        while size := int.from_bytes(orders.read(4)):
            if len(body := orders.read(size)) < size:
                break
            order, *arguments = msgspec.msgpack.decode(body)
            try:
                getattr(self, order)(*arguments)
            except jack.JackError as error:
                self._reports.put(("problem", str(error)))
        for pair in self._pairs.values():  # the node has gone, perhaps killed
            pair.waiting.extend(pair.held.release(date=1))
        self._wait_until_played(list(self._pairs.values()))
        self._client.close()

    def scan(self) -> None:
        ports = [(p.name, p.is_output, p.is_physical) for p in self._client.get_ports(is_midi=True)]
        self._reports.put(("ports", round(self._period()), ports))

    def attach(self, number: int, key: str, sends: bool) -> None:
        pair = PortPair(settling=_SETTLING_PERIODS)
        name = f"{'from' if sends else 'to'} device {number}"
        if sends:
            pair.inport = self._client.midi_inports.register(name)
            self._pairs = self._pairs | {number: pair}
            self._client.connect(key, pair.inport)
        else:
            pair.outport = self._client.midi_outports.register(name)
            self._client.connect(pair.outport, key)
            self._pairs = self._pairs | {number: pair}

    def make_virtual(self, number: int, name: str) -> None:
        inport = self._client.midi_inports.register(f"{name} in")
        outport = self._client.midi_outports.register(f"{name} out")
        self._pairs = self._pairs | {number: PortPair(inport, outport)}

    def write(self, number: int, raw: bytes, date: int) -> None:
        pair = self._pairs.get(number)
        if pair and len(pair.waiting) < MAX_QUEUED_EVENTS:
            pair.held.follow(raw)
            pair.waiting.append(Event(raw, date))
        elif pair:
            self._reports.put(("problem", "an output is full, and drops events"))

    def close(self, number: int) -> None:
        if pair := self._pairs.get(number):
            if pair.waiting:
                self._wait_until_played([pair])
            self._pairs = {key: kept for key, kept in self._pairs.items() if key != number}
            time.sleep(self._period() / SECOND)  # a callback may still be using the ports
            for port in filter(None, (pair.inport, pair.outport)):
                port.unregister()

    def _period(self) -> float:
        return float(self._client.blocksize * SECOND / self._client.samplerate)

    def _wait_until_played(self, pairs: list[PortPair]) -> None:
        for _ in range(10):
            is_played = not any(pair.waiting for pair in pairs)
            time.sleep(2 * self._period() / SECOND + 0.002)
            if is_played:
                return

    def _process(self, frames: int) -> None:
        client, now = self._client, time.monotonic_ns() // 1000
        rate = client.samplerate
        period = frames * SECOND / rate
        start = self._clock.start_of_period(client.last_frame_time, rate, period, now)
        for number, pair in self._pairs.items():
            if pair.inport and self._reports.qsize() < MAX_QUEUED_EVENTS:
                for offset, data in pair.inport.incoming_midi_events():
                    date = int(start + offset * SECOND / rate)
                    self._reports.put(("input", number, bytes(data), date))
            if pair.outport:
                pair.outport.clear_buffer()
                if pair.settling:
                    pair.settling -= 1
                elif pair.waiting:
                    _fill(pair, start - period - MARGIN, rate, frames)

    def _write_reports(self) -> None:
        while True:
            body = msgspec.msgpack.encode(self._reports.get())
            try:
                sys.stdout.buffer.write(len(body).to_bytes(4) + body)
                sys.stdout.buffer.flush()
            except OSError:
                return


def _fill(pair: PortPair, first_date: float, rate: int, frames: int) -> None:
    # Undated events release what a crash left down. They wait until someone listens.
    if not pair.waiting[-1].date and not pair.outport.number_of_connections:
        return
    offset = 0
    while pair.waiting:
        event = pair.waiting[0]
        offset = max(offset, int((event.date - first_date) * rate / SECOND))
        if offset >= frames or len(event.raw) > pair.outport.max_event_size:
            return
        pair.outport.write_midi_event(offset, pair.waiting.popleft().raw)


if __name__ == "__main__":
    sys.setswitchinterval(0.0002)
    worker = Worker(sys.argv[1])
    priority.raise_if_allowed()
    gc.freeze()
    worker.serve()
    os._exit(0)  # without waiting on the thread that holds stdout
