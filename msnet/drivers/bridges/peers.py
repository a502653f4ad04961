"""The clients of a bridge with sessions: NAME for all its peers together, and one for each."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from cachetools import FIFOCache

from msnet.drivers import DeviceTraits, DriverClient, DriverNode
from msnet.drivers.bridge import shown_name
from msnet.errors import MsnetError
from msnet.model.address import escape
from msnet_protocol.bridge import MAX_PEERS, BridgeStateMachine, PacedSendQueue
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, is_release_message
from msnet_protocol.midi.plain import to_plain

_MAX_REMEMBERED = 4 * MAX_PEERS

log = logging.getLogger(__name__)


@dataclass
class _BridgePeer:
    name: str
    joined_at: int
    client: DriverClient | None = None
    held: HeldNotes = field(default_factory=HeldNotes)
    last_date: int = 0


class _BridgeSendQueue(NamedTuple):
    """The `OutputQueue` of one peer, or of all peers if `number` is None."""

    machine: BridgeStateMachine
    number: int | None

    def backlogs(self) -> dict[int, PacedSendQueue]:
        found = self.machine.backlogs().items()
        return {number: each for number, each in found if self.number in (None, number)}

    def backlog(self) -> int:
        return max((each.size for each in self.backlogs().values()), default=0)

    def wind_down(self) -> None:
        for each in self.backlogs().values():
            each.wind_down()


class BridgePeerClients:
    def __init__(
        self,
        node: DriverNode,
        name: str,
        machine: BridgeStateMachine,
        wake: Callable[[], None],
        wants_bytes: bool,
    ) -> None:
        self._node = node
        self._name = name
        self._machine = machine
        self._wake = wake
        self._wants_bytes = wants_bytes
        self._peers: dict[int, _BridgePeer] = {}
        self._last_names = FIFOCache[int, str](_MAX_REMEMBERED)  # of peers that may return
        self._shared_client = self._add_client(name, None)

    @property
    def names(self) -> list[str]:
        return sorted(peer.name for peer in self._peers.values())

    def close(self) -> None:
        for client in [self._shared_client, *(peer.client for peer in self._peers.values())]:
            if client:
                client.close()
        self._peers.clear()

    def join(self, number: int, name: str) -> None:
        self._peers[number] = _BridgePeer(shown_name(name), self._node.now())
        self._add_peer_client(number, self._last_names.pop(number, ""))

    def play(self, number: int, events: list[Event]) -> None:
        if peer := self._peers.get(number):
            for event in events:
                peer.held.follow(event.raw, event.port)
                peer.last_date = event.date
                self._shared_client.emit(event)
                if peer.client:
                    peer.client.emit(event)

    def release(self, number: int) -> None:
        if peer := self._peers.get(number):
            self.play(number, peer.held.release(max(peer.last_date, self._node.now())))

    def leave(self, number: int, heard_at: int) -> None:
        self.release(number)
        if not (peer := self._peers.pop(number, None)) or not peer.client:
            return
        vacant = self._last_names[number] = peer.client.name
        peer.client.close(is_still_there=False)
        # A peer of the same name that joined since this one was last heard is this one, restarted.
        for other, successor in self._peers.items():
            if successor.name == peer.name and successor.joined_at >= heard_at and successor.client:
                successor.client.close()
                self._add_peer_client(other, vacant)
                return

    def _add_peer_client(self, number: int, preferred: str) -> None:
        peer = self._peers[number]
        plain = f"{self._name} - {escape(peer.name)}"
        names = [plain, *(f"{plain} #{n}" for n in range(2, MAX_PEERS + 2))]
        free = [name for name in names if not self._node.has_client(name)]
        try:
            peer.client = None
            peer.client = self._add_client(preferred if preferred in free else free[0], number)
        except MsnetError as error:
            log.warning("bridge %s: %s has no client of its own: %s", self._name, peer.name, error)

    def _add_client(self, name: str, number: int | None) -> DriverClient:
        queue = _BridgeSendQueue(self._machine, number)

        def write(event: Event) -> None:
            if event.type == "note":  # left whole until now, like MIDI 2.0's other events
                event, end = to_plain(event)
                self._node.call_at(end.date, client.write, end)
            # A silent peer is sent to as well, so that its journal stays true.
            taken = [self._machine.send(peer, event) for peer in queue.backlogs()]
            if not all(taken):
                client.count_dropped("output_full")
            elif not self._peers and not is_release_message(event.raw):
                client.count_dropped("no_peer")
            self._wake()

        traits = DeviceTraits(wants_bytes=self._wants_bytes, queue=queue)
        client = self._node.add_client(name, write, traits)
        return client
