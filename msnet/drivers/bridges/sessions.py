"""The bridges whose far ends hold sessions: RTP-MIDI, and Network MIDI 2.0.

The client NAME carries the traffic of all peers, and each peer also has a client of its own.
"""

import asyncio
import contextlib
import hashlib
import logging
import socket
from dataclasses import dataclass, field
from random import SystemRandom
from typing import Annotated, Any, ClassVar

import msgspec
from msgspec import Meta

from msnet.control.replies import BridgeStats
from msnet.drivers.device import Traits
from msnet.drivers.manager import DriverManager
from msnet.drivers.slot import Slot
from msnet.errors import MsnetError
from msnet.model.address import escape, tamed_name, unescape
from msnet.system.config import parse_endpoint
from msnet_netdriver.bridge import BridgeEndpoint
from msnet_netdriver.mdns import Presence
from msnet_protocol import bridge
from msnet_protocol.bridge import Address, Machine
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import Held
from msnet_protocol.midi.plain import to_plain
from msnet_protocol.midi2.endpoint import Midi2Endpoint
from msnet_protocol.rtp.participant import Participant
from msnet_protocol.units import MS

_LOOK_UP_SECONDS = 10
_Invitees = Annotated[list[str], Meta(max_length=bridge.MAX_PEERS)]

log = logging.getLogger(__name__)


@dataclass
class _Peer:
    name: str
    slot: Slot | None = None
    held: Held = field(default_factory=Held)
    last_date: int = 0


