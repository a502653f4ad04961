"""What a full history costs a change, and the notes."""

import sys
import time
from collections import defaultdict

from bench.routes import p99_error_ms
from bench.tools import benchmark, cpu_seconds, listed, new_studio, ratios
from msnet.control.requests.patching import ConnectRequest, DisconnectRequest
from msnet.model.directory import PatchConnection
from msnet.model.percentiles import percentile
from msnet.show.history.table import MAX_CHANGES

PROGRAMS = {"with": "msnet", "without": "bench.programs.without_history"}
ROUNDS, CHANGES = 5, 40


def patched(studio, module):
    """Two hosts with 2,000 connections, and as many changes behind them as a history holds."""
    a, b = machines = [studio.machine(name) for name in "ab"]
    for machine in machines:
        machine.program = [sys.executable, "-m", module]
        machine.start("--profile", "live")
    studio.meet(a, b)
    change(a, MAX_CHANGES)
    many = [PatchConnection(f"a:keys {n // 50}", f"b:synth {n % 50}") for n in range(1999)]
    a.call("patch", add=many, remove=[])
    keys, synth = a.pipe("keys"), b.pipe("synth")
    a.connect("keys", "b:synth")
    return a, b, keys, synth


def change(machine, count, interval=0):
    """Connect and disconnect in turn, and return the median time of a change, in ms."""
    times = []
    with machine.line() as line:
        for step in range(count):
            began = time.monotonic()
            line.ask(
                DisconnectRequest("a:x", "b:y")
                if step % 2
                else ConnectRequest("a:x", "b:y", is_literal=True)
            )
            times.append(1000 * (time.monotonic() - began))
            time.sleep(interval)
    return percentile(times, 50)


def repeat(machine, *commands):
    """Run these commands in turn, twice a second, until the process is killed."""
    script = "".join(f'"$@" {each} >/dev/null; sleep 0.5; ' for each in commands)
    return machine.spawn("sh", "-c", f"while :; do {script} done", "-", *machine.program)


@benchmark
def history():
    """2,000 connections and a full history, beside nodes that record nothing."""
    with new_studio() as one, new_studio() as other:
        pairs = dict(zip(PROGRAMS, map(patched, (one, other), PROGRAMS.values()), strict=True))
        times, costs = defaultdict(list), defaultdict(list)
        for name in [*pairs] * ROUNDS:
            a, b, *_ = pairs[name]
            before = cpu_seconds(a, b)
            times[name].append(change(a, CHANGES, interval=0.1))
            costs[name].append(1000 * (cpu_seconds(a, b) - before) / CHANGES)
        for label, figures in (("the time of a change", times), ("its CPU on both nodes", costs)):
            for name in pairs:
                yield f"{label}, {name}", listed(figures[name], " ms")
            yield "  with, to without", ratios(figures["with"], figures["without"])
        a, b, keys, synth = pairs["with"]
        for machine in (a, b):
            began = time.monotonic()
            count = len(machine.msnet("history", "--json"))
            yield (
                f"`history` on {machine.name}",
                f"{count} changes in {time.monotonic() - began:.2f} s",
            )
        errors = defaultdict(list)
        for commands in [("hosts",), ("history",), ("undo", "redo")] * 3:
            asker = repeat(a, *commands)
            errors[commands].append(p99_error_ms(keys, synth, 5))
            asker.kill()
            time.sleep(0.5)
            a.attempt("redo")
        for commands, found in errors.items():
            yield f"p99 error beside `{'` and `'.join(commands)}`", listed(found, " ms")
