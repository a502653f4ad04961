"""What one note costs, beside its floor and the release."""

import json
import subprocess
import sys
import time
from collections import defaultdict

from bench.tools import (
    PROGRAMS,
    RELEASE,
    THIS,
    VERSIONS,
    benchmark,
    cpu_seconds,
    delays_ms,
    listed,
    new_studio,
    packets_of,
    patched_pair,
    python_of,
    ratios,
    start_nodes,
    stream,
)
from msnet.measure.processes import wait_until_ready
from msnet.model.percentiles import percentile
from tests.rig.studio import PIPE, Pipe

ROUNDS, NOTES, INTERVAL = 5, 420, 1 / 140


def bare_pair(studio, processes=1):
    a, b = (studio.machine(f"bare {end}{processes}") for end in "ab")
    streams = {"stdin": PIPE, "stdout": PIPE, "stderr": PIPE}
    ends = [
        machine.spawn(sys.executable, PROGRAMS / "bare.py", processes, *words, **streams)
        for machine, words in ((a, [b.net.address]), (b, []))
    ]
    for end in ends:
        wait_until_ready(end.stderr)
    return [Pipe(end) for end in ends]


def median_delay(keys, synth, count=NOTES, interval=INTERVAL):
    synth.arrivals.clear()
    delays = delays_ms(stream(keys, count, interval), synth.arrivals)
    assert len(delays) == count
    return percentile(delays, 50)


@benchmark
def direct():
    """The median delay from pipe to pipe, 140 notes and releases a second."""
    with new_studio() as one, new_studio() as other:
        pairs = {
            "bare Python": bare_pair(one),
            "bare Python in four processes": bare_pair(other, 2),
            RELEASE: patched_pair(other, RELEASE, "--profile", "live", "--compensation-ms", 0)[2:],
            THIS: patched_pair(one, THIS, "--profile", "direct")[2:],
        }
        time.sleep(3)
        delays = defaultdict(list)
        for name in [*pairs] * ROUNDS:
            delays[name].append(median_delay(*pairs[name]))
    for name, found in delays.items():
        yield name, listed(found, " ms")
    yield "this, to bare Python", ratios(delays[THIS], delays["bare Python"])


@benchmark
def note_cost():
    """The CPU time of both nodes for a `live` note, in a fast passage and in a slow one."""
    with new_studio() as one, new_studio() as other:
        pairs = {
            version: patched_pair(studio, version, "--profile", "live")
            for version, studio in zip(VERSIONS, (one, other), strict=True)
        }
        time.sleep(3)
        for rate, count in ((140, NOTES), (8, 24)):
            costs = defaultdict(list)
            for version in VERSIONS * ROUNDS:
                a, b, keys, synth = pairs[version]
                before = cpu_seconds(a, b)
                median_delay(keys, synth, count, 1 / rate)
                costs[version].append(1e6 * (cpu_seconds(a, b) - before) / count)
            for version in VERSIONS:
                yield f"{rate} a second, {version}", listed(costs[version], " µs", 0)
            yield "  this, to the release", ratios(costs[THIS], costs[RELEASE])


@benchmark
def sending():
    """What `send` costs the program that calls it."""
    for version in VERSIONS:
        with new_studio() as studio:
            (a,) = start_nodes(studio, "a", version)
            command = a.net.command(*python_of(version), PROGRAMS / "sending.py")
            costs = json.loads(subprocess.check_output(command, env=a.environment))
        yield version, ", ".join(f"{name} {percentile(c, 50):.1f} µs" for name, c in costs.items())


@benchmark
def packets():
    """Packets a second in both directions of a clean link, at 200 notes and releases a second."""
    for profile in ("classic", "live"):
        for repair in ("on", "off"):
            rates = {}
            for version in VERSIONS:
                with new_studio() as studio:
                    flags = "--profile", profile, "--repair", repair
                    a, _, keys, _ = patched_pair(studio, version, *flags)
                    time.sleep(4)
                    before = packets_of(a, "rx", "tx")
                    stream(keys, 2000)
                    rates[version] = (packets_of(a, "rx", "tx") - before) / 10
            yield f"{profile}, repair {repair}", rates
