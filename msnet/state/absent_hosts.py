"""Tracks the hosts and patched clients that have gone, so that status reports can name them."""

from cachetools import FIFOCache
from msgspec.structs import replace

from msnet.model.change import Change
from msnet.model.directory import HostClientDirectory
from msnet.model.state import NodeStateStore, PersistentNodeState
from msnet.routing.router import RouteManager

MAX_HOSTS = 256
MAX_CONNECTIONS = 64  # remembered of an absent host
MAX_CLIENTS = 4096
_STORED_ROLES = ("folder", "component", "port")


class AbsentHostTracker:
    def __init__(self, router: RouteManager, store: NodeStateStore) -> None:
        self.clients = FIFOCache[str, None](MAX_CLIENTS)  # patched when they went; oldest first
        self.renamed = ""  # a host that is about to leave, and to come back under another name
        self._router = router
        self._store = store

    def watch(self) -> None:
        self._router.change_listeners.append(self._follow)
        self._router.on_host_leaving = self._record_leaving

    def _follow(self, changes: list[Change]) -> None:
        graph = self._router.graph
        for change in changes:
            name = change.name
            if change.what == "host":
                if change.is_present:
                    self._record_present(name)
            elif change.is_present:
                self.clients.pop(name, None)
            elif graph.is_source(name) or graph.is_destination(name):
                self.clients[name] = None

    def _record_present(self, host: str) -> None:
        def edit(state: PersistentNodeState) -> PersistentNodeState:
            others = without_host(state, host)
            return replace(others, known_hosts=[*others.known_hosts, host][-MAX_HOSTS:])

        if host not in self._store.state.known_hosts or host in self._store.state.absent_hosts:
            self._store.update(edit)

    def _record_leaving(self, host: str, directory: HostClientDirectory) -> None:
        if host == self.renamed:
            self.renamed = ""
            return
        held = [key[:2] for key in directory.connections if not key[2]][:MAX_CONNECTIONS]
        if held or any(member.role in _STORED_ROLES for member in directory.members.values()):
            absent = dict([*self._store.state.absent_hosts.items(), (host, held)][-MAX_HOSTS:])
            self._store.update(lambda state: replace(state, absent_hosts=absent))


def without_host(state: PersistentNodeState, host: str) -> PersistentNodeState:
    return replace(
        state,
        known_hosts=[name for name in state.known_hosts if name != host],
        absent_hosts={name: held for name, held in state.absent_hosts.items() if name != host},
    )