class _SessionBridge:
    kind: ClassVar[str]
    service: ClassVar[str]
    port_count: ClassVar[int]
    usual_port: ClassVar[int]
    wants_bytes: ClassVar[bool]

    def __init__(self, manager: DriverManager, name: str, options: Any) -> None:
        self._manager, self._name, self._options = manager, name, options
        self._public_name = f"{unescape(name)} on {manager.router.host}"
        self._peers: dict[int, _Peer] = {}
        self._problem = ""
        self._has_news = asyncio.Event()
        for invitee in options.invite:
            if ":" in invitee:  # without a port it may be a name that mDNS knows
                parse_endpoint(invitee, self.usual_port)

    def _make_machine(self) -> tuple[Machine, dict[str, str]]:
        """The machine, and the text of its mDNS record."""
        raise NotImplementedError

    async def start(self) -> None:
        wanted = self._manager.config.interface
        self._machine, text = self._make_machine()
        self._endpoint = BridgeEndpoint(
            self._machine, wanted, self._options.port, self.port_count, self._take
        )
        try:
            self._slot = self._plug(self._name, None)
        except BaseException:
            self._endpoint.close()
            raise
        self._presence = Presence(
            self.service, self._public_name, self._endpoint.port, text, wanted, self._has_news.set
        )
        self._inviter = asyncio.create_task(self._keep_inviting())

    async def close(self) -> None:
        self._inviter.cancel()
        for slot in [self._slot, *(peer.slot for peer in self._peers.values())]:
            if slot:
                slot.close()
        self._peers.clear()
        self._endpoint.close()
        await self._presence.close()

    def describe(self) -> BridgeStats:
        return BridgeStats(
            self.kind,
            port=self._endpoint.port,
            invite=self._options.invite,
            peers=sorted(peer.name for peer in self._peers.values()),
            nearby=sorted(map(tamed_name, self._presence.found)),
            problem=self._problem,
            packets_refused=dict(self._machine.mailbox.refused),
        )

    async def _keep_inviting(self) -> None:
        while self._options.invite:
            self._has_news.clear()
            found = [await self._look_up(invitee) for invitee in self._options.invite]
            self._machine.invite([address for address in found if address])
            self._endpoint.wake()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._has_news.wait(), _LOOK_UP_SECONDS)

    async def _look_up(self, invitee: str) -> Address | None:
        for name, address in self._presence.found.items():
            if name.casefold() == invitee.strip().casefold():
                return address
        try:
            host, port = parse_endpoint(invitee, self.usual_port)
            found = await asyncio.get_running_loop().getaddrinfo(host, port, family=socket.AF_INET)
        except (MsnetError, OSError, UnicodeError):
            return None
        return str(found[0][4][0]), port

    def _plug(self, name: str, number: int | None) -> Slot:
        def write(event: Event) -> None:
            if event.type == "note":  # left whole until now, like MIDI 2.0's other events
                event, end = to_plain(event)
                self._manager.router.timeline.at(end.date, slot.write, end)
            for peer in list(self._peers) if number is None else [number]:
                self._machine.send(peer, event)
            self._endpoint.wake()

        slot = self._manager.plug(name, "bridge", write, Traits(wants_bytes=self.wants_bytes))
        return slot

    def _take(self, notice: bridge.Notice) -> None:
        match notice:
            case bridge.Joined(number, name):
                self._peers[number], self._problem = _Peer(tamed_name(name)[:60].strip()), ""
                self._name_peers()
            case bridge.Heard(number, events) if number in self._peers:
                self._emit(self._peers[number], events)
            case bridge.Lost(number) if number in self._peers:
                self._release(self._peers[number])
            case bridge.Left(number) if number in self._peers:
                peer = self._peers.pop(number)
                self._release(peer)
                if peer.slot:
                    peer.slot.close(is_still_there=False)
                self._name_peers()
            case bridge.Trouble(text):
                if text != self._problem:
                    log.warning("bridge %s: %s", self._name, text)
                self._problem = text

    def _name_peers(self) -> None:
        """A peer that restarted takes its own name back as soon as its old session has expired."""
        for number, peer in self._peers.items():
            wanted = f"{self._name} - {escape(peer.name)}"
            names = (wanted if n == 1 else f"{wanted} #{n}" for n in range(1, bridge.MAX_PEERS + 2))
            if peer.slot and wanted in self._manager.slots:
                continue
            if peer.slot:
                peer.slot.close()
                peer.slot = None
            try:
                peer.slot = self._plug(
                    next(name for name in names if name not in self._manager.slots), number
                )
            except MsnetError as error:
                self._take(bridge.Trouble(f"{peer.name} has no client of its own: {error}"))

    def _emit(self, peer: _Peer, events: list[Event]) -> None:
        for event in events:
            peer.held.follow(event.raw, event.port)
            peer.last_date = event.date
            self._slot.emit(event)
            if peer.slot:
                peer.slot.emit(event)

    def _release(self, peer: _Peer) -> None:
        self._emit(
            peer, peer.held.release(max(peer.last_date, self._manager.router.timeline.now()))
        )


class RtpBridge(_SessionBridge):
    kind, service, port_count, usual_port, wants_bytes = "rtp", "_apple-midi", 2, 5004, True

    class Options(msgspec.Struct):
        port: Annotated[int, Meta(ge=1, le=65534)] = 5004
        invite: _Invitees = []
        delay_ms: Annotated[float, Meta(ge=0, le=1000)] = 5

    def _make_machine(self) -> tuple[Machine, dict[str, str]]:
        return Participant(
            self._public_name, round(self._options.delay_ms * MS), SystemRandom()
        ), {}


class Midi2Bridge(_SessionBridge):
    kind, service, port_count, usual_port, wants_bytes = "midi2", "_midi2", 1, 5673, False

    class Options(msgspec.Struct):
        port: Annotated[int, Meta(ge=0, le=65535)] = 5673
        invite: _Invitees = []
        upscale: bool = False

    def _make_machine(self) -> tuple[Machine, dict[str, str]]:
        name = bridge.clipped(self._public_name, 98).decode()
        product_id = "msnet-" + hashlib.sha256(name.encode()).hexdigest()[:16]
        text = {"UMPEndpointName": name, "ProductInstanceId": product_id}
        return Midi2Endpoint(name, product_id, self._options.upscale), text
