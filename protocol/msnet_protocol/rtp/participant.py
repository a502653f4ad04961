"""An RTP-MIDI endpoint: it answers invitations, and keeps on inviting those it was told to.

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
    Datagram,
    MachineOutput,
    PeerReport,
    SendBacklog,
)
from msnet_protocol.codec import PacketRefused, parse
from msnet_protocol.midi.event import Event
from msnet_protocol.rtp import wire
from msnet_protocol.rtp.invitation import RtpInvitation, data_port_of
from msnet_protocol.rtp.outgoing import Journal
from msnet_protocol.rtp.session import CONTROL, DATA, LocalRtpInfo, RtpPeerInfo, RtpSession
from msnet_protocol.units import MS, NEVER, SECOND

MAX_CALLERS = 64  # that have invited our control port; the oldest is forgotten
_CALLER_TIME = 15 * SECOND
_MOVED_AFTER = 1500 * MS  # of silence at a peer's old address
_DISMISSAL_INTERVAL = 1 * SECOND
_VERSION = 2


@dataclass
class _InvitingPeer:
    invitation: Any
    called_at: int
    is_answered: bool = False  # on both ports


class RtpEndpoint:
    """Its `ssrc` should outlast a restart: peers heed a goodbye only from one that they know."""

    def __init__(
        self,
        name: str,
        ssrc: int,
        delay: int,
        random: Random,
        journal: Journal = "auto",
        admission: bridge.AdmissionPolicy = bridge.ANYONE,
    ) -> None:
        self.mailbox = MachineOutput()
        self._name = bridge.clipped(name, 63) + b"\0"
        self._local = LocalRtpInfo(ssrc, delay, journal, self.mailbox)
        self._random = random
        self._admission = admission
        self._numbers = itertools.count()
        self._sessions: dict[int, RtpSession] = {}
        self._invitations: dict[Address, RtpInvitation] = {}
        self._callers = FIFOCache[Address, _InvitingPeer](MAX_CALLERS)  # by control address
        self._dismissed_at: dict[Address, int] = {}
        self._parted = deque[Address](maxlen=2 * MAX_PEERS)  # whose second goodbye is still to come

    @property
    def deadline(self) -> int:
        dates = [each.deadline for each in self._invitations.values()]
        return min(dates + [each.deadline for each in self._sessions.values()], default=NEVER)

    def invite(self, addresses: list[Address]) -> None:
        old = self._invitations
        self._invitations = {
            a: old.get(a) or RtpInvitation(a, self._random, self._say) for a in addresses
        }
        for session in self._sessions.values():
            self._note_open(session)

    def failure_of(self, invited: Address) -> str | None:
        invitation = self._invitations[invited]
        return (
            None if invitation.session and not invitation.session.is_silent else invitation.failure
        )

    def report(self) -> list[PeerReport]:
        return [session.report() for session in self._sessions.values()]

    def backlogs(self) -> dict[int, SendBacklog]:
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
                raise PacketRefused("unknown_command")
        except PacketRefused as refusal:
            self.mailbox.refused[refusal.args[0]] += 1

    def poll(self, now: int) -> None:
        for session in list(self._sessions.values()):
            if now >= session.expires_at:
                self._end(session, says_bye=True)
            else:
                session.poll(now)
        for invitation in self._invitations.values():
            invitation.poll(now)

    def note_moved(self, now: int) -> None:
        for session in self._sessions.values():
            session.note_we_moved(now)

    def dismiss_unadmitted(self) -> None:
        self._callers.clear()
        for session in list(self._sessions.values()):
            if self._objection_to_peer(session.party.addresses[DATA][0], session.party.name):
                self._end(session, says_bye=True)

    def leave(self) -> None:
        for session in list(self._sessions.values()):
            self._end(session, says_bye=True)

    # Who it is from

    def _session_at(self, address: Address, ssrc: int) -> RtpSession | None:
        """Some send from other ports than they listen on."""
        found = [
            session
            for session in self._sessions.values()
            if ssrc in session.party.ssrcs and session.party.addresses[DATA][0] == address[0]
        ]
        return max(found, key=lambda s: (address in s.party.addresses, s.heard_at), default=None)

    def _sender_of(self, message: Any, address: Address, socket: int, now: int) -> RtpSession:
        if session := self._session_at(address, message.ssrc):
            return session
        if socket != DATA or not (
            self._is_invited(address[0]) or self._admission.may_call(address[0])
        ):
            raise PacketRefused("unknown_sender")
        addresses = (address[0], (address[1] - 1) & 0xFFFF), address
        for session in self._sessions.values():
            if message.ssrc in session.party.ssrcs and session.sounds_like(message, now):
                is_admitted = self._objection_to_peer(address[0], session.party.name) == ""
                if now - session.heard_at < _MOVED_AFTER or not is_admitted:
                    raise PacketRefused("unknown_sender")
                session.party = session.party._replace(addresses=addresses)
                self._note_open(session)
                return session
        if not self._is_opening(addresses[CONTROL], now):
            self._dismiss(addresses, now)
        raise PacketRefused("unknown_sender")

    def _is_invited(self, host: str) -> bool:
        return any(host == invited for invited, _ in self._invitations)

    def _objection_to_peer(self, host: str, name: str) -> str | None:
        return "" if self._is_invited(host) else self._admission.objection_to(host, name)

    def _is_opening(self, control: Address, now: int) -> bool:
        caller, invitation = self._callers.get(control), self._invitations.get(control)
        is_calling = caller and not caller.is_answered and now - caller.called_at < _CALLER_TIME
        return bool(is_calling or (invitation and invitation.accepted))

    def _dismiss(self, addresses: tuple[Address, Address], now: int) -> None:
        """It holds a session that we have not. Told so, it can invite us anew."""
        recent = self._dismissed_at = {
            address: at
            for address, at in self._dismissed_at.items()
            if now - at < _DISMISSAL_INTERVAL
        }
        if addresses[DATA] not in recent and len(recent) < MAX_PEERS:
            recent[addresses[DATA]] = now
            self._say_bye(0, addresses)

    # Opening and ending

    def _receive_exchange(self, exchange: Any, address: Address, socket: int, now: int) -> None:
        if exchange.command == b"BY":
            session = self._session_at(address, exchange.ssrc)
            if session and (address in session.party.addresses or address not in self._parted):
                session.heard_at = now
                self._end(session, says_bye=False)
        elif exchange.command == b"IN":
            if (why := self._objection_to(exchange, address, socket, now)) is None:
                return
            if why:
                self.mailbox.notices.append(bridge.PeerRefused(address[0], why))
            is_welcome = not why and self._receive_call(exchange, address, socket, now)
            self._say(b"OK" if is_welcome else b"NO", exchange.token, address, socket)
        else:
            self._receive_answer(exchange, address, socket, now)

    def _objection_to(self, call: Any, address: Address, socket: int, now: int) -> str | None:
        """Some peers give their name on one port only."""
        is_known = any(address in each.party.addresses for each in self._sessions.values())
        is_our_own = any(call.token == each.token for each in self._invitations.values())
        control = self._control_of(call, address, now) if socket == DATA else None
        name = _name_in(self._callers[control].invitation if control else call, call)
        is_too_early = socket == CONTROL and not name and self._admission.may_call(address[0])
        if not is_too_early and (why := self._objection_to_peer(address[0], name)) != "":
            return why
        if call.version != _VERSION:
            return f"speaks version {call.version} of the session protocol, not {_VERSION}."
        if is_our_own and call.ssrc == self._local.ssrc:
            return "is this bridge itself. Invite another address."
        return bridge.FULL if len(self._sessions) >= MAX_PEERS and not is_known else ""

    def _receive_call(self, call: Any, address: Address, socket: int, now: int) -> bool:
        if socket == CONTROL:
            self._callers.pop(address, None)
            self._callers[address] = _InvitingPeer(call, now)
            return True
        if not (control := self._control_of(call, address, now)):
            return False
        caller = self._callers[control]
        if not caller.is_answered or not self._session_at(address, call.ssrc):  # or it is a repeat
            first, caller.is_answered = caller.invitation, True
            name = _name_in(first, call) or address[0]
            self._open(
                RtpPeerInfo(name, call.token, (first.ssrc, call.ssrc), (control, address)), now
            )
        return True

    def _control_of(self, call: Any, address: Address, now: int) -> Address | None:
        """From which this caller of our data port has called our control port."""
        candidates = [
            control
            for control, caller in self._callers.items()
            if control[0] == address[0]
            and now - caller.called_at < _CALLER_TIME
            and (call.token == caller.invitation.token or call.ssrc == caller.invitation.ssrc)
        ]
        return max(reversed(candidates), key=lambda c: data_port_of(c) == address, default=None)

    def _receive_answer(self, answer: Any, address: Address, socket: int, now: int) -> None:
        """It may come from another address of the machine that we asked."""
        invitation = next((i for i in self._invitations.values() if i.token == answer.token), None)
        if invitation is None:
            raise PacketRefused("unknown_sender")
        if party := invitation.receive_answer(answer, socket, now):
            seen = (address[0], party.addresses[CONTROL][1]), address
            if session := self._open(party._replace(addresses=seen), now):
                invitation.note_open(session)
            else:
                invitation.failure = bridge.FULL
                self._say_bye(party.token, seen)

    def _open(self, party: RtpPeerInfo, now: int) -> RtpSession | None:
        sessions = self._sessions.values()
        same = [s for s in sessions if s.party.addresses[CONTROL] == party.addresses[CONTROL]]
        same += [s for s in sessions if s.party.is_at_other_ports(party) and now >= s.doubt_at]
        if same:
            (session := same[0]).restart(party, now)
        elif len(sessions) < MAX_PEERS:
            number, first = next(self._numbers), self._random.randrange(1, 2**15)
            session = self._sessions[number] = RtpSession(number, party, self._local, first, now)
        else:
            return None
        self._note_open(session)
        return session

    def _note_open(self, session: RtpSession) -> None:
        if invitation := self._invitations.get(session.party.addresses[CONTROL]):
            invitation.note_open(session)

    def _end(self, session: RtpSession, says_bye: bool) -> None:
        del self._sessions[session.number]
        self._parted += session.party.addresses
        session.fall_silent()
        if says_bye:
            self._say_bye(session.party.token, session.party.addresses)
        for invitation in self._invitations.values():
            if invitation.session is session:
                invitation.note_ended()

    def _say_bye(self, token: int, addresses: tuple[Address, Address]) -> None:
        for socket in (CONTROL, DATA):
            self._say(b"BY", token, addresses[socket], socket)

    def _say(self, command: bytes, token: int, address: Address, socket: int) -> None:
        name = self._name if command in (b"IN", b"OK") else b""
        fields = {"command": command, "version": _VERSION, "token": token, "name": name}
        data = wire.Exchange.build(fields | {"ssrc": self._local.ssrc})
        self.mailbox.datagrams.append(Datagram(data, address, socket))


def _name_in(control_call: Any, data_call: Any) -> str:
    return bridge.text_in(control_call.name) or bridge.text_in(data_call.name)
