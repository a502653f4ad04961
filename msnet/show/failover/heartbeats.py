"""Heartbeats from each main and spare to the hosts of its destinations.

They are frequent only while a member of the group plays or is overdue. A heartbeat flushes the
events gathered for its packet. So little is lost with a host that dies, and the rest of the delay
is left for detecting that.
"""

import functools
from collections.abc import Callable

from msnet.kernel.client import KernelClient
from msnet.kernel.stages import StageRank
from msnet.model.directory import Endpoint
from msnet.network.driver import NetworkDriver
from msnet.routing.router import RouteManager
from msnet_protocol.lan.wire import NODE, HeartbeatKind
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER, SECOND

INTERVAL, RESTING_INTERVAL = 10 * MS, 40 * MS
_REST_AFTER = 1 * SECOND  # with no event, no held note and no request


class FailoverHeartbeatSender:
    def __init__(
        self,
        router: RouteManager,
        network: NetworkDriver,
        on_local_heartbeat: Callable[[Endpoint, int, int], None],
    ) -> None:
        self._router = router
        self._network = network
        self._on_local_heartbeat = on_local_heartbeat
        self._profiles: dict[KernelClient, dict[str, set[str]]] = {}  # by source, then by host
        self._timeline = router.timeline
        self._playing_until: dict[KernelClient, int] = {}
        self._rests_at = -NEVER
        self._next_at = NEVER

    def follow(self, destinations: dict[KernelClient, set[Endpoint]]) -> None:
        """Set the destinations that each source sends heartbeats to."""
        # A host that has had heartbeats keeps getting them, or it would take the source for dead.
        for client in self._profiles.keys() - destinations.keys():
            client.on_leaving = None
            client.source_stages.remove(self)
            self._playing_until.pop(client, None)
            del self._profiles[client]
        present = self._router.graph.directories
        for client, ends in destinations.items():
            by_host: dict[str, set[str]] = {}
            for end, spec in client.routes.specs.items():
                if end in ends:
                    by_host.setdefault(end[0], set()).update(spec.profiles)
            earlier = {h: p for h, p in self._profiles.get(client, {}).items() if h in present}
            self._profiles[client] = earlier | by_host
            client.on_leaving = functools.partial(self._send, client, HeartbeatKind.GONE)
            mark_playing = functools.partial(self._mark_playing, client)
            client.source_stages.set(self, StageRank.OBSERVER, mark_playing)
        self._send_at(self._timeline.now() + (0 if self._next_at == NEVER else INTERVAL))

    def request_from(self, host: str) -> None:
        """Ask a host, which may be this one, for frequent heartbeats."""
        if host == self._router.host:
            self.stop_resting()
        else:
            self._network.send_heartbeat(host, "direct", NODE, HeartbeatKind.REQUEST)

    def stop_resting(self) -> None:
        now = self._timeline.now()
        self._rests_at = now + _REST_AFTER
        if self._next_at > now + INTERVAL:
            self._send_at(now)

    def close(self) -> None:
        for client, by_host in self._profiles.items():
            by_host.pop(self._router.host, None)
            self._send(client, HeartbeatKind.GONE)
        self.follow({})

    def _mark_playing(self, client: KernelClient, event: Event) -> None:
        self.stop_resting()
        self._playing_until[client] = self._rests_at

    def _send_at(self, date: int) -> None:
        if date < self._next_at:
            self._next_at = date
            self._timeline.at(date, self._send_all, date)

    def _send_all(self, date: int) -> None:
        if date != self._next_at:
            return
        now, self._next_at = self._timeline.now(), NEVER
        playing = {
            client
            for client in self._profiles
            if now < self._playing_until.get(client, -NEVER) or client.routes.holds_notes()
        }
        is_resting = not playing and now >= self._rests_at
        if any(self._profiles.values()):
            self._send_at(now + (RESTING_INTERVAL if is_resting else INTERVAL))
        silent = HeartbeatKind.RESTING if is_resting else HeartbeatKind.WATCHED
        for client in list(self._profiles):
            if client.is_open:
                self._send(client, HeartbeatKind.PLAYING if client in playing else silent)

    def _send(self, client: KernelClient, kind: HeartbeatKind) -> None:
        for host, profiles in self._profiles.get(client, {}).items():
            if host == self._router.host:
                self._on_local_heartbeat((host, client.id), self._timeline.now(), kind)
                continue
            for profile in profiles:
                self._network.send_heartbeat(host, profile, client.id, kind)
