"""Finds feedback loops, and cuts them.

A cycle in the graph is no fault: two keyboards are often patched both ways. It is a loop only if
every client on it sends back what it receives. Watching cannot prove that, since two players may
play the same thing, so when a whole cycle is suspected each client's input is held back for a
moment. A mirror falls silent, then echoes what was held. A player plays on, and loses nothing.
"""

import logging
from collections import deque
from collections.abc import Callable

from msgspec.structs import replace

from msnet.kernel.client import Client
from msnet.kernel.kernel import Kernel
from msnet.model.address import host_of
from msnet.model.change import Change
from msnet.model.directory import Directory, Mirroring
from msnet.model.graph import Graph
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import lets_go
from msnet_protocol.units import MS, NEVER, SECOND

ECHO_TIME = 80 * MS  # the longest that a device takes to send something back
SUSPICION_TIME = 700 * MS
SUSPICION_COUNT = 4
SUSPICION_SHARE = 0.8  # of what it receives, that comes back
HOLD_TIME = 300 * MS
ACQUITTAL_TIME = 60 * SECOND
STORM_RATE = 10_000  # events a second, in a cycle of components alone
_FORGET_AFTER = 1500 * MS
_MAX_REMEMBERED = 4096
_CLOCK_STORM_RATE = 400  # two devices may well send each other clock, but never this fast
_OWN_CLOCK_WEIGHT = 1 / 44  # a mirror may add a clock of its own, at up to half that rate

log = logging.getLogger(__name__)


class _Watch:
    """Watches one local client that lies on a cycle."""

    def __init__(self, client: Client) -> None:
        self.is_under_test = False
        self._client = client
        self._timeline = client.kernel.timeline
        self._receive: Callable[[Event], None] = client.receive
        self._heard: dict[bytes, int] = {}
        self._last_echo_at = self._acquitted_until = -NEVER
        self._echoes_since = self._echoes = self._clock_echoes = self._hearings = 0
        self._held: deque[Event] | None = None
        self._held_at = NEVER
        self._own_playing = 0.0
        client.receive, client.on_send = self._hear, self._say
        if client.member.role == "component":
            client.on_send = self._count

    def close(self) -> None:
        self._client.on_send = None
        if self._client.is_open:
            self._client.receive = self._receive
            self._let_through()
            self._conclude(Mirroring.NO)

    def _hear(self, event: Event) -> None:
        now = self._timeline.now()
        if self.is_under_test and self._held_at == NEVER and event.raw[0] != 0xFE:
            self._held, self._held_at, self._own_playing = deque(), now, 0
            self._timeline.call_at(now + HOLD_TIME, self._end_hold)
        if self._held is not None:
            self._held.append(event)
            if len(self._held) >= 16 * _MAX_REMEMBERED:
                self._let_through()
            return
        if len(self._heard) >= _MAX_REMEMBERED:
            self._heard.clear()
        self._heard[_gist(event)] = now
        self._hearings += event.raw[0] < 0xF8
        self._receive(event)

    def _say(self, event: Event) -> None:
        now = self._timeline.now()
        heard_at = self._heard.get(_gist(event), -NEVER)
        if self._held is not None:
            if heard_at > -NEVER and now - self._held_at > ECHO_TIME:
                self._own_playing += _OWN_CLOCK_WEIGHT if event.raw[0] >= 0xF8 else 1
        elif now - heard_at <= ECHO_TIME and now >= self._acquitted_until:
            self._note_echo(event.raw[0] >= 0xF8, now)

    def _note_echo(self, is_clock: bool, now: int) -> None:
        if (
            now - self._last_echo_at > 2 * HOLD_TIME
            or now - self._echoes_since > 4 * SUSPICION_TIME
        ):
            self._echoes_since, self._echoes, self._clock_echoes, self._hearings = now, 0, 0, 0
        self._last_echo_at = now
        self._echoes += not is_clock
        self._clock_echoes += is_clock
        elapsed = now - self._echoes_since
        is_persistent = elapsed >= SUSPICION_TIME and (
            self._echoes >= max(SUSPICION_COUNT, SUSPICION_SHARE * self._hearings)
            or self._clock_echoes * SECOND > _CLOCK_STORM_RATE * elapsed
        )
        if self._held_at != NEVER:
            self._conclude(Mirroring.PROVEN)
        elif is_persistent and self._client.member.mirroring == Mirroring.NO:
            self._conclude(Mirroring.SUSPECTED)
            self._forget_if_quiet()

    def _count(self, event: Event) -> None:
        now = self._timeline.now()
        if now - self._echoes_since > SECOND:
            self._echoes_since, self._echoes = now, 0
        self._echoes += 1
        self._last_echo_at = now
        if self._echoes == STORM_RATE and self._client.member.mirroring == Mirroring.NO:
            self._conclude(Mirroring.PROVEN)
            self._forget_if_quiet()

    def _end_hold(self) -> None:
        if self._own_playing >= 1:
            self._acquitted_until = self._timeline.now() + ACQUITTAL_TIME
            self._conclude(Mirroring.NO)
        self._let_through()

    def _let_through(self) -> None:
        held, self._held = self._held or (), None
        for event in held:
            self._hear(event)

    def _forget_if_quiet(self) -> None:
        quiet_at = self._last_echo_at + _FORGET_AFTER
        if self._timeline.now() >= quiet_at:
            self._conclude(Mirroring.NO)
        elif self._client.member.mirroring:
            self._timeline.call_at(quiet_at, self._forget_if_quiet)

    def _conclude(self, mirroring: Mirroring) -> None:
        self.is_under_test, self._held_at = False, NEVER
        if self._client.is_open and mirroring != self._client.member.mirroring:
            self._client.describe(mirroring=int(mirroring))


