"""An RTP-MIDI endpoint: it answers invitations, and keeps inviting its configured peers.

A peer is known by its address. SSRCs and tokens only help: boards choose the same ones at each
start, and two boards the same as each other.
"""

import itertools
from collections import deque
from dataclasses import dataclass
from random import Random
from typing import Any

from cachetools import FIFOCache

from msnet_protocol import bridge
from msnet_protocol.bridge import (
    MAX_PEERS,
    Address,
    BridgePeerStatus,
    Datagram,
    PacedSendQueue,
    StateMachineOutbox,
)
from msnet_protocol.codec import PacketRefusedError, parse
from msnet_protocol.midi.event import Event
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.invitation import OutgoingRtpInvitation, data_port_of
from msnet_protocol.rtp.outgoing import JournalMode
from msnet_protocol.rtp.session import (
    CONTROL,
    DATA,
    LocalRtpParticipant,
    RtpPeerInfo,
    RtpSession,
)
from msnet_protocol.units import MS, NEVER, SECOND

MAX_INVITERS = 64  # that have invited our control port; the oldest is forgotten
_INVITE_TIMEOUT = 15 * SECOND
_MOVED_AFTER = 1500 * MS  # of silence at a peer's old address
_BYE_INTERVAL = 1 * SECOND
_VERSION = 2


@dataclass
class _IncomingRtpInvitation:
    invitation: Any
    invited_at: int
    is_answered: bool = False  # on both ports


