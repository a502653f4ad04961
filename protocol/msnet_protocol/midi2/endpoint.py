"""A Network MIDI 2.0 endpoint: host to whoever invites it, and client of those it invites.

As a client it has a port of its own, new at each start, so that no host takes it for its old self.
"""

import itertools
from random import Random

from msnet_protocol import bridge
from msnet_protocol.bridge import (
    MAX_PEERS,
    Address,
    Datagram,
    MachineOutput,
    PeerReport,
    SendBacklog,
)
from msnet_protocol.codec import PacketRefused
from msnet_protocol.midi.event import Event
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.authentication import Authenticator, Credentials
from msnet_protocol.midi2.discovery import MIDI1, MIDI2, EndpointDiscovery
from msnet_protocol.midi2.invitation import Midi2Invitation
from msnet_protocol.midi2.session import CLIENT, EXPIRE_AFTER, HOST, Midi2Session, SessionAddress
from msnet_protocol.midi2.wire import ByeReason, CommandCode, EndpointIdentity, Midi2Command

_IN_SESSION = (
    CommandCode.UMP,
    CommandCode.RETRANSMIT,
    CommandCode.RETRANSMIT_ERROR,
    CommandCode.RESET,
    CommandCode.RESET_REPLY,
)
_PROOFS = (CommandCode.INVITATION_WITH_SECRET, CommandCode.INVITATION_WITH_USER)
_ANSWERS = (CommandCode.ACCEPTED, CommandCode.PENDING, *wire.CHALLENGES)
_COSTLY = (CommandCode.RETRANSMIT, CommandCode.RESET)  # obeyed once in a datagram
_LEFTOVERS = (
    ByeReason.NO_SESSION,
    ByeReason.NOTHING_PENDING,
    ByeReason.TIME_OUT,
)  # about a session, not a call
_OPEN_TO_ALL = Credentials()


