"""A main or a spare shows the hosts of its destinations that it lives, a hundred times a second.

A beat takes its group along. So little is lost with a host that dies, and the rest of the delay is
left for finding that out.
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
        on_local_beat: Callable[[Endpoint, int, bool], None],
    ) -> None:
        self._router = router
        self._network = network
        self._on_local_beat = on_local_beat
        self._ways: dict[KernelClient, dict[str, set[str]]] = {}  # the profiles to each host
        self._is_beating = False

    def follow(self, destinations: dict[KernelClient, set[Endpoint]]) -> None:
        """A host that has had beats keeps getting them, or it would take their end for a death."""
        for client in self._ways.keys() - destinations.keys():
            client.on_leaving = None
            del self._ways[client]
        present = self._router.graph.directories
        for client, ends in destinations.items():
            ways: dict[str, set[str]] = {}
            for end, spec in client.routes.specs.items():
                if end in ends:
                    ways.setdefault(end[0], set()).update(spec.profiles)
            earlier = {host: p for host, p in self._ways.get(client, {}).items() if host in present}
            self._ways[client] = earlier | ways
            client.on_leaving = functools.partial(self._beat, client, is_last=True)
        if not self._is_beating:
            self._beat_all(None)

    def close(self) -> None:
        for client, ways in self._ways.items():
            ways.pop(self._router.host, None)
            self._beat(client, is_last=True)
        self.follow({})

    def _beat_all(self, _: None) -> None:
        self._is_beating = any(self._ways.values())
        if self._is_beating:
            self._router.timeline.at(self._router.timeline.now() + INTERVAL, self._beat_all, None)
        for client in list(self._ways):
            if client.is_open:
                self._beat(client, is_last=False)

    def _beat(self, client: KernelClient, is_last: bool) -> None:
        for host, profiles in self._ways.get(client, {}).items():
            if host == self._router.host:
                self._on_local_beat((host, client.id), self._router.timeline.now(), is_last)
                continue
            for profile in profiles:
                self._network.send_beat(host, profile, client.id, is_last)
