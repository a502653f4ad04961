import json
import subprocess
import sys
import time

from bench.tools import benchmark, children_of, cpu_seconds_of, new_studio
from msnet.measure.processes import MSNET
from msnet_simulator.users import LoadSimulationParameters, simulate_users
from tests.rig.jack import Jack
from tests.rig.serial import plug_serial
from tests.rig.studio import PIPE

EMPTY_JACK_CALLBACK = """
import jack, signal
client = jack.Client("floor", no_start_server=True)
client.set_process_callback(lambda frames: None)
client.activate()
signal.pause()
"""


def load_figures(report):
    errors = report["timing_error_us"]
    return (
        f"{report['events_sent']} sent, {report['events_lost']} lost, "
        f"{report['events_late']} late, "
        f"error p50 {errors['p50']} p99 {errors['p99']} max {errors['max']} µs"
    )


def idle_shares(*pids):
    time.sleep(10)
    before = [*map(cpu_seconds_of, pids)]
    time.sleep(60)
    return [f"{(cpu_seconds_of(p) - b) / 0.6:.2f}% CPU" for p, b in zip(pids, before, strict=True)]


@benchmark
def idle():
    """A minute of silence on a node with seven peers and two patched serial devices."""
    for system in ("none", "jack"):
        with new_studio() as studio:
            server = Jack(studio) if system == "jack" else None
            plug_serial(a := studio.machine("a"), "dx7", "juno")
            studio.meet(a.start("--midi", system), *studio.start("bcdefgh"))
            a.connect("dx7", "juno")
            if server:
                a.msnet("port", "add", "keys")
                a.connect("keys", "juno")
            floors = [a.spawn(sys.executable, "-c", EMPTY_JACK_CALLBACK).pid] if server else []
            shares = idle_shares(a.node.pid, *children_of(a.node.pid), *floors)
            yield f"--midi {system}", f"{shares[0]}, {a.memory_mb():.0f} MB"
            if server:
                yield f"  JACK's callback, at {server.frames} frames", shares[1]
                yield "  a Python callback that does nothing", shares[2]
                continue
            start = time.monotonic()
            for _ in range(10):
                a.msnet("hosts")
            yield "  msnet hosts", f"{(time.monotonic() - start) / 10:.2f} s"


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


@benchmark
def bus():
    """100 users with a machine each, for ten seconds on the simulated 10 Mb/s bus."""
    for seed in range(3):
        result = simulate_users(LoadSimulationParameters(100, 10, seed))
        yield f"seed {seed}", f"{result['on_time_percent']}% on time"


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
def shared_cable():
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
