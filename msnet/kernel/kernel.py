"""One host's kernel: its clients, folders and connections, and its view of the other hosts."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from msnet.errors import MsnetError, QueueFull
from msnet.kernel.client import Client, ignore
from msnet.kernel.inlet import Origin
from msnet.kernel.outlet import Gateway
from msnet.kernel.time_code import TimeCodeInput
from msnet.kernel.timeline import Timeline
from msnet.model import address as addresses
from msnet.model.change import Change
from msnet.model.directory import MAX_CONNECTIONS, MAX_MEMBERS, Connection, Directory, Member
from msnet.model.folders import check_connection
from msnet.model.graph import Graph
from msnet_protocol.midi.event import Event

MAX_PATH_BYTES = 240  # so that a full directory stays within what the network carries

log = logging.getLogger(__name__)


class Kernel:
    def __init__(self, host: str, timeline: Timeline, network_delay: int = 0) -> None:
        self.host = host
        self.timeline = timeline
        self.gateway: Gateway | None = None
        self.time_code = TimeCodeInput()
        self.clients: dict[int, Client] = {}
        self.folders: dict[str, Member] = {}
        self.connections: dict[tuple[str, str], Connection] = {}
        self.context_alarms: list[Callable[[list[Change]], None]] = []
        self.spies: dict[int, Callable[[Event], None]] = {}  # by client: they see all that passes
        self.dropped: Counter[str] = Counter()
        self.graph = Graph({host: Directory()}, network_delay)
        self._others: dict[str, Directory] = {}
        self._last_id = 0

    def open(
        self, path: str, role: str, receive: Callable[[Event], None] = ignore, **description: Any
    ) -> Client:
        """A new client at `path`, which is in the spelling of `address.parse`, without a host."""
        self._check_vacant(path)
        while True:  # ids go round, so that a late packet does not reach a newcomer
            self._last_id = self._last_id % 0xFFFF + 1
            if self._last_id not in self.clients:
                break
        client = Client(self, Member(path, role, self._last_id, **description), receive)
        self.clients[client.id] = client
        self.update()
        return client

    def free_path(self, wanted: str) -> str:
        """`wanted`, with a number after it if it is taken."""
        paths = (wanted if n == 1 else f"{wanted} #{n}" for n in range(1, MAX_MEMBERS + 2))
        return next(path for path in paths if f"{self.host}:{path}" not in self.graph.members)

    def client_at(self, address: str) -> Client | None:
        member = self.graph.members.get(address)
        return (
            self.clients.get(member.id)
            if member and addresses.host_of(address) == self.host
            else None
        )

    def forget(self, client: Client) -> None:
        del self.clients[client.id]
        self.spies.pop(client.id, None)
        self.update()

    def add_folder(self, path: str, hidden: bool = False) -> None:
        if path not in self.folders:
            self._check_vacant(path)
        self.folders[path] = Member(path, "folder", hidden=hidden)
        self.update()

    def remove_folder(self, path: str) -> None:
        address = f"{self.host}:{path}"
        for inside in self.graph.members:
            if inside.startswith(address + "/"):
                raise MsnetError(f"{address} still holds {inside}. Move or stop that first.")
        del self.folders[path]
        sides = {address, address + "/"}
        self.patch(remove=[ends for ends in self.connections if sides.intersection(ends)])

    def patch(self, add: Iterable[Connection] = (), remove: Iterable[tuple[str, str]] = ()) -> None:
        """Change the connections held here, all at once or not at all."""
        connections = dict(self.connections)
        for ends in remove:
            connections.pop(ends, None)
        for connection in add:
            check_connection(*connection.ends)
            connections[connection.ends] = connection
        if len(connections) > MAX_CONNECTIONS:
            raise MsnetError(
                f"{self.host} holds {MAX_CONNECTIONS} connections, the limit. Remove some."
            )
        self.connections = connections
        self.update()

    def rename(self, old: str, new: str) -> None:
        """Give a client, or a folder with all inside it, another path. `patch` or `update` next."""
        self._check_vacant(new)

        def moved(member: Member) -> Member:
            if member.path != old and not member.path.startswith(old + "/"):
                return member
            return msgspec.structs.replace(member, path=new + member.path[len(old) :])

        self.folders = {folder.path: folder for folder in map(moved, self.folders.values())}
        for client in self.clients.values():
            client.member = moved(client.member)

    def learn(self, host: str, directory: Directory | None) -> None:
        """Another host has published its directory, or has gone."""
        if directory is None:
            self._others.pop(host, None)
        else:
            self._others[host] = directory
        self.update()

    def play(self, origin: Origin, destinations: Iterable[int], events: list[Event]) -> None:
        """Deliver events of another host, each at its date."""
        clients = filter(None, map(self.clients.get, destinations))
        try:
            for deliver in [*(c.inlet(origin).deliver for c in clients), *self.spies.values()]:
                self.timeline.at_their_dates(events, deliver)
        except QueueFull:
            self.dropped["scheduler_full"] += len(events)

    def release(
        self, host: str, date: int, source: int | None = None, only: Iterable[int] = ()
    ) -> None:
        """At `date`, release what a remote source holds `only` there, or all its host holds."""
        clients = (
            self.clients.values() if source is None else filter(None, map(self.clients.get, only))
        )
        for client in clients:
            for origin in [o for o in client.inlets if o[0] == host and source in (None, o[1])]:
                self.timeline.at(date, client.inlets.pop(origin).release, date)

    def update(self) -> None:
        """Rebuild the graph after any change, and ring the context alarms."""
        clients = list(self.clients.values())
        temporary = [c for client in clients for c in client.temporary_connections]
        own = Directory(
            (*self.folders.values(), *(client.member for client in clients)),
            (*self.connections.values(), *temporary),
        )
        old, self.graph = (
            self.graph,
            Graph({self.host: own} | self._others, self.graph.network_delay),
        )
        for client in clients:
            client.outlet.review()
        changes = self.graph.changes_since(old)
        for alarm in list(self.context_alarms):
            try:
                alarm(changes)
            except Exception:
                log.exception("a context alarm failed")

    def _check_vacant(self, path: str) -> None:
        address = f"{self.host}:{path}"
        room = addresses.room_of(address)
        if not path or addresses.is_inner_side(path):
            raise MsnetError(f"{address} has no name. Write it as name or folder/name.")
        if len(path.encode()) > MAX_PATH_BYTES:
            raise MsnetError(f"{address} is over the limit of {MAX_PATH_BYTES} bytes. Shorten it.")
        if address in self.graph.members:
            raise MsnetError(f"the name {address} is taken. Choose another.")
        if room and not self.graph.is_present(room):
            raise MsnetError(f"there is no folder {room[:-1]}. Make it with `msnet folder add`.")
        if len(self.clients) + len(self.folders) >= MAX_MEMBERS:
            raise MsnetError(f"{self.host} has {MAX_MEMBERS} clients and folders, the limit.")
