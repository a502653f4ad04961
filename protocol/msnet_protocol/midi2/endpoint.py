"""A Network MIDI 2.0 endpoint: host to whoever invites it, and client of those it invites.

As a client it has a port of its own, new at each start, so no host resumes an old session.
"""

import itertools
from random import Random

from msnet_protocol import bridge
from msnet_protocol.bridge import (
    MAX_PEERS,
    Address,
    BridgePeerStatus,
    Datagram,
    PacedSendQueue,
    StateMachineOutbox,
)
from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.midi.event import Event
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.authentication import Authenticator, Credentials
from msnet_protocol.midi2.discovery import MIDI1, MIDI2, UmpDiscoveryResponder
from msnet_protocol.midi2.invitation import OutgoingMidi2Invitation
from msnet_protocol.midi2.session import (
    CLIENT,
    EXPIRE_AFTER,
    HOST,
    Midi2Session,
    Midi2SessionAddress,
)
from msnet_protocol.midi2.wire import (
    Midi2ByeReason,
    Midi2Command,
    Midi2CommandCode,
    Midi2EndpointIdentity,
)

_IN_SESSION = (
    Midi2CommandCode.UMP,
    Midi2CommandCode.RETRANSMIT,
    Midi2CommandCode.RETRANSMIT_ERROR,
    Midi2CommandCode.RESET,
    Midi2CommandCode.RESET_REPLY,
)
_PROOFS = (Midi2CommandCode.INVITATION_WITH_SECRET, Midi2CommandCode.INVITATION_WITH_USER)
_ANSWERS = (Midi2CommandCode.ACCEPTED, Midi2CommandCode.PENDING, *wire.CHALLENGES)
_REPLIES = (Midi2CommandCode.NAK, Midi2CommandCode.PING_REPLY, Midi2CommandCode.BYE_REPLY)
_ONCE_PER_DATAGRAM = (Midi2CommandCode.RETRANSMIT, Midi2CommandCode.RESET)  # they are costly
# These are about an earlier session, and do not refuse an invitation.
_SESSION_BYES = (Midi2ByeReason.NO_SESSION, Midi2ByeReason.NOTHING_PENDING, Midi2ByeReason.TIME_OUT)
_OPEN_TO_ALL = Credentials()


