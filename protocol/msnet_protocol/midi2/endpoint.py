"""A Network MIDI 2.0 endpoint: host to whoever invites it, and client of those it invites.

As a client it has a port of its own, new at each start, so that no host takes it for its old self.
"""

import itertools
from random import Random

from msnet_protocol import bridge
from msnet_protocol.bridge import MAX_PEERS, Address, Backlog, Datagram, Mailbox, PeerReport
from msnet_protocol.codec import Refused
from msnet_protocol.midi.event import Event
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.authentication import Credentials, Doorkeeper
from msnet_protocol.midi2.discovery import MIDI1, MIDI2, Discovery
from msnet_protocol.midi2.invitation import Invitation
from msnet_protocol.midi2.session import CLIENT, EXPIRE_AFTER, HOST, Midi2Session, Place
from msnet_protocol.midi2.wire import Bye, Code, Command, Identity

_IN_SESSION = (Code.UMP, Code.RETRANSMIT, Code.RETRANSMIT_ERROR, Code.RESET, Code.RESET_REPLY)
_PROOFS = (Code.INVITATION_WITH_SECRET, Code.INVITATION_WITH_USER)
_ANSWERS = (Code.ACCEPTED, Code.PENDING, *wire.CHALLENGES)
_COSTLY = (Code.RETRANSMIT, Code.RESET)  # obeyed once in a datagram
_LEFTOVERS = (Bye.NO_SESSION, Bye.NOTHING_PENDING, Bye.TIME_OUT)  # about a session, not a call
_OPEN_TO_ALL = Credentials()


