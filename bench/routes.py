"""What changes, rings and greedy programs cost the notes of others."""

import sys
import time
from itertools import pairwise
from random import Random

from bench.tools import (
    RELEASE,
    THIS,
    VERSIONS,
    benchmark,
    cpu_seconds,
    delays_ms,
    jitter_ms,
    listed,
    new_studio,
    patched_pair,
    seconds_until,
    stream,
)
from msnet import SECOND, Event
from msnet.control.requests.clients import OpenClientRequest, ReadClockRequest
from msnet.model.directory import PatchConnection


def p99_error_ms(keys, synth, seconds=10):
    """Of real notes, 140 messages a second, timed outside the nodes."""
    synth.arrivals.clear()
    sent = stream(keys, 140 * seconds, 1 / 140)
    delays = delays_ms(sent, synth.arrivals)
    assert len(delays) == len(sent)
    return jitter_ms(delays)


def live_pair(studio, version=THIS):
    return patched_pair(studio, version, "--profile", "live")


def crowd(studio, a, b):
    """200 clients, and 1,000 connections that a holds."""
    for machine in (a, b):
        line = studio.enter_context(machine.line())
        for number in range(100):
            line.ask(OpenClientRequest(f"client {number}"))
    sources = [f"a:client {number}" for number in range(100)]
    others = [f"{host}:client {number}" for host in "ab" for number in range(1, 100)]
    pairs = Random(0).sample([(source, other) for source in sources for other in others], 1000)
    a.call("patch", add=[PatchConnection(*ends) for ends in pairs], remove=[])
    time.sleep(2)


def start_patching(machine, kind, changes):
    return machine.spawn(sys.executable, "-m", "bench.programs.patcher", kind, changes)


@benchmark
def patching():
    """200 clients and 1,000 connections, changed ten times a second, beside `live` notes."""
    costs = {}
    for version in VERSIONS:
        with new_studio() as studio:
            a, b, keys, synth = live_pair(studio, version)
            crowd(studio, a, b)
            errors = {"nothing": [], "connections": [], "clients": []}
            for kind in [*errors] * 3:
                patcher = kind != "nothing" and start_patching(a, kind, 110)
                time.sleep(0.5)
                errors[kind].append(p99_error_ms(keys, synth))
                assert not patcher or patcher.wait() == 0
            for kind, found in errors.items():
                yield f"{version}: p99 error while {kind} change", listed(found, " ms")
            for kind in ("connections", "clients"):
                before = cpu_seconds(a, b)
                assert start_patching(a, kind, 100).wait() == 0
                costs[version, kind] = 10 * (cpu_seconds(a, b) - before)
                yield (
                    f"{version}: CPU of both nodes for one change of {kind}",
                    f"{costs[version, kind]:.1f} ms",
                )
    for kind in ("connections", "clients"):
        yield f"its share, for {kind}", f"{costs[THIS, kind] / costs[RELEASE, kind]:.2f}"


@benchmark
def rings():
    """`live` notes, while a ring of components plays on the node that sends them."""
    for label, components, flags in [
        ("no ring", [], []),
        ("two transposes", ["transpose"] * 2, []),
        ("two transposes, allowed", ["transpose"] * 2, ["--allow-feedback"]),
        ("an echo", ["echo"], []),
        ("an echo, allowed", ["echo"], ["--allow-feedback"]),
    ]:
        with new_studio() as studio:
            a, _, keys, synth = live_pair(studio)
            names = [f"part {number}" for number in range(len(components))]
            for component, name in zip(components, names, strict=True):
                a.msnet("start", component, name)
            for ends in pairwise(names + names[:1]):
                a.msnet("connect", *ends, *flags)
            for name in names[:1]:
                a.spawn(
                    "sh",
                    "-c",
                    'sleep 1; exec "$@"',
                    "-",
                    *a.program,
                    "send",
                    "--to",
                    name,
                    "90 3c 40",
                )
            before, error = cpu_seconds(a), p99_error_ms(keys, synth)
            share, start = 10 * (cpu_seconds(a) - before), time.monotonic()
            a.call("panic")
            answered = 1000 * (time.monotonic() - start)
            yield label, f"p99 error {error:.2f} ms, {share:.0f}% CPU, panic in {answered:.0f} ms"


@benchmark
def chain():
    """`live` notes, while clients come and go beside a chain of 1,000 components."""
    with new_studio() as studio:
        a, _, keys, synth = live_pair(studio)
        names = [
            a.call("start_component", component="transpose", address=f"part {n}", state={})
            for n in range(1000)
        ]
        a.call("patch", add=[PatchConnection(*ends) for ends in pairwise(names)], remove=[])
        time.sleep(2)
        yield "p99 error without", f"{p99_error_ms(keys, synth):.2f} ms"
        start_patching(a, "clients", 110)
        yield "with", f"{p99_error_ms(keys, synth):.2f} ms"


@benchmark
def greed():
    """21 programs each queue 100,000 events an hour ahead, and exit."""
    with new_studio() as studio:
        (a,) = studio.start("a")
        yield "before", f"{a.memory_mb():.0f} MB"
        lines = [a.line() for _ in range(21)]
        for line in lines:
            client = line.ask(OpenClientRequest("greedy", "tool")).id
            later = line.ask(ReadClockRequest()) + 3600 * SECOND
            line.send(client, [Event(b"\x90\x3c\x40", later + 1000 * n) for n in range(100_000)])
        yield "queued", f"{a.memory_mb():.0f} MB"
        for line in lines:
            line.socket.close()
        gone = seconds_until(lambda: a.call("stats")["events_pending"] < 10)
        time.sleep(3)
        yield f"none pending after {gone:.2f} s; 3 s later", f"{a.memory_mb():.0f} MB"
