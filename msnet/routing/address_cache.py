"""The address of each client by its id, also for a while after it has gone."""

from cachetools import FIFOCache

from msnet.kernel.merger import NO_SOURCE
from msnet.model.address import host_of
from msnet.model.change import Change
from msnet.model.directory import Endpoint
from msnet.routing.router import RouteManager

SCENE: Endpoint = ("", 1)  # the source of entry messages
MAX_REMEMBERED = 4096


class ClientAddressCache:
    def __init__(self, router: RouteManager) -> None:
        self._router = router
        self._known = FIFOCache[Endpoint, str](MAX_REMEMBERED)
        router.change_listeners.append(self._follow)

    def of(self, client: Endpoint) -> str:
        if client in (SCENE, NO_SOURCE):
            return "scene" if client == SCENE else f"{self._router.host}:"
        member = self._router.graph.member_by_id(*client)
        if member:
            return f"{client[0]}:{member.path}"
        return self._known.get(client) or f"{client[0]}:#{client[1]}"

    def knows(self, client: Endpoint) -> bool:
        """Return whether the router has finished all that a new client calls for."""
        return client in self._known or len(self._known) >= MAX_REMEMBERED

    def _follow(self, changes: list[Change]) -> None:
        for change in changes:
            if change.what == "host" and change.is_present:  # its ids mean other clients now
                for end in [end for end in self._known if end[0] == change.name]:
                    del self._known[end]
            if change.is_present and (member := self._router.graph.members.get(change.name)):
                self._known[host_of(change.name), member.id] = change.name