def _gist(event: Event) -> bytes:
    """What stays the same when a device rewrites a note-off in its other form."""
    raw = event.raw
    return bytes([raw[0] & 0x8F, raw[1]]) if raw[0] < 0xA0 and lets_go(raw) else raw[:32]


class FeedbackGuard:
    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._watches: dict[int, _Watch] = {}
        self._is_review_due = False
        kernel.context_alarms.append(self._plan_review)

    def _plan_review(self, changes: list[Change]) -> None:
        if not self._is_review_due:
            self._is_review_due = True
            self._kernel.timeline.call_at(self._kernel.timeline.now() + 20 * MS, self._review)

    def _review(self) -> None:
        self._is_review_due = False
        kernel, members = self._kernel, self._kernel.graph.members
        graph = Graph(
            {
                host: Directory(d.members, tuple(c for c in d.connections if not c.allow_feedback))
                for host, d in kernel.graph.directories.items()
            }
        )
        follows = {
            a: list(graph.reach(a)) for a, m in members.items() if m.role not in ("folder", "edge")
        }

        def cycle(start: str, least: Mirroring) -> list[str]:
            def passes(address: str) -> bool:
                return members[address].mirroring >= least or members[address].role == "component"

            return _cycle_through(start, follows, passes)

        for client_id in [i for i in self._watches if i not in kernel.clients]:
            self._watches.pop(client_id).close()
        for client in list(kernel.clients.values()):
            if not cycle(client.address, Mirroring.NO):
                if client.id in self._watches:
                    self._watches.pop(client.id).close()
            elif client.id not in self._watches:
                self._watches[client.id] = _Watch(client)
            elif client.member.mirroring == Mirroring.SUSPECTED:
                self._watches[client.id].is_under_test = bool(
                    cycle(client.address, Mirroring.SUSPECTED)
                )
            elif client.member.mirroring:
                loop = cycle(client.address, Mirroring.PROVEN)
                # Every host sees the same loop, and only the first proven client's host cuts it.
                if client.address == min((a for a in loop if members[a].mirroring), default=""):
                    self._cut(graph, loop)
                    return

    def _cut(self, graph: Graph, loop: list[str]) -> None:
        """Cut a connection held here that the loop needs, the last one on the way if possible."""
        source, follower = loop[0], loop[1 % len(loop)]
        on_the_way = [c for c, _ in graph.downstream(source) if not c.temporary]
        ours = [c for c in on_the_way if host_of(c.source) == self._kernel.host]
        culprits = [c for c in ours if c.destination == follower] or [
            c
            for c in ours
            if c.source == source and graph.is_folder(c.destination.removesuffix("/"))
        ]
        for connection in culprits[:1]:
            log.warning(
                "feedback loop %s: cut %s. Switch off the device's MIDI thru and connect again, "
                "or connect with --allow-feedback.",
                " -> ".join([*loop, source]),
                connection,
            )
            self._kernel.dropped["feedback_cuts"] += 1
            self._kernel.patch(add=[replace(connection, cut=True)])


def _cycle_through(
    start: str, follows: dict[str, list[str]], passes: Callable[[str], bool]
) -> list[str]:
    """The shortest way from `start` back to itself through clients that pass; empty if none."""
    ways = deque([[start]])
    seen = {start}
    while ways:
        way = ways.popleft()
        for follower in follows.get(way[-1], ()):
            if follower == start:
                return way
            if follower not in seen and passes(follower):
                seen.add(follower)
                ways.append([*way, follower])
    return []
