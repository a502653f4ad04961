"""One Network MIDI 2.0 session, as host or as client."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from msnet_protocol.bridge import (
    Address,
    BridgePeerStatus,
    Datagram,
    PeerEventsNotice,
    PeerLostPacketsNotice,
    SessionQuality,
    StateMachineOutbox,
)
from msnet_protocol.midi.event import Event
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.discovery import STREAM, UmpDiscoveryResponder
from msnet_protocol.midi2.streams import Midi2ReceiveStream, Midi2SendStream
from msnet_protocol.midi2.translation import UmpTranslator, packets_in
from msnet_protocol.midi2.wire import Midi2Command, Midi2CommandCode, Midi2EndpointIdentity
from msnet_protocol.units import MS, NEVER, SECOND

HOST, CLIENT = 0, 1  # our two sockets, by the role that we have on each
PING_INTERVAL, RETRY_PING_INTERVAL, EXPIRE_AFTER = 1 * SECOND, 500 * MS, 5 * SECOND
RESET_INTERVAL, RESET_ATTEMPTS = 300 * MS, 5
_DIALECT_WAIT = 100 * MS  # at most, before the first music
_NEW_FOR = 2 * SECOND
_MAX_DISCOVERIES_A_SECOND = 256  # that are answered
_LOSS_WINDOW = 64  # pings
_PING_UNIT = 100  # microseconds


class Midi2SessionAddress(NamedTuple):
    address: Address
    socket: int


class Midi2Session:
    def __init__(
        self,
        number: int,
        remote: Midi2SessionAddress,
        peer: Midi2EndpointIdentity,
        discovery: UmpDiscoveryResponder,
        mailbox: StateMachineOutbox,
        now: int,
    ) -> None:
        self.number = number
        self.remote = remote
        self.peer = peer
        self.heard_at = self._opened_at = now
        self.outgoing = Midi2SendStream(self.transmit)
        self.incoming = Midi2ReceiveStream(self.transmit)
        self._discovery = discovery
        self._translator = UmpTranslator(discovery)
        self._mailbox = mailbox
        self._quality = SessionQuality(_LOSS_WINDOW)
        self._asked_at = deque([-NEVER], maxlen=_MAX_DISCOVERIES_A_SECOND)
        self._pinged_at = -NEVER
        self._held_until = now + _DIALECT_WAIT
        self._reset_at, self._resets_left = NEVER, 0

    @property
    def name(self) -> str:
        return self.peer.name or self.remote.address[0]

    @property
    def deadline(self) -> int:
        if self._reset_at < NEVER:
            return self._reset_at
        sending = max(self.outgoing.deadline, self._held_until)
        return min(self._ping_date, sending, self.incoming.deadline)

    @property
    def _ping_date(self) -> int:
        is_answered = self.heard_at >= self._pinged_at
        return self._pinged_at + (PING_INTERVAL if is_answered else RETRY_PING_INTERVAL)

    def is_new(self, now: int) -> bool:
        return not self.incoming.has_received and now < self._opened_at + _NEW_FOR

    def report(self) -> BridgePeerStatus:
        workaround = "one packet a command" if self.outgoing.is_narrow else ""
        quality, address = self._quality, self.remote.address
        return BridgePeerStatus(
            self.number, self.name, address, False, quality.round_trip, quality.loss, workaround
        )

    def put(self, event: Event) -> bool:
        return self.outgoing.backlog.put(event, self._translator.to_packets(event))

    def ask_for_reset(self, now: int) -> None:
        """Request a reset, since the host may have kept our last session's sequence numbers."""
        self._reset_at, self._resets_left = now, RESET_ATTEMPTS

    def poll(self, now: int) -> None:
        if now >= self._reset_at:
            self._resets_left -= 1
            self._reset_at = now + RESET_INTERVAL if self._resets_left >= 0 else NEVER
            if self._resets_left >= 0:
                self.transmit(Midi2Command(Midi2CommandCode.RESET))
        if self._reset_at < NEVER:
            return
        if now >= self._ping_date:
            self._ping(now)
        if now >= self._held_until:
            self.outgoing.poll(now)
        self._play(self.incoming.poll(now), now)

    def receive(self, command: Midi2Command, now: int) -> None:
        match command.code:
            case Midi2CommandCode.UMP if self._reset_at == NEVER:
                self._play(self.incoming.receive(command, now), now)
            case Midi2CommandCode.RETRANSMIT:
                self.outgoing.retransmit(command)
            case Midi2CommandCode.RETRANSMIT_ERROR:
                self._play(self.incoming.handle_refusal(False, now), now)
            case Midi2CommandCode.RESET:
                self._play([None], now)
                self._count_from_zero()
                self.transmit(Midi2Command(Midi2CommandCode.RESET_REPLY))
            case Midi2CommandCode.RESET_REPLY if self._reset_at < NEVER:
                self._count_from_zero()
            case Midi2CommandCode.PING_REPLY:
                self._receive_ping_reply(command, now)
            case Midi2CommandCode.NAK if command.payload:
                self._receive_nak(command.first, command.payload, now)

    def transmit(self, *commands: Midi2Command) -> None:
        self._mailbox.datagrams.append(Datagram(wire.encode(*commands), *self.remote))

    def _ping(self, now: int) -> None:
        """Send a ping. The first also finds the dialect: a NAK of its data precedes its reply."""
        if self._pinged_at < 0:
            self._held_until = now + _DIALECT_WAIT
        self.outgoing.send_keepalive(now)
        self._pinged_at = now
        self._quality.record_probe()
        self.transmit(Midi2Command(Midi2CommandCode.PING, 0, _ping_id(now)))

    def _receive_ping_reply(self, reply: Midi2Command, now: int) -> None:
        if reply.payload[:4] == _ping_id(self._pinged_at):
            self._quality.record_answer(now - self._pinged_at)
            self._held_until = 0

    def _receive_nak(self, reason: int, refused: bytes, now: int) -> None:
        if refused[0] == Midi2CommandCode.RETRANSMIT:
            self._play(self.incoming.handle_refusal(True, now), now)
        elif refused[0] == Midi2CommandCode.RESET:
            self._reset_at = NEVER
        elif refused[0] == Midi2CommandCode.UMP and reason == wire.NAK_MALFORMED:
            self.outgoing.narrow(int.from_bytes(refused[2:4]), now)

    def _count_from_zero(self) -> None:
        self.outgoing.reset()
        self.incoming, self._reset_at = Midi2ReceiveStream(self.transmit), NEVER

    def _play(self, payloads: Iterable[bytes | None], now: int) -> None:
        for payload in payloads:
            if payload is None:
                self._translator.drop_unfinished()
                self._mailbox.notices.append(PeerLostPacketsNotice(self.number))
            elif events := [e for each in packets_in(payload) for e in self._events_of(each, now)]:
                self._mailbox.notices.append(PeerEventsNotice(self.number, events))

    def _events_of(self, packet: bytes, now: int) -> Iterable[Event]:
        if packet[0] >> 4 != STREAM:
            return self._translator.to_events(packet, now)
        is_over_limit = (
            len(self._asked_at) == _MAX_DISCOVERIES_A_SECOND and now < self._asked_at[0] + SECOND
        )
        if not is_over_limit and (answers := list(self._discovery.answer(packet))):
            self._asked_at.append(now)
            self.outgoing.backlog.put(Event.make("ump", data=packet), iter(answers))
        return ()


def _ping_id(date: int) -> bytes:
    return (date // _PING_UNIT & 0xFFFF_FFFF).to_bytes(4)
