import heapq
import json
import struct
import subprocess
import sys
import time
from pathlib import Path

from bench.tools import benchmark, new_studio
from msnet.measure.processes import MSNET
from tests.rig.studio import PIPE


def load_figures(report):
    errors = report["timing_error_us"]
    return (
        f"{report['events_sent']} sent, {report['events_lost']} lost, "
        f"{report['events_late']} late, "
        f"error p50 {errors['p50']} p99 {errors['p99']} max {errors['max']} µs"
    )


def bare_cost_us():
    """The floor in Python: encode, decode, push on a heap and pop, for one event."""
    cell, heap, count = struct.Struct(">HB3s"), [(n, n, b"") for n in range(8000)], 300_000
    start = time.process_time()
    for number in range(count):
        offset, size, raw = cell.unpack(cell.pack(number & 0xFFFF, 3, b"\x90\x3c\x40"))
        heapq.heappush(heap, (number + offset, number, raw[:size]))
        heapq.heappop(heap)
    return 1e6 * (time.process_time() - start) / count


@benchmark
def users():
    """One node receives users at full MIDI rate from another."""
    yield "bare Python", f"{bare_cost_us():.2f} µs an event"
    with new_studio() as studio:
        a, _ = studio.start("ab")
        for count in (1, 10, 100):
            report = a.msnet("load", "--to", "b", "--users", count, "--json")
            cost = report["cpu_percent"]["b"] * 1e5 / report["events_received"]
            yield (
                f"{count} users",
                f"{load_figures(report)}, CPU {report['cpu_percent']}, "
                f"{cost:.1f} µs an event received",
            )
        best = a.msnet("load", "--to", "b", "--users", 100, "--seconds", 5, "--ramp", "--json")
        yield (
            f"the most that hold are {best['most_users']}",
            f"{load_figures(best)}, CPU {best['cpu_percent']}",
        )


def cpu_seconds(machine):
    threads = Path(f"/proc/{machine.node.pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


@benchmark
def idle():
    """A node with seven peers and nothing to play, over a minute."""
    with new_studio() as studio:
        a, *_ = studio.start("abcdefgh")
        time.sleep(10)
        before = cpu_seconds(a)
        time.sleep(60)
        yield "node", f"{100 * (cpu_seconds(a) - before) / 60:.2f}% CPU, {a.memory_mb():.0f} MB"
        start = time.monotonic()
        for _ in range(10):
            a.msnet("hosts")
        yield "msnet hosts", f"{(time.monotonic() - start) / 10:.2f} s"


@benchmark
def soak():
    """Twenty minutes of 10 users."""
    with new_studio() as studio:
        a, b = studio.start("ab")
        run = a.spawn(
            *MSNET, "load", "--to", "b", "--users", 10, "--seconds", 1200, "--json", stdout=PIPE
        )
        for minutes in (2, 6, 6, 5.9):
            time.sleep(60 * minutes)
            yield (
                f"{minutes} more minutes",
                f"sender {a.memory_mb():.1f} MB, receiver {b.memory_mb():.1f} MB",
            )
        yield "in all", load_figures(json.load(run.stdout))


@benchmark
def testbed():
    """`msnet testbed`, each node sending and receiving."""
    for words in ("--nodes 7 --users 25 --seconds 60", "--nodes 32 --seconds 20"):
        yield (
            words,
            load_figures(
                json.loads(subprocess.check_output([*MSNET, "testbed", *words.split(), "--json"]))
            ),
        )


FILE_SERVER = """
import socket
server = socket.create_server(("", 9000))
print("ready", flush=True)
while True:
    with server.accept()[0] as line:
        line.sendall(bytes(int(line.recv(20))))
"""
FILE_CLIENT = """
import socket, statistics, sys, time
def fetch():
    start = time.monotonic()
    with socket.create_connection((sys.argv[1], 9000)) as line:
        line.sendall(sys.argv[2].encode())
        while line.recv(65536):
            pass
    return time.monotonic() - start
print(round(1000 * statistics.median(fetch() for _ in range(5))), end="")
"""


@benchmark
def files():
    """TCP transfers on the 10 Mb/s cable that the users play over."""
    with new_studio() as studio:
        a, b = studio.start("ab")
        studio.limit_rate(10)
        a.spawn(sys.executable, "-c", FILE_SERVER, stdout=PIPE).stdout.readline()
        for count in (0, 5, 25):
            run = count and a.spawn(
                *MSNET, "load", "--to", "b", "--users", count, "--seconds", 9, "--json", stdout=PIPE
            )
            time.sleep(1.5)
            times = [
                b.spawn(sys.executable, "-c", FILE_CLIENT, a.net.address, size, stdout=PIPE)
                .stdout.read()
                .decode()
                for size in (100_000, 1_000_000)
            ]
            music = f"; {load_figures(json.load(run.stdout))}" if run else ""
            yield f"{count} users", f"100 KB in {times[0]} ms, 1 MB in {times[1]} ms{music}"