class RtpEndpoint:
    """The state machine. Keep `ssrc` over a restart: peers obey a BY only from a known one."""

    def __init__(
        self,
        name: str,
        ssrc: int,
        delay: int,
        random: Random,
        journal: JournalMode = "auto",
        admission: bridge.PeerAdmissionPolicy = bridge.ANYONE,
    ) -> None:
        self.mailbox = StateMachineOutbox()
        self._name = bridge.truncate_utf8(name, 63) + b"\0"
        self._local = LocalRtpParticipant(ssrc, delay, journal, self.mailbox)
        self._random = random
        self._admission = admission
        self._numbers = itertools.count()
        self._sessions: dict[int, RtpSession] = {}
        self._invitations: dict[Address, OutgoingRtpInvitation] = {}
        self._inviters = FIFOCache[Address, _IncomingRtpInvitation](
            MAX_INVITERS
        )  # by control address
        self._bye_sent_at: dict[Address, int] = {}
        self._ended = deque[Address](maxlen=2 * MAX_PEERS)  # a second BY may come

    @property
    def deadline(self) -> int:
        dates = [each.deadline for each in self._invitations.values()]
        return min(dates + [each.deadline for each in self._sessions.values()], default=NEVER)

    def invite(self, addresses: list[Address]) -> None:
        old = self._invitations
        self._invitations = {
            a: old.get(a) or OutgoingRtpInvitation(a, self._random, self._send_exchange)
            for a in addresses
        }
        for session in self._sessions.values():
            self._mark_open(session)

    def failure_of(self, invited: Address) -> str | None:
        invitation = self._invitations[invited]
        return (
            None if invitation.session and not invitation.session.is_silent else invitation.failure
        )

    def report(self) -> list[BridgePeerStatus]:
        return [session.report() for session in self._sessions.values()]

    def backlogs(self) -> dict[int, PacedSendQueue]:
        return {number: session.outgoing.backlog for number, session in self._sessions.items()}

    def send(self, peer: int, event: Event) -> bool:
        return peer in self._sessions and self._sessions[peer].outgoing.put(event)

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None:
        command = datagram[2:4]
        try:
            if not datagram.startswith(wire.SESSION_MARK):
                packet = wire.decode(datagram)
                self._sender_of(packet, address, socket, now).receive_midi(packet, now)
            elif command == b"CK":
                sync = parse(wire.Sync, datagram)
                self._sender_of(sync, address, socket, now).receive_sync(sync, now)
            elif command == b"RS":
                feedback = parse(wire.Feedback, datagram)
                if session := self._session_at(address, feedback.ssrc):
                    session.receive_feedback(feedback, now)
            elif command in (b"IN", b"OK", b"NO", b"BY"):
                self._receive_exchange(parse(wire.Exchange, datagram), address, socket, now)
            elif command != b"RL":
                raise PacketRefusedError("unknown_command")
        except PacketRefusedError as refusal:
            self.mailbox.refused[refusal.args[0]] += 1

    def poll(self, now: int) -> None:
        for session in list(self._sessions.values()):
            if now >= session.expires_at:
                self._end(session, sends_bye=True)
            else:
                session.poll(now)
        for invitation in self._invitations.values():
            invitation.poll(now)

    def handle_address_change(self, now: int) -> None:
        for session in self._sessions.values():
            session.handle_address_change(now)

    def dismiss_unadmitted(self) -> None:
        self._inviters.clear()
        for session in list(self._sessions.values()):
            if self._policy_refusal(session.remote.addresses[DATA][0], session.remote.name):
                self._end(session, sends_bye=True)

    def leave(self) -> None:
        for session in list(self._sessions.values()):
            self._end(session, sends_bye=True)

    # Finding a packet's session

    def _session_at(self, address: Address, ssrc: int) -> RtpSession | None:
        """Find a session by host and SSRC, since some send from ports they do not listen on."""
        found = [
            session
            for session in self._sessions.values()
            if ssrc in session.remote.ssrcs and session.remote.addresses[DATA][0] == address[0]
        ]
        return max(found, key=lambda s: (address in s.remote.addresses, s.heard_at), default=None)

    def _sender_of(self, message: Any, address: Address, socket: int, now: int) -> RtpSession:
        if session := self._session_at(address, message.ssrc):
            return session
        if socket != DATA or not (
            self._is_invited(address[0]) or self._admission.allows_address(address[0])
        ):
            raise PacketRefusedError("unknown_sender")
        addresses = (address[0], (address[1] - 1) & 0xFFFF), address
        for session in self._sessions.values():
            if message.ssrc in session.remote.ssrcs and session.is_sender_of(message, now):
                is_admitted = self._policy_refusal(address[0], session.remote.name) == ""
                if now - session.heard_at < _MOVED_AFTER or not is_admitted:
                    raise PacketRefusedError("unknown_sender")
                session.remote = session.remote._replace(addresses=addresses)
                self._mark_open(session)
                return session
        if not self._is_opening(addresses[CONTROL], now):
            self._end_unknown_session(addresses, now)
        raise PacketRefusedError("unknown_sender")

    def _is_invited(self, host: str) -> bool:
        return any(host == invited for invited, _ in self._invitations)

    def _policy_refusal(self, host: str, name: str) -> str | None:
        return "" if self._is_invited(host) else self._admission.refusal_reason(host, name)

    def _is_opening(self, control: Address, now: int) -> bool:
        inviter, invitation = self._inviters.get(control), self._invitations.get(control)
        is_new = inviter and not inviter.is_answered and now - inviter.invited_at < _INVITE_TIMEOUT
        return bool(is_new or (invitation and invitation.accepted))

    def _end_unknown_session(self, addresses: tuple[Address, Address], now: int) -> None:
        """Send BY to a peer that holds a session which we have not, so that it invites anew."""
        recent = self._bye_sent_at = {
            address: at for address, at in self._bye_sent_at.items() if now - at < _BYE_INTERVAL
        }
        if addresses[DATA] not in recent and len(recent) < MAX_PEERS:
            recent[addresses[DATA]] = now
            self._send_bye(0, addresses)

    # Opening and ending

    def _receive_exchange(self, exchange: Any, address: Address, socket: int, now: int) -> None:
        if exchange.command == b"BY":
            session = self._session_at(address, exchange.ssrc)
            if session and (address in session.remote.addresses or address not in self._ended):
                session.heard_at = now
                self._end(session, sends_bye=False)
        elif exchange.command == b"IN":
            if (why := self._refusal_reason(exchange, address, socket, now)) is None:
                return
            if why:
                self.mailbox.notices.append(bridge.PeerRefusedNotice(address[0], why))
            is_accepted = not why and self._receive_invitation(exchange, address, socket, now)
            self._send_exchange(b"OK" if is_accepted else b"NO", exchange.token, address, socket)
        else:
            self._receive_answer(exchange, address, socket, now)

    def _refusal_reason(self, invite: Any, address: Address, socket: int, now: int) -> str | None:
        """Return why an invitation is refused. Some peers give their name on one port only."""
        is_known = any(address in each.remote.addresses for each in self._sessions.values())
        is_our_own = any(invite.token == each.token for each in self._invitations.values())
        control = self._control_of(invite, address, now) if socket == DATA else None
        name = _name_in(self._inviters[control].invitation if control else invite, invite)
        is_too_early = socket == CONTROL and not name and self._admission.allows_address(address[0])
        if not is_too_early and (why := self._policy_refusal(address[0], name)) != "":
            return why
        if invite.version != _VERSION:
            return f"speaks version {invite.version} of the session protocol, not {_VERSION}."
        if is_our_own and invite.ssrc == self._local.ssrc:
            return "is this bridge itself. Invite another address."
        return bridge.FULL if len(self._sessions) >= MAX_PEERS and not is_known else ""

    def _receive_invitation(self, invite: Any, address: Address, socket: int, now: int) -> bool:
        if socket == CONTROL:
            self._inviters.pop(address, None)
            self._inviters[address] = _IncomingRtpInvitation(invite, now)
            return True
        if not (control := self._control_of(invite, address, now)):
            return False
        inviter = self._inviters[control]
        is_repeat = inviter.is_answered and self._session_at(address, invite.ssrc)
        if not is_repeat:
            first, inviter.is_answered = inviter.invitation, True
            name = _name_in(first, invite) or address[0]
            self._open(
                RtpPeerInfo(name, invite.token, (first.ssrc, invite.ssrc), (control, address)), now
            )
        return True

    def _control_of(self, invite: Any, address: Address, now: int) -> Address | None:
        """Find the address from which this inviter of our data port invited our control port."""
        candidates = [
            control
            for control, inviter in self._inviters.items()
            if control[0] == address[0]
            and now - inviter.invited_at < _INVITE_TIMEOUT
            and (invite.token == inviter.invitation.token or invite.ssrc == inviter.invitation.ssrc)
        ]
        return max(reversed(candidates), key=lambda c: data_port_of(c) == address, default=None)

    def _receive_answer(self, answer: Any, address: Address, socket: int, now: int) -> None:
        """Handle an OK or a NO, which may come from another address of the invited machine."""
        invitation = next((i for i in self._invitations.values() if i.token == answer.token), None)
        if invitation is None:
            raise PacketRefusedError("unknown_sender")
        if remote := invitation.receive_answer(answer, socket, now):
            seen = (address[0], remote.addresses[CONTROL][1]), address
            if session := self._open(remote._replace(addresses=seen), now):
                invitation.mark_open(session)
            else:
                invitation.failure = bridge.FULL
                self._send_bye(remote.token, seen)

    def _open(self, remote: RtpPeerInfo, now: int) -> RtpSession | None:
        sessions = self._sessions.values()
        same = [s for s in sessions if s.remote.addresses[CONTROL] == remote.addresses[CONTROL]]
        same += [s for s in sessions if s.remote.is_at_other_ports(remote) and now >= s.suspect_at]
        if same:
            (session := same[0]).restart(remote, now)
        elif len(sessions) < MAX_PEERS:
            number, first = next(self._numbers), self._random.randrange(1, 2**15)
            session = self._sessions[number] = RtpSession(number, remote, self._local, first, now)
        else:
            return None
        self._mark_open(session)
        return session

    def _mark_open(self, session: RtpSession) -> None:
        if invitation := self._invitations.get(session.remote.addresses[CONTROL]):
            invitation.mark_open(session)

    def _end(self, session: RtpSession, sends_bye: bool) -> None:
        del self._sessions[session.number]
        self._ended += session.remote.addresses
        session.mark_silent()
        if sends_bye:
            self._send_bye(session.remote.token, session.remote.addresses)
        for invitation in self._invitations.values():
            if invitation.session is session:
                invitation.mark_ended()

    def _send_bye(self, token: int, addresses: tuple[Address, Address]) -> None:
        for socket in (CONTROL, DATA):
            self._send_exchange(b"BY", token, addresses[socket], socket)

    def _send_exchange(self, command: bytes, token: int, address: Address, socket: int) -> None:
        name = self._name if command in (b"IN", b"OK") else b""
        fields = {"command": command, "version": _VERSION, "token": token, "name": name}
        data = wire.Exchange.build(fields | {"ssrc": self._local.ssrc})
        self.mailbox.datagrams.append(Datagram(data, address, socket))


def _name_in(control_invite: Any, data_invite: Any) -> str:
    return bridge.decode_text(control_invite.name) or bridge.decode_text(data_invite.name)