class Midi2Endpoint:
    def __init__(
        self,
        identity: Midi2EndpointIdentity,
        random: Random,
        upscales: bool = False,
        groups: int = 1,
        credentials: Credentials = _OPEN_TO_ALL,
        admission: bridge.PeerAdmissionPolicy = bridge.ANYONE,
    ) -> None:
        self.mailbox = StateMachineOutbox()
        self._identity = identity
        self._protocol = MIDI2 if upscales else MIDI1
        self._groups = groups
        self._credentials = credentials
        self._admission = admission
        self._authenticator = Authenticator(identity, credentials, random)
        self._numbers = itertools.count()
        self._sessions: dict[Midi2SessionAddress, Midi2Session] = {}
        self._invitations: dict[Address, OutgoingMidi2Invitation] = {}

    @property
    def deadline(self) -> int:
        dates = [
            each.due for address, each in self._invitations.items() if not self._is_joined(address)
        ]
        dates += [session.deadline for session in self._sessions.values()]
        return min([*dates, self._authenticator.deadline])

    def invite(self, addresses: list[Address]) -> None:
        old = self._invitations
        self._invitations = {
            a: old.get(a) or OutgoingMidi2Invitation(self._identity, self._credentials)
            for a in addresses
        }
        for address, invitation in old.items():
            if invitation.is_pending and address not in addresses:
                self._transmit(
                    wire.bye(Midi2ByeReason.CANCELLED), Midi2SessionAddress(address, CLIENT)
                )

    def failure_of(self, invited: Address) -> str | None:
        return None if self._is_joined(invited) else self._invitations[invited].failure

    def report(self) -> list[BridgePeerStatus]:
        return [session.report() for session in self._sessions.values()]

    def backlogs(self) -> dict[int, PacedSendQueue]:
        return {session.number: session.outgoing.backlog for session in self._sessions.values()}

    def send(self, peer: int, event: Event) -> bool:
        return any(
            session.put(event) for session in self._sessions.values() if session.number == peer
        )

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None:
        remote = Midi2SessionAddress(address, socket)
        answers: dict[int, Midi2Command] = {}  # one of a kind, so that no datagram draws a flood
        handled: set[int] = set()
        try:
            for command in wire.decode(datagram):
                if command.code in handled and command.code in _ONCE_PER_DATAGRAM:
                    continue
                handled.add(command.code)
                if answer := self._handle(command, remote, now):
                    answers[answer.code] = answer
        except PacketRefusedError as refusal:
            self.mailbox.refused[refusal.args[0]] += 1
        for answer in answers.values():
            self._transmit(answer, remote)

    def poll(self, now: int) -> None:
        for session in list(self._sessions.values()):
            if now >= session.heard_at + EXPIRE_AFTER:
                self._end(session, wire.bye(Midi2ByeReason.TIME_OUT))
            else:
                session.poll(now)
        for address, invitation in self._invitations.items():
            if now >= invitation.due and not self._is_joined(address):
                self._transmit(invitation.next_attempt(now), Midi2SessionAddress(address, CLIENT))
        for answer, address in self._authenticator.answers_due(now):
            self._transmit(answer, Midi2SessionAddress(address, HOST))

    def handle_address_change(self, now: int) -> None:
        """Do nothing: the sessions soon expire by themselves."""

    def dismiss_unadmitted(self) -> None:
        for remote, session in list(self._sessions.items()):
            if self._refusal_reason(remote, session.peer):
                self._end(session, wire.bye(Midi2ByeReason.USER))

    def leave(self) -> None:
        self.invite([])
        for session in list(self._sessions.values()):
            self._end(session, wire.bye(Midi2ByeReason.USER))

    def _handle(
        self, command: Midi2Command, remote: Midi2SessionAddress, now: int
    ) -> Midi2Command | None:
        """Handle one command, and return its answer, if one is due."""
        code, session = command.code, self._sessions.get(remote)
        if session and code not in (Midi2CommandCode.INVITATION, *_PROOFS):
            session.heard_at = now
        if code == Midi2CommandCode.PING:
            is_whole = len(command.payload) >= 4
            return (
                Midi2Command(Midi2CommandCode.PING_REPLY, 0, command.payload[:4])
                if is_whole
                else wire.nak(wire.NAK_MALFORMED, command)
            )
        if code == Midi2CommandCode.BYE:
            self._receive_bye(command, remote, now)
            return Midi2Command(Midi2CommandCode.BYE_REPLY)
        if code in (Midi2CommandCode.INVITATION, *_PROOFS) and remote.socket == HOST:
            return self._receive_invitation(command, remote, now)
        if code in _ANSWERS and remote.socket == CLIENT:
            return None if session else self._receive_answer(command, remote, now)
        if code in (Midi2CommandCode.INVITATION, *_PROOFS, *_ANSWERS):
            is_stray = code == Midi2CommandCode.ACCEPTED and not session
            return (
                wire.bye(Midi2ByeReason.NOTHING_PENDING)
                if is_stray
                else wire.nak(wire.NAK_UNEXPECTED, command)
            )
        if code not in (*_IN_SESSION, *_REPLIES):
            self.mailbox.refused["unknown_command"] += 1
            return wire.nak(wire.NAK_UNSUPPORTED, command)
        if not session:
            return wire.bye(Midi2ByeReason.NO_SESSION) if code in _IN_SESSION else None
        refuses_data = command.first == wire.NAK_UNEXPECTED and command.payload[:1] == b"\xff"
        if code == Midi2CommandCode.NAK and refuses_data:
            self._end(session)  # Zephyr's way to say that it has no session
        else:
            session.receive(command, now)
        return None

    def _receive_bye(self, bye: Midi2Command, remote: Midi2SessionAddress, now: int) -> None:
        invitation = self._invitation_of(remote.address) if remote.socket == CLIENT else None
        if session := self._sessions.get(remote):
            self._end(session)
            if invitation:
                invitation.failure = wire.describe_bye(bye)
            elif bye.payload or bye.first not in (Midi2ByeReason.USER, *_SESSION_BYES):
                why = wire.describe_bye(bye)
                self.mailbox.notices.append(bridge.PeerRefusedNotice(remote.address[0], why))
        elif invitation and invitation.is_pending and bye.first not in _SESSION_BYES:
            invitation.receive_answer(bye, now)

    # As a host

    def _receive_invitation(
        self, request: Midi2Command, remote: Midi2SessionAddress, now: int
    ) -> Midi2Command | None:
        address, session = remote.address, self._sessions.get(remote)
        accepted = wire.introduction(Midi2CommandCode.ACCEPTED, self._identity)
        is_invitation = request.code == Midi2CommandCode.INVITATION
        if is_invitation and (why := self._refusal_reason(remote, request.identity)) != "":
            return None if why is None else self._refuse(remote, why, Midi2ByeReason.DECLINED)
        if session and session.is_new(now):  # it has missed our answer
            session.heard_at = now
            return accepted
        if is_invitation:
            if not self._credentials.methods:
                return self._accept(request.identity, remote, now)
            challenge = self._authenticator.challenge(request, address)
            if challenge.code == Midi2CommandCode.BYE:
                why = "has no secret or password to give."
                return self._refuse(remote, why, Midi2ByeReason.NO_COMMON_AUTHENTICATION)
            return challenge
        if not self._authenticator.has_challenged(address):
            return accepted if session else wire.bye(Midi2ByeReason.AUTHENTICATION_UNASKED)
        if self._authenticator.is_delaying(address, now):
            return None
        if identity := self._authenticator.admit(request, address, now):
            return self._accept(identity, remote, now)
        self.mailbox.notices.append(
            bridge.PeerRefusedNotice(address[0], "gives a wrong secret or password.")
        )
        return None

    def _accept(
        self, client: Midi2EndpointIdentity, remote: Midi2SessionAddress, now: int
    ) -> Midi2Command:
        if client == self._identity:
            return wire.bye(Midi2ByeReason.DECLINED, "That is this bridge itself.")
        if old := self._sessions.get(remote):  # it has restarted, and counts from 0
            self._end(old)
        if not self._resolve_duplicate(client, remote):
            return wire.introduction(
                Midi2CommandCode.PENDING, self._identity
            )  # so it learns who we are
        if len(self._sessions) >= MAX_PEERS:
            return self._refuse(remote, bridge.FULL, Midi2ByeReason.HOST_FULL)
        self._open(client, remote, now)
        return wire.introduction(Midi2CommandCode.ACCEPTED, self._identity)

    def _refusal_reason(
        self, remote: Midi2SessionAddress, peer: Midi2EndpointIdentity
    ) -> str | None:
        host = remote.address[0]
        is_invited = any(host == invited for invited, _ in self._invitations)
        return "" if is_invited else self._admission.refusal_reason(host, peer.name)

    def _refuse(
        self, remote: Midi2SessionAddress, why: str, reason: Midi2ByeReason
    ) -> Midi2Command:
        self.mailbox.notices.append(bridge.PeerRefusedNotice(remote.address[0], why))
        return wire.bye(reason)

    # As a client

    def _is_joined(self, address: Address) -> bool:
        """Return whether there is a session with it, whichever side invited."""
        host, answers_from = (each := self._invitations[address]).host, each.answers_from
        return any(
            remote.address in (address, answers_from)
            or (remote.address[0] == address[0] and session.peer == host and remote.socket == HOST)
            for remote, session in self._sessions.items()
        )

    def _invitation_of(self, sender: Address) -> OutgoingMidi2Invitation | None:
        """Find its invitation. An unknown but allowed address stands for the only pending one."""
        invitations = self._invitations.items()
        known = [each for address, each in invitations if sender in (address, each.answers_from)]
        awaited = [each for (_, port), each in invitations if each.is_pending and port == sender[1]]
        is_open = self._admission.allows_address(sender[0]) and not self._credentials.methods
        return known[0] if known else awaited[0] if is_open and len(awaited) == 1 else None

    def _receive_answer(
        self, answer: Midi2Command, remote: Midi2SessionAddress, now: int
    ) -> Midi2Command | None:
        invitation = self._invitation_of(remote.address)
        is_accepted = answer.code == Midi2CommandCode.ACCEPTED
        if not invitation or not (invitation.is_pending or is_accepted):
            return wire.bye(Midi2ByeReason.NOTHING_PENDING)
        if self._authenticator.has_issued(answer):  # our own challenge, reflected to get its answer
            return None
        if is_accepted and (why := self._refusal_reason(remote, answer.identity)) != "":
            return None if why is None else self._refuse(remote, why, Midi2ByeReason.USER)
        invitation.answers_from = remote.address
        if not is_accepted:
            return invitation.receive_answer(answer, now)
        invitation.mark_accepted(answer.identity, now)
        if not self._resolve_duplicate(answer.identity, remote):
            return wire.bye(Midi2ByeReason.USER)
        if len(self._sessions) >= MAX_PEERS:
            invitation.failure = bridge.FULL
            return wire.bye(Midi2ByeReason.USER)
        session = self._open(answer.identity, remote, now)
        if invitation.has_had_session:
            session.ask_for_reset(now)
        invitation.has_had_session = True
        return None

    # As either

    def _resolve_duplicate(self, peer: Midi2EndpointIdentity, remote: Midi2SessionAddress) -> bool:
        """Keep one session of two peers that invite each other. Return whether it is the new one.

        The one stays whose client sorts first. A peer with one port stays the client.
        """
        for other in list(self._sessions.values()):
            address, socket = other.remote
            if other.peer == peer and address[0] == remote.address[0] and socket != remote.socket:
                ours = CLIENT if self._identity < peer and address != remote.address else HOST
                if remote.socket != ours:
                    return False
                self._end(other, wire.bye(Midi2ByeReason.USER))
        return True

    def _open(
        self, peer: Midi2EndpointIdentity, remote: Midi2SessionAddress, now: int
    ) -> Midi2Session:
        discovery = UmpDiscoveryResponder(self._identity, self._groups, self._protocol)
        session = Midi2Session(next(self._numbers), remote, peer, discovery, self.mailbox, now)
        self._sessions[remote] = session
        self.mailbox.notices.append(bridge.PeerJoinedNotice(session.number, session.name))
        return session

    def _end(self, session: Midi2Session, bye: Midi2Command | None = None) -> None:
        del self._sessions[session.remote]
        if bye:
            session.transmit(bye)
        self.mailbox.notices.append(bridge.PeerLeftNotice(session.number, session.heard_at))

    def _transmit(self, command: Midi2Command, remote: Midi2SessionAddress) -> None:
        self.mailbox.datagrams.append(Datagram(wire.encode(command), *remote))
