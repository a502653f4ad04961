"""An RTP-MIDI endpoint: it answers invitations, and keeps on inviting those it was told to."""

from dataclasses import dataclass
from random import Random
from typing import Any

from msnet_protocol.bridge import (
    MAX_PEERS,
    Address,
    Datagram,
    Joined,
    Left,
    Mailbox,
    Trouble,
    clipped,
)
from msnet_protocol.codec import Refused, parse
from msnet_protocol.midi.event import Event
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.session import CONTROL, DATA, RtpSession
from msnet_protocol.units import NEVER, SECOND

INVITATION_INTERVAL = 1 * SECOND
PAUSE_AFTER_REFUSAL = 10 * SECOND
_VERSION = 2


@dataclass
class _Invitation:
    token: int
    due: int = 0
    ssrc: int | None = None  # of whoever accepted


class Participant:
    def __init__(self, name: str, delay: int, random: Random) -> None:
        self.mailbox = Mailbox()
        self._name = clipped(name, 63) + b"\0"
        self._delay = delay
        self._random = random
        self._ssrc = random.getrandbits(32)
        self._sessions: dict[int, RtpSession] = {}
        self._invitations: dict[Address, _Invitation] = {}

    @property
    def deadline(self) -> int:
        dates = [
            i.due for address, i in self._invitations.items() if not self._is_joined(address, i)
        ]
        return min(dates + [session.deadline for session in self._sessions.values()], default=NEVER)

    def invite(self, addresses: list[Address]) -> None:
        old = self._invitations
        self._invitations = {
            a: old.get(a) or _Invitation(self._random.getrandbits(32)) for a in addresses
        }

    def send(self, peer: int, event: Event) -> None:
        if peer in self._sessions and not self._sessions[peer].backlog.put(
            event, wire.segments(event.raw)
        ):
            self.mailbox.refused["queue_full"] += 1

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None:
        command = datagram[2:4]
        try:
            if not datagram.startswith(wire.SESSION_MARK):
                packet = wire.decode(datagram)
                self._session_of(packet.ssrc, address, now).receive_midi(packet, now)
            elif command == b"CK":
                sync = parse(wire.Sync, datagram)
                self._session_of(sync.ssrc, address, now).receive_sync(sync, now)
            elif command == b"RS":
                feedback = parse(wire.Feedback, datagram)
                self._session_of(feedback.ssrc, address, now).receive_feedback(feedback)
            elif command in (b"IN", b"OK", b"NO", b"BY"):
                self._receive_exchange(parse(wire.Exchange, datagram), address, socket, now)
            elif command != b"RL":
                raise Refused("unknown_command")
        except Refused as refusal:
            self.mailbox.refused[refusal.args[0]] += 1

    def poll(self, now: int) -> None:
        for session in list(self._sessions.values()):
            if now >= session.expires_at:
                self._end(session, says_bye=True)
            else:
                session.poll(now)
        for address, invitation in self._invitations.items():
            if now >= invitation.due and not self._is_joined(address, invitation):
                invitation.due = now + INVITATION_INTERVAL
                self._say(b"IN", invitation.token, address, CONTROL)

    def leave(self) -> None:
        for session in list(self._sessions.values()):
            self._end(session, says_bye=True)

    def _is_joined(self, address: Address, invitation: _Invitation) -> bool:
        sessions = (session for session in self._sessions.values() if session.is_open)
        return any(s.ssrc == invitation.ssrc or s.addresses[CONTROL] == address for s in sessions)

    def _session_of(self, ssrc: int, address: Address, now: int) -> RtpSession:
        session = next((s for s in self._sessions.values() if ssrc in (s.ssrc, s.data_ssrc)), None)
        if not session or not session.is_open or session.addresses[DATA][0] != address[0]:
            raise Refused("unknown_sender")
        session.heard_at = now
        return session

    def _receive_exchange(self, exchange: Any, address: Address, socket: int, now: int) -> None:
        if exchange.command == b"BY":
            self._end(self._session_of(exchange.ssrc, address, now), says_bye=False)
        elif exchange.command == b"IN":
            is_welcome = exchange.version == _VERSION and self._attach(
                exchange, address, socket, now
            )
            self._say(b"OK" if is_welcome else b"NO", exchange.token, address, socket)
        else:
            self._receive_answer(exchange, address, socket, now)

    def _receive_answer(self, answer: Any, address: Address, socket: int, now: int) -> None:
        invitation = next((i for i in self._invitations.values() if i.token == answer.token), None)
        if invitation is None:
            raise Refused("unknown_sender")
        if answer.command == b"NO":
            invitation.due = now + PAUSE_AFTER_REFUSAL
            self.mailbox.notices.append(
                Trouble(f"{address[0]} refuses the invitation. Allow this host there.")
            )
        elif self._attach(answer, address, socket, now) and socket == CONTROL:
            invitation.ssrc = answer.ssrc
            self._say(b"IN", invitation.token, (address[0], (address[1] + 1) & 0xFFFF), DATA)

    def _attach(self, exchange: Any, address: Address, socket: int, now: int) -> bool:
        """A session opens in two steps: on the control port, then on the data port."""
        if exchange.ssrc == self._ssrc:
            return False
        if socket == CONTROL:
            for old in list(self._sessions.values()):
                is_same = old.ssrc == exchange.ssrc
                is_restart = (
                    old.is_open
                    and old.token != exchange.token
                    and now - old.heard_at > SECOND // 10
                )
                if is_restart if is_same else old.addresses[CONTROL] == address:
                    self._end(old, says_bye=False)
            if exchange.ssrc not in self._sessions and len(self._sessions) < MAX_PEERS:
                first = self._random.getrandbits(16)
                new = RtpSession(exchange.ssrc, self._ssrc, first, self._delay, self.mailbox, now)
                new.token, new.addresses[CONTROL] = exchange.token, address
                self._sessions[exchange.ssrc] = new
        # pymidi has a different SSRC on each port, so the token has to tell.
        same_token = (s for s in self._sessions.values() if s.token == exchange.token)
        session = self._sessions.get(exchange.ssrc) or next(same_token, None)
        if session is None or session.addresses[CONTROL][0] != address[0]:
            return False
        session.heard_at = now
        session.name = session.name or exchange.name.partition(b"\0")[0].decode(errors="replace")
        if socket == DATA:
            if not session.is_open:
                self.mailbox.notices.append(Joined(session.ssrc, session.name or address[0]))
            session.addresses[DATA], session.data_ssrc = address, exchange.ssrc
        return True

    def _end(self, session: RtpSession, says_bye: bool) -> None:
        del self._sessions[session.ssrc]
        if says_bye:
            self._say(b"BY", session.token, session.addresses[CONTROL], CONTROL)
        if session.is_open:
            self.mailbox.notices.append(Left(session.ssrc))
        for invitation in self._invitations.values():
            if invitation.ssrc == session.ssrc:  # a new token, so the peer starts afresh too
                invitation.token, invitation.ssrc = self._random.getrandbits(32), None

    def _say(self, command: bytes, token: int, address: Address, socket: int) -> None:
        name = self._name if command in (b"IN", b"OK") else b""
        fields = {
            "command": command,
            "version": _VERSION,
            "token": token,
            "ssrc": self._ssrc,
            "name": name,
        }
        self.mailbox.datagrams.append(Datagram(wire.Exchange.build(fields), address, socket))
