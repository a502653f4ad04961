import asyncio
import os
import time
from functools import reduce

import msgspec

import msnet
from bench.tools import benchmark, jitter_ms, new_studio
from msnet import MS, SECOND
from msnet.components.mapping import EventMappingTables
from msnet.processes import Melody
from tests.rig.chain import Chain


@benchmark
def fusing():
    """The CPU time of an event, from a source through the components to a sink."""
    chain, fused = Chain(), Chain()
    for name in ("transpose", "velocity", "split", "channel-map", "filter"):
        chain.add(name)
    table = reduce(
        EventMappingTables.then, (part.component.mapping().tabulated() for part in chain.parts)
    )
    fused.add("fused", **msgspec.structs.asdict(table))
    for label, each in (("chain of five", chain), ("fused", fused)):
        each.output.input.receive = lambda event: None
        start = time.process_time()
        for _ in range(300):
            each.play(
                each.input, *[msnet.Event(b"\x90\x3c\x40"), msnet.Event(b"\x80\x3c\x40")] * 50
            )
        yield label, f"{1e6 * (time.process_time() - start) / 30_000:.1f} µs"


@benchmark
def clock():
    """The clock component at 120 bpm, heard on another host for a minute."""
    with new_studio() as studio:
        a, b = studio.start("ab")
        ear = b.pipe("ear")
        a.msnet("start", "clock", "clock", "bpm=120")
        a.connect("clock", "b:ear")
        time.sleep(62)
        ticks = [date for date, _ in ear.arrivals[48:]]
    start = (ticks[0] + ticks[1]) / 2
    yield "ticks in a minute", sum(start <= tick < start + 60 for tick in ticks)
    yield (
        "p99 jitter",
        f"{jitter_ms([1000 * (tick - n / 48) for n, tick in enumerate(ticks)]):.2f} ms",
    )


async def run_processes():
    async with msnet.Client("choir") as choir:
        await choir.play_to("ear")
        start = choir.now() + 500 * MS
        for voice in range(100):
            count = 200 + 3 * voice
            Melody(choir, voice, deltat=60 * SECOND / count, count=count + 1).wake(start)
        await asyncio.sleep(61)
    return start / SECOND + 60


@benchmark
def processes():
    """100 processes of different periods, whose last notes should all fall on the minute."""
    with new_studio() as studio:
        (a,) = studio.start("a")  # the first machine has our clock
        ear, os.environ["MSNET_HOME"] = a.pipe("ear"), str(a.home)
        end = asyncio.run(run_processes())
    last = {raw[1]: 1000 * (date - end) for date, raw in ear.arrivals if raw[0] == 0x90}.values()
    yield (
        f"the {len(last)} last notes were heard",
        f"{min(last):.1f} to {max(last):.1f} ms after it",
    )