class Midi2Endpoint:
    def __init__(
        self,
        identity: EndpointIdentity,
        random: Random,
        widens: bool = False,
        groups: int = 1,
        credentials: Credentials = _OPEN_TO_ALL,
        admission: bridge.AdmissionPolicy = bridge.ANYONE,
    ) -> None:
        self.mailbox = MachineOutput()
        self._identity = identity
        self._protocol = MIDI2 if widens else MIDI1
        self._groups = groups
        self._credentials = credentials
        self._admission = admission
        self._doorkeeper = Authenticator(identity, credentials, random)
        self._numbers = itertools.count()
        self._sessions: dict[SessionAddress, Midi2Session] = {}
        self._invitations: dict[Address, Midi2Invitation] = {}

    @property
    def deadline(self) -> int:
        dates = [
            each.due for address, each in self._invitations.items() if not self._is_joined(address)
        ]
        dates += [session.deadline for session in self._sessions.values()]
        return min([*dates, self._doorkeeper.deadline])

    def invite(self, addresses: list[Address]) -> None:
        old = self._invitations
        self._invitations = {
            a: old.get(a) or Midi2Invitation(self._identity, self._credentials) for a in addresses
        }
        for address, invitation in old.items():
            if invitation.is_pending and address not in addresses:
                self._say(wire.bye(ByeReason.CANCELLED), SessionAddress(address, CLIENT))

    def failure_of(self, invited: Address) -> str | None:
        return None if self._is_joined(invited) else self._invitations[invited].failure

    def report(self) -> list[PeerReport]:
        return [session.report() for session in self._sessions.values()]

    def backlogs(self) -> dict[int, SendBacklog]:
        return {session.number: session.outgoing.backlog for session in self._sessions.values()}

    def send(self, peer: int, event: Event) -> bool:
        return any(
            session.put(event) for session in self._sessions.values() if session.number == peer
        )

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None:
        place = SessionAddress(address, socket)
        answers: dict[int, Midi2Command] = {}  # one of a kind, so that no datagram draws a flood
        obeyed: set[int] = set()
        try:
            for command in wire.decode(datagram):
                if command.code in obeyed and command.code in _COSTLY:
                    continue
                obeyed.add(command.code)
                if answer := self._obey(command, place, now):
                    answers[answer.code] = answer
        except PacketRefused as refusal:
            self.mailbox.refused[refusal.args[0]] += 1
        for answer in answers.values():
            self._say(answer, place)

    def poll(self, now: int) -> None:
        for session in list(self._sessions.values()):
            if now >= session.heard_at + EXPIRE_AFTER:
                self._end(session, wire.bye(ByeReason.TIME_OUT))
            else:
                session.poll(now)
        for address, invitation in self._invitations.items():
            if now >= invitation.due and not self._is_joined(address):
                self._say(invitation.ask(now), SessionAddress(address, CLIENT))
        for answer, address in self._doorkeeper.answers_due(now):
            self._say(answer, SessionAddress(address, HOST))

    def note_moved(self, now: int) -> None:
        """Its sessions soon expire by themselves."""

    def dismiss_unadmitted(self) -> None:
        for place, session in list(self._sessions.items()):
            if self._objection_to(place, session.peer):
                self._end(session, wire.bye(ByeReason.USER))

    def leave(self) -> None:
        self.invite([])
        for session in list(self._sessions.values()):
            self._end(session, wire.bye(ByeReason.USER))

    def _obey(self, command: Midi2Command, place: SessionAddress, now: int) -> Midi2Command | None:
        """Returns the answer, if one is due."""
        code, session = command.code, self._sessions.get(place)
        if session and code not in (CommandCode.INVITATION, *_PROOFS):
            session.heard_at = now
        if code == CommandCode.PING:
            is_whole = len(command.payload) >= 4
            return (
                Midi2Command(CommandCode.PING_REPLY, 0, command.payload[:4])
                if is_whole
                else wire.nak(wire.NAK_MALFORMED, command)
            )
        if code == CommandCode.BYE:
            self._receive_bye(command, place, now)
            return Midi2Command(CommandCode.BYE_REPLY)
        if code in (CommandCode.INVITATION, *_PROOFS) and place.socket == HOST:
            return self._receive_call(command, place, now)
        if code in _ANSWERS and place.socket == CLIENT:
            return None if session else self._receive_answer(command, place, now)
        if code in (CommandCode.INVITATION, *_PROOFS, *_ANSWERS):
            is_stray = code == CommandCode.ACCEPTED and not session
            return (
                wire.bye(ByeReason.NOTHING_PENDING)
                if is_stray
                else wire.nak(wire.NAK_UNEXPECTED, command)
            )
        if code not in (
            *_IN_SESSION,
            CommandCode.NAK,
            CommandCode.PING_REPLY,
            CommandCode.BYE_REPLY,
        ):
            self.mailbox.refused["unknown_command"] += 1
            return wire.nak(wire.NAK_UNSUPPORTED, command)
        if not session:
            return wire.bye(ByeReason.NO_SESSION) if code in _IN_SESSION else None
        if code == CommandCode.NAK and (command.first, command.payload[:1]) == (
            wire.NAK_UNEXPECTED,
            b"\xff",
        ):
            self._end(session)  # Zephyr's way to say that it has no session
        else:
            session.receive(command, now)
        return None

    def _receive_bye(self, bye: Midi2Command, place: SessionAddress, now: int) -> None:
        invitation = self._invitation_of(place.address) if place.socket == CLIENT else None
        if session := self._sessions.get(place):
            self._end(session)
            if invitation:
                invitation.failure = wire.cause_in(bye)
            elif bye.payload or bye.first not in (ByeReason.USER, *_LEFTOVERS):
                self.mailbox.notices.append(
                    bridge.PeerRefused(place.address[0], wire.cause_in(bye))
                )
        elif invitation and invitation.is_pending and bye.first not in _LEFTOVERS:
            invitation.receive_answer(bye, now)

    # As a host

    def _receive_call(
        self, call: Midi2Command, place: SessionAddress, now: int
    ) -> Midi2Command | None:
        address, session = place.address, self._sessions.get(place)
        accepted = wire.introduction(CommandCode.ACCEPTED, self._identity)
        if (
            call.code == CommandCode.INVITATION
            and (why := self._objection_to(place, call.identity)) != ""
        ):
            return None if why is None else self._turn_away(place, why, ByeReason.DECLINED)
        if session and session.is_new(now):  # it has missed our answer
            session.heard_at = now
            return accepted
        if call.code == CommandCode.INVITATION:
            if not self._credentials.methods:
                return self._accept(call.identity, place, now)
            if (challenge := self._doorkeeper.challenge(call, address)).code == CommandCode.BYE:
                why = "has no secret or password to give."
                return self._turn_away(place, why, ByeReason.NO_COMMON_AUTHENTICATION)
            return challenge
        if not self._doorkeeper.has_challenged(address):
            return accepted if session else wire.bye(ByeReason.AUTHENTICATION_UNASKED)
        if self._doorkeeper.is_delaying(address, now):
            return None
        if identity := self._doorkeeper.admit(call, address, now):
            return self._accept(identity, place, now)
        self.mailbox.notices.append(
            bridge.PeerRefused(address[0], "gives a wrong secret or password.")
        )
        return None

    def _accept(self, client: EndpointIdentity, place: SessionAddress, now: int) -> Midi2Command:
        if client == self._identity:
            return wire.bye(ByeReason.DECLINED, "That is this bridge itself.")
        if old := self._sessions.get(place):  # it has restarted, and counts from 0
            self._end(old)
        if not self._settle_rivalry(client, place):
            return wire.introduction(CommandCode.PENDING, self._identity)  # so it learns who we are
        if len(self._sessions) >= MAX_PEERS:
            return self._turn_away(place, bridge.FULL, ByeReason.HOST_FULL)
        self._open(client, place, now)
        return wire.introduction(CommandCode.ACCEPTED, self._identity)

    def _objection_to(self, place: SessionAddress, peer: EndpointIdentity) -> str | None:
        host = place.address[0]
        is_invited = any(host == invited for invited, _ in self._invitations)
        return "" if is_invited else self._admission.objection_to(host, peer.name)

    def _turn_away(self, place: SessionAddress, why: str, reason: ByeReason) -> Midi2Command:
        self.mailbox.notices.append(bridge.PeerRefused(place.address[0], why))
        return wire.bye(reason)

    # As a client

    def _is_joined(self, address: Address) -> bool:
        """Whoever has invited whom."""
        host, answers_from = (each := self._invitations[address]).host, each.answers_from
        return any(
            place.address in (address, answers_from)
            or (place.address[0] == address[0] and session.peer == host and place.socket == HOST)
            for place, session in self._sessions.items()
        )

    def _invitation_of(self, sender: Address) -> Midi2Invitation | None:
        """Another address that may join is taken for the one host that is awaited."""
        invitations = self._invitations.items()
        known = [each for address, each in invitations if sender in (address, each.answers_from)]
        awaited = [each for (_, port), each in invitations if each.is_pending and port == sender[1]]
        is_open = self._admission.may_call(sender[0]) and not self._credentials.methods
        return known[0] if known else awaited[0] if is_open and len(awaited) == 1 else None

    def _receive_answer(
        self, answer: Midi2Command, place: SessionAddress, now: int
    ) -> Midi2Command | None:
        invitation = self._invitation_of(place.address)
        if not invitation or not (invitation.is_pending or answer.code == CommandCode.ACCEPTED):
            return wire.bye(ByeReason.NOTHING_PENDING)
        if self._doorkeeper.has_issued(answer):  # it wants us to prove its right to join us
            return None
        if (
            answer.code == CommandCode.ACCEPTED
            and (why := self._objection_to(place, answer.identity)) != ""
        ):
            return None if why is None else self._turn_away(place, why, ByeReason.USER)
        invitation.answers_from = place.address
        if answer.code != CommandCode.ACCEPTED:
            return invitation.receive_answer(answer, now)
        invitation.note_accepted(answer.identity, now)
        if not self._settle_rivalry(answer.identity, place):
            return wire.bye(ByeReason.USER)
        if len(self._sessions) >= MAX_PEERS:
            invitation.failure = bridge.FULL
            return wire.bye(ByeReason.USER)
        session = self._open(answer.identity, place, now)
        if invitation.has_had_session:
            session.ask_for_reset(now)
        invitation.has_had_session = True
        return None

    # As either

    def _settle_rivalry(self, peer: EndpointIdentity, place: SessionAddress) -> bool:
        """Two that invite each other would hear all twice. Say whether the new session may open.

        The one stays whose client sorts first. A peer with one port stays the client.
        """
        for rival in list(self._sessions.values()):
            address, socket = rival.place
            if rival.peer == peer and address[0] == place.address[0] and socket != place.socket:
                ours = CLIENT if self._identity < peer and address != place.address else HOST
                if place.socket != ours:
                    return False
                self._end(rival, wire.bye(ByeReason.USER))
        return True

    def _open(self, peer: EndpointIdentity, place: SessionAddress, now: int) -> Midi2Session:
        discovery = EndpointDiscovery(self._identity, self._groups, self._protocol)
        session = Midi2Session(next(self._numbers), place, peer, discovery, self.mailbox, now)
        self._sessions[place] = session
        self.mailbox.notices.append(bridge.PeerJoined(session.number, session.name))
        return session

    def _end(self, session: Midi2Session, bye: Midi2Command | None = None) -> None:
        del self._sessions[session.place]
        if bye:
            session.say(bye)
        self.mailbox.notices.append(bridge.PeerLeft(session.number, session.heard_at))

    def _say(self, command: Midi2Command, place: SessionAddress) -> None:
        self.mailbox.datagrams.append(Datagram(wire.encode(command), *place))
