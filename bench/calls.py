"""Counts of the work for one note. They are exact, since the nodes run in virtual time."""

import asyncio
import sys
import tempfile
from collections import Counter
from pathlib import Path

from bench.tools import benchmark, numbered
from msnet import MS, SECOND, Event
from msnet.control import frames
from msnet.control.requests.clients import OpenClientRequest
from msnet.node.control.attached_program import LocalProgramConnection
from tests.rig.nodes import VirtualStudio

NOTES = 160
_RIG = ("/tests/", "/simulator/", "/bench/", "/asyncio/")


class Program(asyncio.Transport):
    """A program with one client, on a socket that goes nowhere."""

    def __init__(self, host, name):
        self.host, self.writes, node = host, 0, host.node
        self.attached = host.loop.enter(LocalProgramConnection, node.router, node.programs, None)
        self.attached.connection_made(self)
        self.id = host.loop.enter(self.attached.open, name, OpenClientRequest(name)).id

    def frame_of(self, raw):
        return frames.of_events(self.id, [Event(raw, self.host.node.timeline.now())])

    def write(self, data):
        self.writes += 1

    def is_closing(self):
        return False

    def set_write_buffer_limits(self, high):
        pass


class WorkCounter:
    """A trace function that counts msnet's calls, bytecodes and allocations."""

    def __init__(self):
        self.calls, self.bytecodes, self.allocations, self._blocks = Counter(), 0, 0, 0

    def __call__(self, frame, event, argument):
        blocks = sys.getallocatedblocks()
        if event == "call":
            if any(part in frame.f_code.co_filename for part in _RIG):
                return None
            self.calls[frame.f_code.co_qualname] += 1
            frame.f_trace_opcodes, frame.f_trace_lines = True, False
        elif event == "opcode":
            self.bytecodes += 1
            self.allocations += max(0, blocks - self._blocks) * (self._frame == id(frame))
        self._frame = id(frame)
        del blocks
        self._blocks = sys.getallocatedblocks()
        return self


def count_work(profile, crowd=lambda studio: None):
    with tempfile.TemporaryDirectory() as folder:
        studio = VirtualStudio(Path(folder))
        a, b = studio.start("ab", profile=profile)
        keys, synth = Program(a, "keys"), Program(b, "synth")
        studio.run(SECOND)
        a.connect("keys", "b:synth", always=True)
        crowd(studio)
        for counter, notes in ((None, 4 * NOTES), (WorkCounter(), NOTES)):  # the first warms up
            studio.run(200 * MS)
            synth.writes = 0
            for index in range(notes):
                frame = keys.frame_of(numbered(index))
                sys.settrace(counter)
                a.loop.enter(keys.attached.data_received, frame)
                studio.run(7 * MS)
                sys.settrace(None)
        studio.run(500 * MS)
        assert synth.writes == NOTES
        return counter


def describe(work):
    counts = work.calls.total(), work.bytecodes, work.allocations
    return "{:.0f} calls, {:.0f} bytecodes, {:.0f} allocations".format(*(n / NOTES for n in counts))


def crowd_of(clients):
    """As many clients, twice as many connections, and a tenth as many scenes."""

    def fill(studio):
        a, b = studio.hosts.values()
        for number in range(clients // 2):
            a.open(f"in {number}")
            b.open(f"out {number}")
        studio.run(SECOND)
        for number in range(clients // 2):
            for step in range(4):
                a.connect(f"in {number}", f"b:out {(number + step) % (clients // 2)}")
        for number in range(clients // 10):
            a.save(f"song {number}")
        a.go("song 0")
        studio.run(5 * SECOND)

    return fill


@benchmark
def calls():
    """The work of both nodes for a note from program to program, at 140 a second."""
    for profile in ("direct", "live", "classic"):
        yield profile, describe(count_work(profile))
    for clients in (40, 400):
        work = count_work("live", crowd_of(clients))
        yield f"live, among {clients} clients, their connections and scenes", describe(work)
