"""Timing is always judged here, outside the nodes."""

import contextlib
import gc
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from msnet.model.percentiles import percentile
from tests.rig import release
from tests.rig.studio import Studio

BENCHMARKS = {}
PROGRAMS = Path(__file__).with_name("programs")
RELEASE, THIS = VERSIONS = "1.1", "this"


def benchmark(function):
    BENCHMARKS[function.__name__] = function
    return function


@contextlib.contextmanager
def new_studio():
    gc.disable()
    with tempfile.TemporaryDirectory() as folder, Studio(Path(folder)) as studio:
        yield studio
    gc.enable()


def python_of(version):
    return release.python(RELEASE) if version == RELEASE else [sys.executable]


def start_nodes(studio, names, version, *flags):
    machines = [studio.machine(name) for name in names]
    for machine in machines:
        machine.program = [*python_of(version), "-m", "msnet"]
        machine.start(*flags)
    studio.meet(*machines)
    return machines


def patched_pair(studio, version, *flags):
    a, b = start_nodes(studio, "ab", version, *flags)
    keys, synth = a.pipe("keys"), b.pipe("synth")
    a.connect("keys", "b:synth")
    return a, b, keys, synth


def children_of(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for path in lists for child in path.read_text().split()]


def cpu_seconds_of(pid):
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def cpu_seconds(*machines):
    return sum(cpu_seconds_of(machine.node.pid) for machine in machines)


def packets_of(machine, *ways):
    shown = subprocess.check_output(machine.net.command("ip", "-j", "-s", "link", "show", "lan0"))
    return sum(json.loads(shown)[0]["stats64"][way]["packets"] for way in ways)


def listed(figures, unit, digits=2):
    each = " ".join(f"{figure:.{digits}f}" for figure in figures)
    return f"{percentile(figures, 50):.{digits}f}{unit}, of {each}"


def ratios(figures, others):
    """Round by round, since the machine's speed drifts."""
    return listed([figure / other for figure, other in zip(figures, others, strict=True)], " times")


def numbered(index):
    """Notes and their releases in turn, each unlike the others, and unlike what healing adds."""
    pair, is_release = divmod(index, 2)
    rest, note = divmod(pair, 128)
    channel, velocity = divmod(rest, 63)
    return bytes([(0x80 if is_release else 0x90) | channel, note, 1 + velocity])


def stream(keys, count, interval=0.005):
    """Write numbered messages steadily, and return when each was written."""
    start, written = time.monotonic(), []
    for index in range(count):
        time.sleep(max(0, start + index * interval - time.monotonic()))
        written.append((keys.write(numbered(index)), numbered(index)))
    time.sleep(0.3)
    return written


def delays_ms(sent, heard):
    dates = {raw: date for date, raw in heard}
    return [1000 * (dates[raw] - date) for date, raw in sent if raw in dates]


def jitter_ms(delays):
    """The 99th percentile of the distance from the median."""
    median = percentile(delays, 50)
    return percentile([abs(delay - median) for delay in delays], 99)


def timing(sent, heard):
    delays = delays_ms(sent, heard)
    if not delays:
        return "nothing arrived"
    return (
        f"{len(delays)} of {len(sent)} arrived, median {percentile(delays, 50):.2f} ms, "
        f"p99 jitter {jitter_ms(delays):.2f} ms"
    )


def seconds_until(condition):
    start = time.monotonic()
    while not condition():
        assert time.monotonic() - start < 60
        time.sleep(0.005)
    return time.monotonic() - start
