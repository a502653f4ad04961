"""The network driver: joins this kernel to those of the other hosts."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec

from msnet.errors import MsnetError
from msnet.kernel.client import Client
from msnet.kernel.inlet import NOBODY, Origin
from msnet.kernel.kernel import Kernel
from msnet.model import address as addresses
from msnet.model.change import Change
from msnet.model.directory import Directory
from msnet_netdriver.endpoint import Endpoint
from msnet_netdriver.transport import Transport
from msnet_protocol.lan.notices import Arrived, HostChanged, HostLeft, Notice, Outcome, RouteEnded
from msnet_protocol.lan.settings import Settings
from msnet_protocol.lan.wire import MAX_DESTINATIONS, NODE, Route
from msnet_protocol.midi.event import Event

log = logging.getLogger(__name__)


@dataclass
class Receipt:
    """What became of the events of a client that wants each one confirmed."""

    failures: Counter[Outcome] = field(default_factory=Counter)

    def note(self, outcome: Outcome) -> None:
        if outcome != Outcome.DELIVERED:
            self.failures[outcome] += 1


class NetworkDriver:
    def __init__(self, kernel: Kernel, settings: Settings, transport: Transport) -> None:
        self.receipts: dict[int, Receipt] = {}  # by client id
        self.on_private: Callable[[str, Event], None] = lambda host, event: None
        self.endpoint = Endpoint(settings, transport, self._take)
        self.host = self.endpoint.host
        self._kernel = kernel
        kernel.gateway = self
        kernel.context_alarms.append(self._publish)
        self._publish([])

    def carrier(
        self, source: Client, host: str, destinations: tuple[int, ...], port: int
    ) -> Callable[[Event], None]:
        routes = [
            Route(
                source.id, destinations[start : start + MAX_DESTINATIONS], port, source.is_latched
            )
            for start in range(0, len(destinations), MAX_DESTINATIONS)
        ]
        on_outcome = self.receipts[source.id].note if source.id in self.receipts else None
        send, wake = self.host.send, self.endpoint.wake

        def carry(event: Event) -> None:
            for route in routes:
                if send(host, route, event, on_outcome):
                    wake()

        return carry

    def end(self, source: Client, destination: Origin, date: int) -> None:
        host, client_id = destination
        self.host.end(host, Route(source.id, (client_id,), 0, source.is_latched), date)
        self.endpoint.wake()

    def send_private(self, host: str, event: Event, on_outcome: Callable[[Outcome], None]) -> None:
        """From this node to another, at once and acknowledged."""
        self.host.send(host, Route(NODE, (NODE,)), event, on_outcome)
        self.endpoint.wake()

    def is_busy_with(self, source: Client) -> bool:
        links = (member.link for member in self.host.members.values())
        return any(link.sender.parcels.is_busy_with(source.id) for link in links)

    def delay_to(self, host: str) -> int:
        member = self.host.members.get(host)
        return member.link.sender.delay if member else 0

    def close(self) -> None:
        self._kernel.context_alarms.remove(self._publish)
        self.endpoint.close()

    def _publish(self, changes: list[Change]) -> None:
        self.host.publish(msgspec.msgpack.encode(self._kernel.graph.directories[self._kernel.host]))
        self.endpoint.wake()

    def _take(self, notice: Notice) -> None:
        match notice:
            case Arrived(host, route, events) if route.source != NODE:
                origin = NOBODY if route.latched else (host, route.source)
                self._kernel.play(origin, route.destinations, events)
            case Arrived(host, _, events):
                self.on_private(host, events[0])
            case RouteEnded(host, route, date):
                self._kernel.release(host, date, route.source, route.destinations)
            case HostChanged(host, directory):
                self._learn(host, directory)
            case HostLeft(host, date):
                log.info("%s has left", host)
                self._kernel.release(host, date)
                self._kernel.learn(host, None)

    def _learn(self, host: str, encoded: bytes) -> None:
        try:
            directory = decode_directory(host, encoded)
        except MsnetError as error:
            self.host.refused["bad_directory"] += 1
            log.warning("the directory of %s is refused: %s", host, error)
            return
        if host not in self._kernel.graph.directories:
            log.info("%s has joined", host)
        self._kernel.learn(host, directory)


def decode_directory(host: str, encoded: bytes) -> Directory:
    """Nothing that another host says reaches a user before it has passed here."""
    try:
        directory = msgspec.msgpack.decode(encoded, type=Directory)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MsnetError(str(error)) from None
    named = {f"{host}:{member.path}" for member in directory.members} | {f"{host}:"}
    words = {m.role + m.component + m.signature for m in directory.members}
    for connection in directory.connections:
        named.update(connection.ends)
        words.update(connection.filter.kinds or ())
        if not connection.temporary and addresses.host_of(connection.source) != host:
            raise MsnetError("it holds a connection of another host")
    is_well_spelt = all(addresses.parse(address, host) == address for address in named)
    if not is_well_spelt or addresses.escape(host) != host or not "".join(words).isprintable():
        raise MsnetError("it holds a malformed name")
    return directory
