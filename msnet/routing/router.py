"""Keeps the graph up to date with all directories, and the kernel's routes with the graph.

This host's own directory changes at once. The graph and the routes follow as a chore, for only
the sources that a change can affect, and each source's routes are swapped in whole.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from msnet.kernel.client import KernelClient, ignore
from msnet.kernel.epochs import Era
from msnet.kernel.kernel import Kernel
from msnet.kernel.source_routes import Courses
from msnet.kernel.step_runner import Chores
from msnet.model.address import host_of, path_of, renamed
from msnet.model.change import Change, changes_of_connection, changes_of_member
from msnet.model.directory import (
    MAX_MEMBERS,
    Amendment,
    Connection,
    ConnectionKey,
    Directory,
    Ends,
    Member,
)
from msnet.model.graph import Graph
from msnet.model.steps import Steps, at_once, collect
from msnet.routing.own_directory import Checked, OwnDirectory
from msnet.routing.resolver import Outlook
from msnet_protocol.lan.settings import MAX_NAME_BYTES
from msnet_protocol.midi.event import Event

_MAX_UNREACHED = 64
_CHANGES_AT_ONCE = 64  # told to a context alarm

log = logging.getLogger(__name__)


class Router:
    def __init__(self, kernel: Kernel, network_delay: int = 0) -> None:
        self.host = kernel.host
        self.kernel = kernel
        self.timeline = kernel.timeline
        self.own = OwnDirectory(self.host)
        self.graph = Graph(network_delay)
        self.graph.directories[self.host] = Directory()
        self.outlook = Outlook(self.graph, self.host)
        self.chores = Chores(kernel.timeline)
        self.on_amended: Callable[[Amendment], None] = lambda amendment: None
        self.on_opened: Callable[[KernelClient], None] = lambda client: None
        self.on_host_leaving: Callable[[str, Directory], None] = lambda host, directory: None
        self.context_alarms: list[Callable[[list[Change]], None]] = []
        self.followers: list[Callable[[], Steps[None]]] = []  # have a part in each change
        self._taps: defaultdict[int, set[ConnectionKey]] = defaultdict(set)  # by client
        self._earlier_courses = WeakKeyDictionary[Era, dict[int, Courses]]()  # of components
        kernel.courses_in = self._courses_in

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
        """A new client at `path`, which is in the spelling of `address.parse`, without a host."""
        member = Member(path, role, self.kernel.free_id(), **description)
        checked = at_once(self.own.check(Amendment((member,))))
        client = self.kernel.open(member, receive, self._forget, wants_bytes, is_latched)
        self.commit(checked)
        self.on_opened(client)
        return client

    def check_vacant(self, path: str) -> None:
        at_once(self.own.check(Amendment((Member(path, "program", self.kernel.free_id()),))))

    def free_path(self, wanted: str) -> str:
        """`wanted`, with a number after it if it is taken."""
        paths = (wanted if n == 1 else f"{wanted} #{n}" for n in range(1, MAX_MEMBERS + 2))
        return next(path for path in paths if path not in self.own.members)

    def client_at(self, address: str) -> KernelClient | None:
        member = self.own.members.get(path_of(address)) if host_of(address) == self.host else None
        return self.kernel.clients.get(member.id) if member else None

    def describe(self, client: KernelClient, **changes: Any) -> None:
        """Change what the directory says of a client."""
        if client.is_open:
            self.amend(Amendment((replace(client.member, **changes),)))

    def tap(self, client: KernelClient, ends: Ends) -> None:
        """A connection that lasts as long as the client, whatever folders it crosses."""
        if client.is_open:
            connection = Connection(*ends, temporary=True)
            self.amend(Amendment(connections=(connection,)))
            self._taps[client.id].add(connection.key)

    def taps_of(self, client: KernelClient) -> list[Ends]:
        return [key[:2] for key in self._taps.get(client.id, ())]

    # This host's directory

    def amend(self, amendment: Amendment) -> None:
        """All of it, or none. A large one should be checked in steps, and then committed."""
        self.commit(at_once(self.own.check(amendment)))

    def patch(self, add: Iterable[Connection] = (), remove: Iterable[Ends] = ()) -> None:
        self.amend(Amendment.of_patch(add, remove))

    def commit(self, checked: Checked) -> None:
        self.own.apply(checked)
        for member in checked.amendment.members:
            if client := self.kernel.clients.get(member.id):
                client.rename(member)
        self.on_amended(checked.amendment)
        self.chores.add(self.follow(self.host, checked.amendment))

    def renaming(self, old: str, new: str) -> Steps[Amendment]:
        """Of a client, or a folder with all inside it, and of the taps that name them."""

        def moved(member: Member) -> tuple[str, Member] | None:
            path = renamed(member.path, path_of(old), path_of(new))
            return None if path == member.path else (member.path, replace(member, path=path))

        members = dict((yield from collect(map(moved, list(self.own.members.values())))))
        taps = {}
        for key, tap in list(self.own.temporary.items()):
            source, destination = (renamed(end, old, new) for end in tap.ends)
            if (source, destination) != tap.ends:
                taps[key] = replace(tap, source=source, destination=destination)
            yield
        return Amendment(tuple(members.values()), tuple(taps.values()), tuple(members), tuple(taps))

    def note_renamed(self, old: str, new: str) -> None:
        for client_id, keys in self._taps.items():
            self._taps[client_id] = {
                (renamed(source, old, new), renamed(destination, old, new), True)
                for source, destination, _ in keys
            }

    # Any host's directory. These are chores.

    def follow(self, host: str, amendment: Amendment, has_left: bool = False) -> Steps[None]:
        graph = self.graph
        changes = [] if host in graph.directories else [Change("host", host, True)]
        directory = graph.directories.setdefault(host, Directory())
        if amendment.unreached is not None:
            directory.unreached = amendment.unreached
        directory.is_changing_scene = amendment.cue is not None
        if not amendment.cue and not has_left and amendment.takes_connections_away:
            self.kernel.commons.eras.forget_earlier()  # whose routes would still play
        touched = yield from self._change_graph(host, amendment, changes)
        directory.cue, directory.is_changing_scene = amendment.cue or directory.cue, False
        if amendment.show is not None:
            directory.show = amendment.show
        if has_left:
            del graph.directories[host]
            changes.insert(0, Change("host", host, False))
        yield from self.reroute(touched)
        if amendment.gone_members:
            yield from self._end_routes_to_the_gone()
        self._publish_unreached()
        yield from self.tell_followers()
        yield from self.ring_alarms(sorted(changes, key=lambda change: change.is_present))

    def tell_followers(self) -> Steps[None]:
        for follow in self.followers:
            yield from follow()

    def forget_host(self, host: str) -> Steps[None]:
        if known := self.graph.directories.get(host):
            self.on_host_leaving(host, known)
            everything = Amendment((), (), tuple(known.members), tuple(known.connections))
            yield from self.follow(host, everything, has_left=True)

    def _change_graph(
        self, host: str, amendment: Amendment, changes: list[Change]
    ) -> Steps[set[str]]:
        """Returns the points from which events may now go elsewhere."""
        graph, touched = self.graph, set()
        for path, member in amendment.members_by_path():
            address, old = f"{host}:{path}", graph.set_member(host, path, member)
            changes += changes_of_member(address, old, member)
            if not old or not member or (old.id, old.surface) != (member.id, member.surface):
                for side in (address, address + "/"):
                    touched.add(side)
                    touched.update(connection.source for connection in graph.arriving(side))
            yield
        for key, connection in amendment.connections_by_key():
            changes += changes_of_connection(
                graph.set_connection(host, key, connection), connection
            )
            touched.add(key[0])
            yield
        return touched

    def reroute(self, touched: Iterable[str]) -> Steps[None]:
        graph, eras = self.graph, self.kernel.commons.eras
        for point in graph.upstream(touched):
            yield
            member = graph.members.get(point) if host_of(point) == self.host else None
            if member and (client := self.kernel.clients.get(member.id)):
                era = eras.current
                courses = yield from self.outlook.courses(point, era)
                self._earlier_courses.get(era, {}).pop(client.id, None)
                if client.is_open and era is eras.current:  # or it will search afresh
                    self._swap_in(client, era, courses)

    def _swap_in(self, client: KernelClient, era: Era, courses: Courses) -> None:
        if client.outlet.era is not era:
            self._note_leaving_era(client)
            client.enter(era, courses)
        else:
            client.outlet.reroute(courses)

    def _courses_in(self, client: KernelClient, era: Era) -> Courses:
        """For an event that cannot wait for a chore."""
        self._note_leaving_era(client)
        if (courses := self._earlier_courses.get(era, {}).get(client.id)) is not None:
            return {end: each for end, each in courses.items() if self.graph.member_by_id(*end)}
        return at_once(self.outlook.courses(client.address, era))

    def _note_leaving_era(self, client: KernelClient) -> None:
        """A stored scene lacks what was patched by hand since, and is slower to search."""
        if client.member.role == "component":
            outlet = client.outlet
            self._earlier_courses.setdefault(outlet.era, {})[client.id] = outlet.courses

    def _end_routes_to_the_gone(self) -> Steps[None]:
        """Those that a scene has parted. No connection tells of them."""
        for client in (
            list(self.kernel.clients.values()) if self.kernel.commons.eras.have_begun else ()
        ):
            for destination in client.outlet.parted_from:
                if not self.graph.member_by_id(*destination):
                    client.outlet.end_parted(destination)
            yield

    def _publish_unreached(self) -> None:
        absent = self.graph.named_hosts.keys() - self.graph.directories.keys()
        possible = sorted(host for host in absent if len(host.encode()) <= MAX_NAME_BYTES)
        if (unreached := tuple(possible[:_MAX_UNREACHED])) != self.own.unreached:
            self.amend(Amendment(unreached=unreached))

    def ring_alarms(self, changes: list[Change]) -> Steps[None]:
        for start in range(0, len(changes) or 1, _CHANGES_AT_ONCE):
            for alarm in list(self.context_alarms):
                try:
                    alarm(changes[start : start + _CHANGES_AT_ONCE])
                except Exception:
                    log.exception("a context alarm failed")
                yield

    def _forget(self, client: KernelClient) -> None:
        def is_shared(key: ConnectionKey) -> bool:
            ends = filter(None, map(self.client_at, key[:2]))
            return any(key in self._taps.get(end.id, ()) for end in ends)

        taps = tuple(key for key in sorted(self._taps.pop(client.id, ())) if not is_shared(key))
        self.amend(Amendment(gone_members=(client.member.path,), gone_connections=taps))
