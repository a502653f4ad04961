"""Scenes, spares and the log."""

import time
from collections import defaultdict
from random import Random

from bench.tools import (
    THIS,
    benchmark,
    cpu_seconds,
    delays_ms,
    listed,
    new_studio,
    numbered,
    patched_pair,
    ratios,
    start_nodes,
)
from bench.users import describe, play
from msnet import MS, SECOND, Event
from msnet.control.requests.clients import OpenClientRequest
from msnet.log import pages
from msnet.log.ring import LogFileRing
from msnet.model.directory import PatchConnection
from msnet.model.percentiles import percentile
from msnet.model.times import iso_time
from msnet.system.home import ConfigAndStatePaths
from tests.rig.takeover import FAILURES, SILENCE_MS, Takeover

CHANGES = 100


def hundred_scenes(studio, a, b):
    """Each has 100 connections among 40 clients, and one from the keys, on its own channel."""
    for machine in (a, b):
        line = studio.enter_context(machine.line())
        for number in range(20):
            line.ask(OpenClientRequest(f"client {number}"))
    clients = [f"{host}:client {number}" for host in "ab" for number in range(20)]
    pairs, random, patched = [(s, d) for s in clients for d in clients if s != d], Random(0), []
    a.msnet("start", "zone", "b:zone")
    a.connect("keys", "b:zone")
    a.connect("b:zone", "b:synth", filter={"no_settings": True})
    a.call("disconnect", source="keys", destination="b:synth")
    for number in range(100):
        chosen = random.sample(pairs, 98)
        a.call("patch_studio", add=[PatchConnection(*ends) for ends in chosen], remove=patched)
        a.call("settings", address="b:zone", changes={"channel": 1 + number % 16})
        assert not a.call("save_scene", name=f"song {number}")["problems"]
        patched = chosen


def notes_around(keys, pedals, synth, message):
    """A note each millisecond. Returns the delays of those in the 40 ms after each message."""
    delays, in_new_scene = [], 0
    for change in range(CHANGES):
        synth.arrivals.clear()
        for pedal in pedals:
            pedal.write(bytes([message, change]))
        start, sent = time.monotonic(), []
        for index in range(40):
            time.sleep(max(0, start + index / 1000 - time.monotonic()))
            sent.append((keys.write(numbered(index)), numbered(index)))
        time.sleep(0.2)
        heard = [(date, bytes([raw[0] & 0xF0, *raw[1:]])) for date, raw in synth.arrivals]
        delays += delays_ms(sent, heard)
        in_new_scene += synth.messages[4][0] & 15 == change % 16
    return delays, in_new_scene


def how_late(delays):
    median = percentile(delays, 50)
    late = " / ".join(f"{percentile(delays, share) - median:.2f}" for share in (99, 99.9, 100))
    return f"{len(delays)} notes, median {median:.2f} ms, later by {late} ms (p99 / p99.9 / worst)"


@benchmark
def scenes():
    """100 scenes of 100 connections, changed by a foot switch, with notes through a remote zone."""
    for profile in ("classic", "live"):
        with new_studio() as studio:
            a, b, keys, synth = patched_pair(studio, THIS, "--profile", profile)
            pedal = a.pipe("pedal")
            hundred_scenes(studio, a, b)
            a.msnet("scene", "trigger", "pedal", "--programs", "1")
            for label, message in [("no change", 0xC1), ("a change", 0xC0)] * 2:
                before = cpu_seconds(a, b)
                delays, in_new_scene = notes_around(keys, [pedal], synth, message)
                cost = 10 * (cpu_seconds(a, b) - before)
                yield (
                    f"{profile}, {label}",
                    f"{how_late(delays)}; {cost:.0f} ms of CPU each"
                    + f"; the note after 4 ms in its scene: {in_new_scene}" * (message == 0xC0),
                )


def two_parts(studio, a, b):
    """Each has 100 scenes of 20 connections. A switch on either host steps one."""
    random = Random(0)
    for machine in (a, b):
        line, host = studio.enter_context(machine.line()), machine.name
        members = [f"{host}:client {number}" for number in range(8)]
        for address in members:
            line.ask(OpenClientRequest(address.partition(":")[2]))
        machine.call("add_part", name=host, members=members)
        pairs, patched = [(s, d) for s in members for d in members if s != d], []
        for number in range(100):
            chosen = random.sample(pairs, 20)
            a.call("patch_studio", add=[PatchConnection(*ends) for ends in chosen], remove=patched)
            a.call("save_scene", name=f"sound {number}", part=host)
            patched = chosen
        machine.msnet("scene", "trigger", "pedal", "--programs", "1", "--part", host)


