"""Keeps the graph up to date with all directories, and the kernel's routes with the graph.

This host's own directory changes at once. The graph and the routes follow in steps, for only
the sources that a change can affect, and each source's routes are swapped in whole.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from msnet.kernel.client import KernelClient, ignore
from msnet.kernel.epochs import RouteEpoch
from msnet.kernel.kernel import EventRoutingKernel
from msnet.kernel.source_routes import RouteSpecs
from msnet.kernel.step_runner import IncrementalJobQueue
from msnet.model.address import after_moves, host_of, path_of, renamed
from msnet.model.change import Change, changes_of_connection, changes_of_member
from msnet.model.directory import (
    MAX_MEMBERS,
    ClientDirectoryDelta,
    ClientOrFolderEntry,
    ConnectionKey,
    Ends,
    HostClientDirectory,
    PatchConnection,
)
from msnet.model.graph import StudioGraph
from msnet.model.scene_change import NO_CURRENT_SCENES
from msnet.model.steps import Steps, at_once, collect
from msnet.routing.own_directory import LocalClientDirectory, ValidatedDirectoryDelta
from msnet.routing.resolver import RouteResolver
from msnet_protocol.lan.settings import MAX_NAME_BYTES
from msnet_protocol.midi.event import Event

_MAX_UNREACHED = 64
_ENTRIES_OF_A_MOVE = 2  # the old tap, and the new
_CHANGES_AT_ONCE = 64  # passed to a change listener

log = logging.getLogger(__name__)


class RouteManager:
    def __init__(self, kernel: EventRoutingKernel, network_delay: int = 0) -> None:
        self.host = kernel.host
        self.kernel = kernel
        self.timeline = kernel.timeline
        self.own = LocalClientDirectory(self.host)
        self.graph = StudioGraph(network_delay)
        self.graph.directories[self.host] = HostClientDirectory()
        self.resolver = RouteResolver(self.graph, self.host)
        self.steps = IncrementalJobQueue(kernel.timeline)
        self.on_committed: Callable[[ClientDirectoryDelta], None] = lambda delta: None
        self.on_opened: Callable[[KernelClient], None] = lambda client: None
        self.on_host_leaving: Callable[[str, HostClientDirectory], None] = lambda *_: None
        self.patch_version = 0  # counts the graph's changes, except the moves of hidden monitors
        self.change_listeners: list[Callable[[list[Change]], None]] = []
        self.change_hooks: list[Callable[[], Steps[None]]] = []  # run after each change
        self.is_on_loopback = True  # nothing that runs here may use another interface
        self._taps: defaultdict[int, set[ConnectionKey]] = defaultdict(set)  # by client
        self._earlier_specs = WeakKeyDictionary[RouteEpoch, dict[int, RouteSpecs]]()  # by component
        kernel.specs_in = self._specs_in

    # This host's clients

    def open(
        self,
        path: str,
        role: str,
        receive: Callable[[Event], None] = ignore,
        *,
        wants_bytes: bool = False,
        is_latched: bool = False,
        **description: Any,
    ) -> KernelClient:
        """Open a client at `path`, which is in the form of `address.parse`, without a host."""
        member = ClientOrFolderEntry(path, role, self.kernel.free_id(), **description)
        checked = at_once(self.own.check(ClientDirectoryDelta((member,))))
        client = self.kernel.open(member, receive, self._forget, wants_bytes, is_latched)
        self.commit(checked)
        self.on_opened(client)
        return client

    def check_vacant(self, path: str) -> None:
        member = ClientOrFolderEntry(path, "program", self.kernel.free_id())
        at_once(self.own.check(ClientDirectoryDelta((member,))))

    def free_path(self, wanted: str) -> str:
        """Return `wanted`, with a number after it if it is taken."""
        paths = (wanted if n == 1 else f"{wanted} #{n}" for n in range(1, MAX_MEMBERS + 2))
        return next(path for path in paths if path not in self.own.members)

    def client_at(self, address: str) -> KernelClient | None:
        member = self.own.members.get(path_of(address)) if host_of(address) == self.host else None
        return self.kernel.clients.get(member.id) if member else None

    def update_entry(self, client: KernelClient, **changes: Any) -> None:
        """Change fields of a client's directory entry."""
        if client.is_open:
            self.apply_delta(ClientDirectoryDelta((replace(client.member, **changes),)))

    def tap(self, client: KernelClient, ends: Ends) -> None:
        """Add a connection that lasts as long as the client, and may cross folders."""
        if client.is_open:
            connection = PatchConnection(*ends, temporary=True)
            self.apply_delta(ClientDirectoryDelta(connections=(connection,)))
            self._taps[client.id].add(connection.key)

    def listen_only_to(self, client: KernelClient, source: str | None) -> None:
        """Replace all taps of a client, in one change."""
        new = [PatchConnection(source, client.address, temporary=True)] if source else []
        keys = {each.key for each in new}
        if client.is_open and (old := self._taps[client.id]) != keys:
            self._taps[client.id] = keys
            self.apply_delta(ClientDirectoryDelta((), tuple(new), (), self._unused(old)))

    def taps_of(self, client: KernelClient) -> list[Ends]:
        return [key[:2] for key in self._taps.get(client.id, ())]

    # This host's directory

    def apply_delta(self, delta: ClientDirectoryDelta) -> None:
        """Apply all of a delta, or none. Check a large one in steps instead, and `commit` it."""
        self.commit(at_once(self.own.check(delta)))

    def patch(self, add: Iterable[PatchConnection] = (), remove: Iterable[Ends] = ()) -> None:
        self.apply_delta(ClientDirectoryDelta.of_patch(add, remove))

    def commit(self, checked: ValidatedDirectoryDelta) -> None:
        self.own.apply(checked)
        for member in checked.delta.members:
            if client := self.kernel.clients.get(member.id):
                client.set_entry(member)
        self.on_committed(checked.delta)
        self.steps.add(self.follow(self.host, checked.delta))

    def rename_delta(self, *moves: tuple[str, str]) -> Steps[ClientDirectoryDelta]:
        """Build the delta that renames clients, or folders and their contents, and their taps."""

        def moved(member: ClientOrFolderEntry) -> tuple[str, ClientOrFolderEntry] | None:
            path = path_of(after_moves(f"{self.host}:{member.path}", moves))
            return None if path == member.path else (member.path, replace(member, path=path))

        members = dict((yield from collect(map(moved, list(self.own.members.values())))))
        taps = {}
        for key, tap in list(self.own.temporary.items()):
            source, destination = (after_moves(end, moves) for end in tap.ends)
            if (source, destination) != tap.ends:
                taps[key] = replace(tap, source=source, destination=destination)
            yield
        return ClientDirectoryDelta(
            tuple(members.values()), tuple(taps.values()), tuple(members), tuple(taps)
        )

    def rename_taps(self, old: str, new: str) -> None:
        for client_id, keys in self._taps.items():
            self._taps[client_id] = {
                (renamed(source, old, new), renamed(destination, old, new), True)
                for source, destination, _ in keys
            }

    # Any host's directory. These run in steps.

    def follow(self, host: str, delta: ClientDirectoryDelta, has_left: bool = False) -> Steps[None]:
        graph = self.graph
        changes = [] if host in graph.directories else [Change("host", host, True)]
        directory = graph.directories.setdefault(host, HostClientDirectory())
        if delta.unreached is not None:
            directory.unreached = delta.unreached
        if delta.cue:
            directory.settled_cue = delta.cue.shared_with(directory.cue or NO_CURRENT_SCENES)
        if not delta.cue and not has_left and delta.removes_connections:
            self.kernel.context.epochs.forget_earlier()  # whose routes would still play
        touched = yield from self._change_graph(host, delta, changes)
        directory.cue = directory.settled_cue = delta.cue or directory.cue
        if delta.show is not None:
            directory.show = delta.show
        if has_left:
            del graph.directories[host]
            changes.insert(0, Change("host", host, False))
        self.patch_version += not self._only_moves_monitors(delta)
        yield from self.reroute(touched)
        if delta.gone_members:
            yield from self._end_orphaned_routes()
        self._publish_unreached()
        yield from self.run_change_hooks()
        yield from self._notify_listeners(sorted(changes, key=lambda change: change.is_present))

    def _only_moves_monitors(self, delta: ClientDirectoryDelta) -> bool:
        """Return whether a delta holds nothing but taps that lead to hidden tools."""
        if len(delta) > _ENTRIES_OF_A_MOVE or delta.unreached is not None:
            return False
        keys = [*(each.key for each in delta.connections), *delta.gone_connections]
        ends = (self.graph.members.get(to) if is_tap else None for _, to, is_tap in keys)
        are_monitors = all(end and end.hidden and end.role == "tool" for end in ends)
        return are_monitors and 0 < len(keys) == len(delta)

    def run_change_hooks(self) -> Steps[None]:
        for follow in self.change_hooks:
            yield from follow()

    def forget_host(self, host: str) -> Steps[None]:
        if known := self.graph.directories.get(host):
            self.on_host_leaving(host, known)
            everything = ClientDirectoryDelta(
                (), (), tuple(known.members), tuple(known.connections)
            )
            yield from self.follow(host, everything, has_left=True)

    def _change_graph(
        self, host: str, delta: ClientDirectoryDelta, changes: list[Change]
    ) -> Steps[set[str]]:
        """Apply a delta. Return the points from which events may now go elsewhere."""
        graph, touched = self.graph, set()
        for path, member in delta.members_by_path():
            address, old = f"{host}:{path}", graph.set_member(host, path, member)
            changes += changes_of_member(address, old, member)
            if not old or not member or _route_facts(old) != _route_facts(member):
                for side in (address, address + "/"):
                    touched.add(side)
                    touched.update(connection.source for connection in graph.arriving(side))
            yield
        for key, connection in delta.connections_by_key():
            changes += changes_of_connection(
                graph.set_connection(host, key, connection), connection
            )
            touched.add(key[0])
            yield
        return touched

    def reroute(self, touched: Iterable[str]) -> Steps[None]:
        graph, epochs = self.graph, self.kernel.context.epochs
        for point in graph.upstream(touched):
            yield
            member = graph.members.get(point) if host_of(point) == self.host else None
            if member and (client := self.kernel.clients.get(member.id)):
                epoch = epochs.current
                specs = yield from self.resolver.specs(point, epoch)
                self._earlier_specs.get(epoch, {}).pop(client.id, None)
                if client.is_open and epoch is epochs.current:  # or it will search afresh
                    self._swap_in(client, epoch, specs)

    def _swap_in(self, client: KernelClient, epoch: RouteEpoch, specs: RouteSpecs) -> None:
        if client.routes.epoch is not epoch:
            self._cache_specs(client)
            client.enter(epoch, specs)
        else:
            client.routes.reroute(specs)

    def _specs_in(self, client: KernelClient, epoch: RouteEpoch) -> RouteSpecs:
        """Return a client's routes in an epoch at once, for an event that cannot wait."""
        self._cache_specs(client)
        if (specs := self._earlier_specs.get(epoch, {}).get(client.id)) is not None:
            return {end: each for end, each in specs.items() if self.graph.member_by_id(*end)}
        return at_once(self.resolver.specs(client.address, epoch))

    def _cache_specs(self, client: KernelClient) -> None:
        """Cache a component's routes: a stored scene lacks later edits, and is slower to search."""
        if client.member.role == "component":
            routes = client.routes
            self._earlier_specs.setdefault(routes.epoch, {})[client.id] = routes.specs

    def _end_orphaned_routes(self) -> Steps[None]:
        """End suspended routes whose destinations have gone, since no connection names them."""
        kernel = self.kernel
        for client in list(kernel.clients.values()) if kernel.context.epochs.have_begun else ():
            for destination in client.routes.suspended_destinations:
                if not self.graph.member_by_id(*destination):
                    client.routes.end_suspended(destination)
            yield

    def _publish_unreached(self) -> None:
        absent = self.graph.named_hosts.keys() - self.graph.directories.keys()
        possible = sorted(host for host in absent if len(host.encode()) <= MAX_NAME_BYTES)
        if (unreached := tuple(possible[:_MAX_UNREACHED])) != self.own.unreached:
            self.apply_delta(ClientDirectoryDelta(unreached=unreached))

    def _notify_listeners(self, changes: list[Change]) -> Steps[None]:
        for start in range(0, len(changes) or 1, _CHANGES_AT_ONCE):
            for listener in list(self.change_listeners):
                try:
                    listener(changes[start : start + _CHANGES_AT_ONCE])
                except Exception:
                    log.exception("a listener failed on a change")
                yield

    def _unused(self, taps: set[ConnectionKey]) -> tuple[ConnectionKey, ...]:
        """Return those of the taps that the client at neither end wants."""

        def is_wanted(key: ConnectionKey) -> bool:
            ends = filter(None, map(self.client_at, key[:2]))
            return any(key in self._taps.get(end.id, ()) for end in ends)

        return tuple(key for key in sorted(taps) if not is_wanted(key))

    def _forget(self, client: KernelClient) -> None:
        taps = self._unused(self._taps.pop(client.id, set()))
        self.apply_delta(
            ClientDirectoryDelta(gone_members=(client.member.path,), gone_connections=taps)
        )


def _route_facts(member: ClientOrFolderEntry) -> tuple[object, ...]:
    """Return what the routes to a client depend on."""
    return member.id, member.surface, member.clock_offset
