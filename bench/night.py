"""The memory of two nodes over a whole night, in virtual time."""

import gc
import sys
import tempfile
from pathlib import Path

from bench.tools import benchmark
from msnet import MS, SECOND
from msnet.node.process.garbage import FullGarbageCollector, tune_gc
from tests.rig.nodes import VirtualStudio


def come_and_go(studio, host, name):
    program = host.open(name)
    host.loop.enter(host.node.router.tap, program, (program.address, "b:synth"))
    studio.run(SECOND)
    host.send(program, "90 3c 40")
    host.send(program, "80 3c 40", after=200 * MS)
    studio.run(SECOND)
    host.loop.enter(program.close)
    studio.run(500 * MS)


@benchmark
def night():
    """Ten hours of a clock, with a program that comes, plays and goes every 2.5 s."""
    thresholds = gc.get_threshold()
    with tempfile.TemporaryDirectory() as folder:
        studio = VirtualStudio(Path(folder))
        a, b = studio.start("ab")
        synth = b.open("synth")
        studio.run(SECOND)
        a.component("clock", "clock", running=True)
        a.connect("clock", "b:synth")
        tune_gc()
        b.loop.create_task(FullGarbageCollector(b.node.kernel).run())  # they share one process
        first_count = gc.get_stats()[2]["collections"]
        for hour in range(1, 11):
            for number in range(1440):
                come_and_go(studio, (a, b)[number % 2], f"program {hour}.{number}")
            collections = gc.get_stats()[2]["collections"] - first_count
            yield (
                f"hour {hour}",
                f"{sys.getallocatedblocks()} blocks of memory, {collections} full collections, "
                f"{synth.input.events_received} events",
            )
    gc.unfreeze()
    gc.set_threshold(*thresholds)