@benchmark
def parts():
    """None, one or both of two parts change at once, while a third player plays on `live`."""
    with new_studio() as studio:
        a, b, keys, synth = patched_pair(studio, THIS, "--profile", "live")
        on_a, on_b, found = a.pipe("pedal"), b.pipe("pedal"), defaultdict(list)
        two_parts(studio, a, b)
        cases = {
            "no change": [],
            "the part on the keys' host": [on_a],
            "the part on the synth's host": [on_b],
            "both": [on_a, on_b],
        }
        for label in [*cases] * 3:
            found[label] += notes_around(keys, cases[label], synth, 0xC0)[0]
        yield from ((label, how_late(delays)) for label, delays in found.items())


@benchmark
def spares():
    """Each failure ten times with the spare on another channel, and ten times in step."""
    with new_studio() as studio:
        rig = Takeover(studio)
        for failure in FAILURES:
            apart = [rig.run(failure, spare_channel=1) for _ in range(10)]
            silence = SILENCE_MS * ("freezes" in failure)
            waits = [1000 * each.spare_heard_after - silence for each in apart]
            yield f"{failure}: heard after", listed(waits, " ms", 0)
            runs = [rig.run(failure) for _ in range(10)]
            late = max(max(delays_ms(run.sent, run.heard)) for run in runs) - 80
            yield (
                "  in step",
                f"missed {[run.missed for run in runs]}, doubled {[run.doubled for run in runs]}, "
                f"at most {late:.0f} ms late; {sum(len(r.hanging) for r in runs + apart)} hanging",
            )
        rig.c.call("add_spare", spare={"spare": "b:spare", "main": "a:main"})
        rig.c.call("use_spare", address="a:main")
        before = [cpu_seconds(machine) for machine in (rig.a, rig.c)]
        time.sleep(10)
        costs = [10 * (cpu_seconds(m) - b) for m, b in zip((rig.a, rig.c), before, strict=True)]
        yield "CPU at rest, of the main's host and the synth's", "{:.1f}%, {:.1f}%".format(*costs)
        for machine in (rig.a, rig.b, rig.c):
            machine.net.lose(0.05)
        time.sleep(60)
        yield (
            f"after a minute at 5% loss ({rig.c.heal()} packets to the synth's host)",
            rig.playing(),
        )


@benchmark
def log():
    """25 users with and without --log-events on both nodes; and reading an hour's log."""
    with new_studio() as one, new_studio() as other:
        pairs = {
            "without": start_nodes(one, "ab", THIS),
            "with": start_nodes(other, "ab", THIS, "--log-events"),
        }
        runs = defaultdict(list)
        for label in [*pairs] * 7:
            runs[label].append(play(*pairs[label], THIS, 25))
        for label, found in runs.items():
            yield label, describe(found)
        yield (
            "p99, with to without",
            ratios(*([r.p99_ms for r in runs[k]] for k in ("with", "without"))),
        )
    with new_studio() as studio:
        machine, start = studio.machine("a"), time.time_ns() // 1000 - 3600 * SECOND
        (folder := ConfigAndStatePaths(machine.home).folder_of("a")).mkdir(parents=True)
        write_an_hour(LogFileRing(folder, "events"), start)
        for around in ("30s", "1s"):
            began = time.monotonic()
            shown = machine.msnet(
                "log", "--at", iso_time(start + 1800 * SECOND), "--around", around
            )
            took = time.monotonic() - began
            yield f"--at, --around {around}", f"{len(shown.splitlines())} lines in {took:.2f} s"


def write_an_hour(ring, start):
    """Eight players, at 25 events a second each."""
    for written_at in range(start, start + 3600 * SECOND, 240 * MS):
        events = [Event(numbered(n), written_at - (6 - n) * 40 * MS) for n in range(6)]
        runs = ([pages.LoggedEvents(f"a:player {n}", "b:synth", 0, events)] for n in range(8))
        batch = b"".join(pages.encode(pages.LogPage(runs=each), written_at) for each in runs)
        ring.append(batch, written_at, 56_000_000)
