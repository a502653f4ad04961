"""Cuts a connection on proof that its cycle feeds itself.

The proof is one event, followed round the cycle several times by its trail. A component's answer
is known to be one. What a device or a program sends counts only once it is proven a mirror.
"""

import logging
from itertools import pairwise

from msgspec.structs import replace

from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.kernel.step_runner import StepRunner
from msnet.loops.cycles import points_on_cycles, shortest_way
from msnet.loops.echo_detector import EchoDetector
from msnet.loops.throttle import LoopThrottle
from msnet.loops.trace import LoopTrace, attach_trace, current_trace
from msnet.model.change import Change
from msnet.model.directory import Connection, DirectoryDelta, EchoVerdict
from msnet.model.steps import Steps, collect
from msnet.routing.router import Router
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER

LAPS = 4  # fewer may be meant: an event that is changed and sent through a component again
_REST_PER_CONNECTION = 400  # microseconds between reviews, so that a large studio pays no more
_REST_BETWEEN_INQUIRIES = 250 * MS

log = logging.getLogger(__name__)


class LoopGuard:
    def __init__(self, router: Router) -> None:
        self._router = router
        self._graph = router.graph
        self._timeline = router.timeline
        self._steps = StepRunner(router.timeline)
        self._watches: dict[KernelClient, LoopThrottle | EchoDetector] = {}
        self._next_inquiry: dict[KernelClient, int] = {}
        self._is_review_due = False
        self._rested_at = 0
        router.context_alarms.append(self._plan_review)

    def stop_circling(self, client: KernelClient) -> None:
        if isinstance(watch := self._watches.get(client), LoopThrottle):
            watch.drop_all()

    # Which clients are watched

    def _plan_review(self, changes: list[Change]) -> None:
        if not self._is_review_due:
            self._is_review_due = True
            date = max(self._rested_at, self._timeline.now())
            self._timeline.at(date, self._steps.add, self._review())

    def _review(self) -> Steps[None]:
        self._is_review_due = False
        size = sum(len(each.connections) for each in self._graph.directories.values())
        self._rested_at = self._timeline.now() + size * _REST_PER_CONNECTION
        on_cycles = yield from points_on_cycles(self._graph)
        for client in dict.fromkeys([*self._watches, *self._router.kernel.clients.values()]):
            watch = self._watches.get(client)
            if not client.is_open or client.address not in on_cycles:
                self._stop_watching(client)
            elif not watch:
                self._watch(client)
            elif isinstance(watch, EchoDetector) and client.member.mirroring:
                yield from self._review_suspect(client, watch)
            yield

    def _watch(self, client: KernelClient) -> None:
        def is_circling(trace: LoopTrace) -> bool:
            if trace.laps >= LAPS and self._timeline.now() >= self._next_inquiry.get(client, 0):
                self._next_inquiry[client] = NEVER
                self._timeline.at(
                    self._timeline.now(), self._steps.add, self._inquire(client, trace)
                )
            return trace.laps >= LAPS

        def publish(verdict: EchoVerdict) -> None:
            self._router.describe(client, mirroring=int(verdict))

        watch = self._watches[client] = (
            LoopThrottle(client, is_circling)
            if client.member.role == "component"
            else EchoDetector(client, publish, is_circling)
        )

        def take(event: Event) -> bool:
            watch.hear(event)  # which hands it to the client, now or later
            return True

        def mark(event: Event) -> None:
            attach_trace(self._timeline, watch.note_sent(event, current_trace(self._timeline)))

        client.input.stages.set(self, StageRank.GATE, take)
        client.send_stages.set(self, StageRank.OBSERVER, mark)

    def _stop_watching(self, client: KernelClient) -> None:
        self._next_inquiry.pop(client, None)
        if watch := self._watches.pop(client, None):
            client.input.stages.remove(self)
            client.send_stages.remove(self)
            watch.close()

    def _review_suspect(self, client: KernelClient, watch: EchoDetector) -> Steps[None]:
        address, verdict = client.address, client.member.mirroring
        way = yield from shortest_way(
            self._graph,
            address,
            address,
            _is_guarded,
            lambda other: self._passes_on(other, verdict),
        )
        if verdict == client.member.mirroring == EchoVerdict.SUSPECTED:
            watch.put_on_trial(bool(way))

    # Cutting

    def _inquire(self, client: KernelClient, trace: LoopTrace) -> Steps[None]:
        """A trail also names what lies inside bundles, which is their own guard's concern."""
        loop = yield from collect(a if a in self._graph.members else None for a in trace.loop)
        yield from self._cut_if_proven(client, tuple(loop))
        if client in self._watches:
            self._next_inquiry[client] = self._timeline.now() + _REST_BETWEEN_INQUIRIES

    def _cut_if_proven(self, client: KernelClient, loop: tuple[str, ...]) -> Steps[None]:
        """Every host on a loop finds the proof. One acts: the holder of its first connection."""
        if not all(self._passes_on(each, EchoVerdict.PROVEN) for each in loop):
            return
        devices = [each for each in loop if self._graph.members[each].role != "component"]
        if client.address not in loop:
            return
        start = loop.index(min(devices or loop))
        round_trip = [*loop[start:], *loop[: start + 1]]
        for source, destination in pairwise(round_trip):
            if not (yield from shortest_way(self._graph, source, destination, _is_guarded)):
                return
        own = self._router.own
        way = yield from self._first_way(client, *round_trip[:2])
        ours = [c for c in way if c in (own.stored.get(c.key), own.temporary.get(c.key))]
        if ours and not ours[-1].cut:  # the last is the least likely to serve others too
            self._cut(ours[-1], round_trip)

    def _first_way(self, client: KernelClient, first: str, second: str) -> Steps[list[Connection]]:
        """The one that the circling events take, as far as the host of `client` can tell."""
        if client.address != first:  # but a tap is held by whoever asked for it
            return [c for c in self._graph.leaving(first) if c.key == (first, second, True)]
        selector = self._watches[client].last_answer if client in self._watches else None

        def takes(connection: Connection) -> bool:
            passes = selector is not None and connection.filter.passes(selector)
            return passes and _is_guarded(connection)

        return (yield from shortest_way(self._graph, first, second, takes))

    def _cut(self, connection: Connection, round_trip: list[str]) -> None:
        log.warning(
            "feedback loop %s: cut %s. Switch off the device's MIDI thru or change the patch, and "
            "connect again; or connect with --allow-feedback.",
            " -> ".join(round_trip),
            connection,
        )
        self._router.kernel.context.dropped["feedback_cuts"] += 1
        self._router.amend(DirectoryDelta(connections=(replace(connection, cut=True),)))

    def _passes_on(self, address: str, least: int) -> bool:
        member = self._graph.members.get(address)
        return member is not None and (member.role == "component" or member.mirroring >= least)


def _is_guarded(connection: Connection) -> bool:
    return not connection.allow_feedback
