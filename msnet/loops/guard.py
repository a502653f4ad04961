"""Cuts a connection once its cycle is proven to be a feedback loop.

The proof is one event whose loop trace has gone round the cycle several times. A component's output
is known to be a response. That of a device or a program counts only once it is proven to echo.
"""

import logging
from itertools import pairwise

from msgspec.structs import replace

from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.kernel.step_runner import IncrementalJobQueue
from msnet.loops.cycles import points_on_cycles, shortest_path
from msnet.loops.echo_detector import EchoDetector
from msnet.loops.throttle import FeedbackLoopThrottle
from msnet.loops.trace import FeedbackLoopTrace, attach_trace, current_trace
from msnet.model.change import Change
from msnet.model.directory import ClientDirectoryDelta, EchoStatus, PatchConnection
from msnet.model.steps import Steps, collect
from msnet.routing.router import RouteManager
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER

PROOF_LAPS = 4  # fewer may be meant: an event that is changed and sent through a component again
_PAUSE_PER_CONNECTION = 400  # microseconds between reviews, so that their load stays bounded
_CHECK_INTERVAL = 250 * MS

log = logging.getLogger(__name__)


class FeedbackLoopBreaker:
    def __init__(self, router: RouteManager) -> None:
        self._router = router
        self._graph = router.graph
        self._timeline = router.timeline
        self._steps = IncrementalJobQueue(router.timeline)
        self._watchers: dict[KernelClient, FeedbackLoopThrottle | EchoDetector] = {}
        self._next_check: dict[KernelClient, int] = {}
        self._is_review_due = False
        self._paused_until = 0
        self._seen_version: object = None
        router.change_listeners.append(self._schedule_review)

    def drop_looping_events(self, client: KernelClient) -> None:
        if isinstance(watcher := self._watchers.get(client), FeedbackLoopThrottle):
            watcher.drop_all()

    # Which clients are watched

    def _schedule_review(self, changes: list[Change]) -> None:
        seen, self._seen_version = (
            self._seen_version,
            (self._router.patch_version, self._graph.spares),
        )
        if seen != self._seen_version and not self._is_review_due:
            self._is_review_due = True
            date = max(self._paused_until, self._timeline.now())
            self._timeline.at(date, self._steps.add, self._review())

    def _review(self) -> Steps[None]:
        self._is_review_due = False
        size = sum(len(each.connections) for each in self._graph.directories.values())
        self._paused_until = self._timeline.now() + size * _PAUSE_PER_CONNECTION
        on_cycles = yield from points_on_cycles(self._graph)
        for client in dict.fromkeys([*self._watchers, *self._router.kernel.clients.values()]):
            watcher = self._watchers.get(client)
            if not client.is_open or client.address not in on_cycles:
                self._stop_watching(client)
            elif not watcher:
                self._watch(client)
            elif isinstance(watcher, EchoDetector) and client.member.mirroring:
                yield from self._review_suspect(client, watcher)
            yield

    def _watch(self, client: KernelClient) -> None:
        def is_looping(trace: FeedbackLoopTrace) -> bool:
            if trace.laps >= PROOF_LAPS and self._timeline.now() >= self._next_check.get(client, 0):
                self._next_check[client] = NEVER
                self._timeline.at(
                    self._timeline.now(), self._steps.add, self._check_loop(client, trace)
                )
            return trace.laps >= PROOF_LAPS

        def publish(status: EchoStatus) -> None:
            self._router.update_entry(client, mirroring=int(status))

        watcher = self._watchers[client] = (
            FeedbackLoopThrottle(client, is_looping)
            if client.member.role == "component"
            else EchoDetector(client, publish, is_looping)
        )

        def take(event: Event) -> bool:
            watcher.receive(event)  # which hands it to the client, now or later
            return True

        def mark(event: Event) -> None:
            attach_trace(self._timeline, watcher.trace_sent(event, current_trace(self._timeline)))

        client.input.stages.set(self, StageRank.GATE, take)
        client.send_stages.set(self, StageRank.OBSERVER, mark)

    def _stop_watching(self, client: KernelClient) -> None:
        self._next_check.pop(client, None)
        if watcher := self._watchers.pop(client, None):
            client.input.stages.remove(self)
            client.send_stages.remove(self)
            watcher.close()

    def _review_suspect(self, client: KernelClient, watcher: EchoDetector) -> Steps[None]:
        address, status = client.address, client.member.mirroring
        path = yield from shortest_path(
            self._graph,
            address,
            address,
            _is_guarded,
            lambda other: self._passes_on(other, status),
        )
        if status == client.member.mirroring == EchoStatus.SUSPECTED:
            watcher.set_testing(bool(path))

    # Cutting

    def _check_loop(self, client: KernelClient, trace: FeedbackLoopTrace) -> Steps[None]:
        """Cut the traced loop if proven. Points inside bundles are left to their own guard."""
        loop = yield from collect(a if a in self._graph.members else None for a in trace.loop)
        yield from self._cut_if_proven(client, tuple(loop))
        if client in self._watchers:
            self._next_check[client] = self._timeline.now() + _CHECK_INTERVAL

    def _cut_if_proven(self, client: KernelClient, loop: tuple[str, ...]) -> Steps[None]:
        """Cut the loop's first connection if this host holds it. All its hosts find the proof."""
        if not all(self._passes_on(each, EchoStatus.PROVEN) for each in loop):
            return
        devices = [each for each in loop if self._graph.members[each].role != "component"]
        if client.address not in loop:
            return
        start = loop.index(min(devices or loop))
        round_trip = [*loop[start:], *loop[: start + 1]]
        for source, destination in pairwise(round_trip):
            if not (yield from shortest_path(self._graph, source, destination, _is_guarded)):
                return
        own = self._router.own
        path = yield from self._first_path(client, *round_trip[:2])
        ours = [c for c in path if c in (own.stored.get(c.key), own.temporary.get(c.key))]
        if ours and not ours[-1].cut:  # the last is the least likely to serve others too
            self._cut(ours[-1], round_trip)

    def _first_path(
        self, client: KernelClient, first: str, second: str
    ) -> Steps[list[PatchConnection]]:
        """Find the path that the looping events take, as far as the host of `client` can tell."""
        if client.address != first:  # but a tap is held by whoever asked for it
            return [c for c in self._graph.leaving(first) if c.key == (first, second, True)]
        selector = self._watchers[client].last_selector if client in self._watchers else None

        def takes(connection: PatchConnection) -> bool:
            passes = selector is not None and connection.filter.passes(selector)
            return passes and _is_guarded(connection)

        return (yield from shortest_path(self._graph, first, second, takes))

    def _cut(self, connection: PatchConnection, round_trip: list[str]) -> None:
        log.warning(
            "feedback loop %s: cut %s. Switch off the device's MIDI thru or change the patch, and "
            "connect again; or connect with --allow-feedback.",
            " -> ".join(round_trip),
            connection,
        )
        self._router.kernel.context.dropped["feedback_cuts"] += 1
        self._router.apply_delta(ClientDirectoryDelta(connections=(replace(connection, cut=True),)))

    def _passes_on(self, address: str, min_status: int) -> bool:
        member = self._graph.members.get(address)
        return member is not None and (member.role == "component" or member.mirroring >= min_status)


def _is_guarded(connection: PatchConnection) -> bool:
    return not connection.allow_feedback