class Midi2Endpoint:
    def __init__(
        self,
        identity: Identity,
        random: Random,
        widens: bool = False,
        groups: int = 1,
        credentials: Credentials = _OPEN_TO_ALL,
        admission: bridge.Admission = bridge.ANYONE,
    ) -> None:
        self.mailbox = Mailbox()
        self._identity = identity
        self._protocol = MIDI2 if widens else MIDI1
        self._groups = groups
        self._credentials = credentials
        self._admission = admission
        self._doorkeeper = Doorkeeper(identity, credentials, random)
        self._numbers = itertools.count()
        self._sessions: dict[Place, Midi2Session] = {}
        self._invitations: dict[Address, Invitation] = {}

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
            a: old.get(a) or Invitation(self._identity, self._credentials) for a in addresses
        }
        for address, invitation in old.items():
            if invitation.is_pending and address not in addresses:
                self._say(wire.bye(Bye.CANCELLED), Place(address, CLIENT))

    def failure_of(self, invited: Address) -> str | None:
        return None if self._is_joined(invited) else self._invitations[invited].failure

    def report(self) -> list[PeerReport]:
        return [session.report() for session in self._sessions.values()]

    def backlogs(self) -> dict[int, Backlog]:
        return {session.number: session.outgoing.backlog for session in self._sessions.values()}

    def send(self, peer: int, event: Event) -> bool:
        return any(
            session.put(event) for session in self._sessions.values() if session.number == peer
        )

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None:
        place = Place(address, socket)
        answers: dict[int, Command] = {}  # one of a kind, so that no datagram draws a flood
        obeyed: set[int] = set()
        try:
            for command in wire.decode(datagram):
                if command.code in obeyed and command.code in _COSTLY:
                    continue
                obeyed.add(command.code)
                if answer := self._obey(command, place, now):
                    answers[answer.code] = answer
        except Refused as refusal:
            self.mailbox.refused[refusal.args[0]] += 1
        for answer in answers.values():
            self._say(answer, place)

    def poll(self, now: int) -> None:
        for session in list(self._sessions.values()):
            if now >= session.heard_at + EXPIRE_AFTER:
                self._end(session, wire.bye(Bye.TIME_OUT))
            else:
                session.poll(now)
        for address, invitation in self._invitations.items():
            if now >= invitation.due and not self._is_joined(address):
                self._say(invitation.ask(now), Place(address, CLIENT))
        for answer, address in self._doorkeeper.answers_due(now):
            self._say(answer, Place(address, HOST))

    def note_moved(self, now: int) -> None:
        """Its sessions soon expire by themselves."""

    def dismiss_unadmitted(self) -> None:
        for place, session in list(self._sessions.items()):
            if self._objection_to(place, session.peer):
                self._end(session, wire.bye(Bye.USER))

    def leave(self) -> None:
        self.invite([])
        for session in list(self._sessions.values()):
            self._end(session, wire.bye(Bye.USER))

    def _obey(self, command: Command, place: Place, now: int) -> Command | None:
        """Returns the answer, if one is due."""
        code, session = command.code, self._sessions.get(place)
        if session and code not in (Code.INVITATION, *_PROOFS):
            session.heard_at = now
        if code == Code.PING:
            is_whole = len(command.payload) >= 4
            return (
                Command(Code.PING_REPLY, 0, command.payload[:4])
                if is_whole
                else wire.nak(wire.NAK_MALFORMED, command)
            )
        if code == Code.BYE:
            self._receive_bye(command, place, now)
            return Command(Code.BYE_REPLY)
        if code in (Code.INVITATION, *_PROOFS) and place.socket == HOST:
            return self._receive_call(command, place, now)
        if code in _ANSWERS and place.socket == CLIENT:
            return None if session else self._receive_answer(command, place, now)
        if code in (Code.INVITATION, *_PROOFS, *_ANSWERS):
            is_stray = code == Code.ACCEPTED and not session
            return (
                wire.bye(Bye.NOTHING_PENDING)
                if is_stray
                else wire.nak(wire.NAK_UNEXPECTED, command)
            )
        if code not in (*_IN_SESSION, Code.NAK, Code.PING_REPLY, Code.BYE_REPLY):
            self.mailbox.refused["unknown_command"] += 1
            return wire.nak(wire.NAK_UNSUPPORTED, command)
        if not session:
            return wire.bye(Bye.NO_SESSION) if code in _IN_SESSION else None
        if code == Code.NAK and (command.first, command.payload[:1]) == (
            wire.NAK_UNEXPECTED,
            b"\xff",
        ):
            self._end(session)  # Zephyr's way to say that it has no session
        else:
            session.receive(command, now)
        return None

    def _receive_bye(self, bye: Command, place: Place, now: int) -> None:
        invitation = self._invitation_of(place.address) if place.socket == CLIENT else None
        if session := self._sessions.get(place):
            self._end(session)
            if invitation:
                invitation.failure = wire.cause_in(bye)
            elif bye.payload or bye.first not in (Bye.USER, *_LEFTOVERS):
                self.mailbox.notices.append(bridge.TurnedAway(place.address[0], wire.cause_in(bye)))
        elif invitation and invitation.is_pending and bye.first not in _LEFTOVERS:
            invitation.receive_answer(bye, now)

    # As a host

    def _receive_call(self, call: Command, place: Place, now: int) -> Command | None:
        address, session = place.address, self._sessions.get(place)
        accepted = wire.introduction(Code.ACCEPTED, self._identity)
        if call.code == Code.INVITATION and (why := self._objection_to(place, call.identity)) != "":
            return None if why is None else self._turn_away(place, why, Bye.DECLINED)
        if session and session.is_new(now):  # it has missed our answer
            session.heard_at = now
            return accepted
        if call.code == Code.INVITATION:
            if not self._credentials.methods:
                return self._accept(call.identity, place, now)
            if (challenge := self._doorkeeper.challenge(call, address)).code == Code.BYE:
                why = "has no secret or password to give."
                return self._turn_away(place, why, Bye.NO_COMMON_AUTHENTICATION)
            return challenge
        if not self._doorkeeper.has_challenged(address):
            return accepted if session else wire.bye(Bye.AUTHENTICATION_UNASKED)
        if self._doorkeeper.is_delaying(address, now):
            return None
        if identity := self._doorkeeper.admit(call, address, now):
            return self._accept(identity, place, now)
        self.mailbox.notices.append(
            bridge.TurnedAway(address[0], "gives a wrong secret or password.")
        )
        return None

    def _accept(self, client: Identity, place: Place, now: int) -> Command:
        if client == self._identity:
            return wire.bye(Bye.DECLINED, "That is this bridge itself.")
        if old := self._sessions.get(place):  # it has restarted, and counts from 0
            self._end(old)
        if not self._settle_rivalry(client, place):
            return wire.introduction(Code.PENDING, self._identity)  # so it learns who we are
        if len(self._sessions) >= MAX_PEERS:
            return self._turn_away(place, bridge.FULL, Bye.HOST_FULL)
        self._open(client, place, now)
        return wire.introduction(Code.ACCEPTED, self._identity)

    def _objection_to(self, place: Place, peer: Identity) -> str | None:
        host = place.address[0]
        is_invited = any(host == invited for invited, _ in self._invitations)
        return "" if is_invited else self._admission.objection_to(host, peer.name)

    def _turn_away(self, place: Place, why: str, reason: Bye) -> Command:
        self.mailbox.notices.append(bridge.TurnedAway(place.address[0], why))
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

    def _invitation_of(self, sender: Address) -> Invitation | None:
        """Another address that may join is taken for the one host that is awaited."""
        invitations = self._invitations.items()
        known = [each for address, each in invitations if sender in (address, each.answers_from)]
        awaited = [each for (_, port), each in invitations if each.is_pending and port == sender[1]]
        is_open = self._admission.may_call(sender[0]) and not self._credentials.methods
        return known[0] if known else awaited[0] if is_open and len(awaited) == 1 else None

    def _receive_answer(self, answer: Command, place: Place, now: int) -> Command | None:
        invitation = self._invitation_of(place.address)
        if not invitation or not (invitation.is_pending or answer.code == Code.ACCEPTED):
            return wire.bye(Bye.NOTHING_PENDING)
        if self._doorkeeper.has_issued(answer):  # it wants us to prove its right to join us
            return None
        if (
            answer.code == Code.ACCEPTED
            and (why := self._objection_to(place, answer.identity)) != ""
        ):
            return None if why is None else self._turn_away(place, why, Bye.USER)
        invitation.answers_from = place.address
        if answer.code != Code.ACCEPTED:
            return invitation.receive_answer(answer, now)
        invitation.note_accepted(answer.identity, now)
        if not self._settle_rivalry(answer.identity, place):
            return wire.bye(Bye.USER)
        if len(self._sessions) >= MAX_PEERS:
            invitation.failure = bridge.FULL
            return wire.bye(Bye.USER)
        session = self._open(answer.identity, place, now)
        if invitation.has_had_session:
            session.ask_for_reset(now)
        invitation.has_had_session = True
        return None

    # As either

    def _settle_rivalry(self, peer: Identity, place: Place) -> bool:
        """Two that invite each other would hear all twice. Say whether the new session may open.

        The one stays whose client sorts first. A peer with one port stays the client.
        """
        for rival in list(self._sessions.values()):
            address, socket = rival.place
            if rival.peer == peer and address[0] == place.address[0] and socket != place.socket:
                ours = CLIENT if self._identity < peer and address != place.address else HOST
                if place.socket != ours:
                    return False
                self._end(rival, wire.bye(Bye.USER))
        return True

    def _open(self, peer: Identity, place: Place, now: int) -> Midi2Session:
        discovery = Discovery(self._identity, self._groups, self._protocol)
        session = Midi2Session(next(self._numbers), place, peer, discovery, self.mailbox, now)
        self._sessions[place] = session
        self.mailbox.notices.append(bridge.Joined(session.number, session.name))
        return session

    def _end(self, session: Midi2Session, bye: Command | None = None) -> None:
        del self._sessions[session.place]
        if bye:
            session.say(bye)
        self.mailbox.notices.append(bridge.Left(session.number, session.heard_at))

    def _say(self, command: Command, place: Place) -> None:
        self.mailbox.datagrams.append(Datagram(wire.encode(command), *place))
