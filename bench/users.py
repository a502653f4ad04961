"""Users at full MIDI rate, timed by the program that receives them."""

import itertools
import json
import os
import sys
from collections import defaultdict
from typing import NamedTuple

from bench.tools import (
    PROGRAMS,
    RELEASE,
    THIS,
    VERSIONS,
    benchmark,
    cpu_seconds,
    listed,
    new_studio,
    python_of,
    ratios,
    start_nodes,
)
from tests.rig.studio import PIPE

SECONDS, ROUNDS, COUNTS = 5, 5, (10, 50)
_crowds = (f"crowd{number}" for number in itertools.count())


class Run(NamedTuple):
    lost: int
    late: int
    p99_ms: float
    cpu_percent: float

    @property
    def holds(self):
        return not self.lost and not self.late and self.p99_ms < 2


class Ear:
    def __init__(self, machine):
        self._machine = machine
        self.process = machine.spawn(sys.executable, "-m", "bench.programs.listener", stdout=PIPE)
        self.id = int(self.process.stdout.readline())
        self._late = self._count_late()

    def judge(self, sent, cpu):
        heard, late = json.load(self.process.stdout), self._count_late() - self._late
        return Run(sent - heard["count"], late, heard["p99"] / 1000, 100 * cpu / SECONDS)

    def _count_late(self):
        return sum(peer["events_late"] for peer in self._machine.call("stats")["peers"].values())


def play(a, b, version, users):
    """From programs on a, to one on b."""
    ear = Ear(b)
    command = *python_of(version), PROGRAMS / "players.py", "b:ear", users, SECONDS
    players = a.spawn(*command, stdin=PIPE, stdout=PIPE)
    players.stdout.readline()
    before = cpu_seconds(a, b)
    sent = int(players.stdout.readline())
    run = ear.judge(sent, cpu_seconds(a, b) - before)
    players.stdin.close()
    players.wait()
    return run


def describe(runs):
    return (
        f"CPU {listed([run.cpu_percent for run in runs], '%', 0)}; "
        f"p99 error {listed([run.p99_ms for run in runs], ' ms')}; "
        f"{sum(run.lost for run in runs)} lost, {sum(run.late for run in runs)} late"
    )


@benchmark
def users():
    """From programs through two nodes to a program, with the CPU time of the nodes."""
    with new_studio() as one, new_studio() as other:
        pairs = {RELEASE: start_nodes(one, "ab", RELEASE), THIS: start_nodes(other, "ab", THIS)}
        for count in COUNTS:
            runs = defaultdict(list)
            for version in VERSIONS * ROUNDS:
                runs[version].append(play(*pairs[version], version, count))
            for version in VERSIONS:
                yield f"{count} users, {version}", describe(runs[version])
            costs = [[run.cpu_percent for run in runs[version]] for version in (THIS, RELEASE)]
            yield "  CPU of this, to the release's", ratios(*costs)


class Search:
    """For the most users that a node holds on a core of its own."""

    def __init__(self, studio):
        self.most, self._too_many = 0, 512
        (self._b,), self._a = start_nodes(studio, "b", THIS), studio.machine("a")
        os.sched_setaffinity(self._b.node.pid, {1})

    def step(self):
        count = (self.most + self._too_many) // 2
        if self._receive(count).holds:
            self.most = count
        else:
            self._too_many = count

    def _receive(self, count):
        b, ear = self._b, Ear(self._b)
        words = next(_crowds), "b", b.net.address, ear.id, count, SECONDS
        crowd = self._a.spawn(sys.executable, "-m", "bench.programs.crowd", *words, stdout=PIPE)
        for process in (ear.process, crowd):
            os.sched_setaffinity(process.pid, {0})
        before = cpu_seconds(b)
        sent = int(crowd.stdout.readline())
        return ear.judge(sent, cpu_seconds(b) - before)


@benchmark
def most_users():
    """The most that one core receives, with none lost or late and a p99 error under 2 ms."""
    found = []
    for _ in range(3):
        with new_studio() as studio:
            search = Search(studio)
            for _ in range(6):
                search.step()
        found.append(search.most)
    yield "users", listed(found, "", 0)
