"""Heartbeats from each main and spare to the hosts of its destinations, a hundred a second.

A heartbeat flushes the events gathered for its packet. So little is lost with a host that dies,
and the rest of the delay is left for detecting that.
"""

import functools
from collections.abc import Callable

from msnet.kernel.client import KernelClient
from msnet.model.directory import Endpoint
from msnet.network.driver import NetworkDriver
from msnet.routing.router import Router
from msnet_protocol.units import MS

INTERVAL = 10 * MS


class Heartbeats:
    def __init__(
        self,
        router: Router,
        network: NetworkDriver,
        on_local_heartbeat: Callable[[Endpoint, int, bool], None],
    ) -> None:
        self._router = router
        self._network = network
        self._on_local_heartbeat = on_local_heartbeat
        self._profiles: dict[KernelClient, dict[str, set[str]]] = {}  # by source, then by host
        self._is_running = False

    def follow(self, destinations: dict[KernelClient, set[Endpoint]]) -> None:
        """Set the destinations that each source sends heartbeats to."""
        # A host that has had heartbeats keeps getting them, or it would take the source for dead.
        for client in self._profiles.keys() - destinations.keys():
            client.on_leaving = None
            del self._profiles[client]
        present = self._router.graph.directories
        for client, ends in destinations.items():
            by_host: dict[str, set[str]] = {}
            for end, spec in client.routes.specs.items():
                if end in ends:
                    by_host.setdefault(end[0], set()).update(spec.profiles)
            earlier = {h: p for h, p in self._profiles.get(client, {}).items() if h in present}
            self._profiles[client] = earlier | by_host
            client.on_leaving = functools.partial(self._send, client, is_last=True)
        if not self._is_running:
            self._send_all(None)

    def close(self) -> None:
        for client, by_host in self._profiles.items():
            by_host.pop(self._router.host, None)
            self._send(client, is_last=True)
        self.follow({})

    def _send_all(self, _: None) -> None:
        self._is_running = any(self._profiles.values())
        if self._is_running:
            self._router.timeline.at(self._router.timeline.now() + INTERVAL, self._send_all, None)
        for client in list(self._profiles):
            if client.is_open:
                self._send(client, is_last=False)

    def _send(self, client: KernelClient, is_last: bool) -> None:
        for host, profiles in self._profiles.get(client, {}).items():
            if host == self._router.host:
                self._on_local_heartbeat((host, client.id), self._router.timeline.now(), is_last)
                continue
            for profile in profiles:
                self._network.send_heartbeat(host, profile, client.id, is_last)
