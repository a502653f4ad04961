"""Timing is always judged here, outside the nodes."""

import contextlib
import gc
import tempfile
import time
from pathlib import Path

from msnet.model.percentiles import percentile
from tests.rig.studio import Studio

BENCHMARKS = {}


def benchmark(function):
    BENCHMARKS[function.__name__] = function
    return function


@contextlib.contextmanager
def new_studio():
    gc.disable()
    with tempfile.TemporaryDirectory() as folder, Studio(Path(folder)) as studio:
        yield studio
    gc.enable()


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
