"""A Network MIDI 2.0 endpoint: host to whoever invites it, and client of those it invites."""

import itertools

from msnet_protocol.bridge import MAX_PEERS, Address, Datagram, Joined, Left, Mailbox, Trouble
from msnet_protocol.codec import Refused
from msnet_protocol.midi.event import Event
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.session import EXPIRE_AFTER, Midi2Session
from msnet_protocol.midi2.wire import Bye, Code, Command
from msnet_protocol.units import NEVER, SECOND

INVITATION_INTERVAL = 1 * SECOND
PAUSE_AFTER_REFUSAL = 30 * SECOND  # and how long a host may take to ask its user
_IN_SESSION = (Code.UMP, Code.RETRANSMIT, Code.RETRANSMIT_ERROR, Code.RESET, Code.RESET_REPLY)


class Midi2Endpoint:
    def __init__(self, name: str, product_id: str, widens: bool = False) -> None:
        self.mailbox = Mailbox()
        self._identity = name, product_id
        self._widens = widens
        self._numbers = itertools.count()
        self._sessions: dict[Address, Midi2Session] = {}
        self._invitations: dict[Address, int] = {}  # and when each is next due

    @property
    def deadline(self) -> int:
        dates = [due for address, due in self._invitations.items() if address not in self._sessions]
        return min(dates + [session.deadline for session in self._sessions.values()], default=NEVER)

    def invite(self, addresses: list[Address]) -> None:
        self._invitations = {address: self._invitations.get(address, 0) for address in addresses}

    def send(self, peer: int, event: Event) -> None:
        for session in self._sessions.values():
            if session.number == peer and not session.backlog.put(
                event, session.translator.to_packets(event)
            ):
                self.mailbox.refused["queue_full"] += 1

    def receive(self, datagram: bytes, address: Address, socket: int, now: int) -> None:
        answers: dict[int, Command] = {}  # one of a kind, so that no datagram draws a flood
        try:
            for command in wire.decode(datagram):
                if answer := self._obey(command, address, now):
                    answers[answer.code] = answer
        except Refused as refusal:
            self.mailbox.refused[refusal.args[0]] += 1
        for answer in answers.values():
            self._say(answer, address)

    def poll(self, now: int) -> None:
        for address, session in list(self._sessions.items()):
            if now >= session.heard_at + EXPIRE_AFTER:
                session.say(wire.bye(Bye.TIME_OUT))
                self._end(address)
            else:
                session.poll(now)
        for address, due in self._invitations.items():
            if now >= due and address not in self._sessions:
                self._invitations[address] = now + INVITATION_INTERVAL
                self._say(wire.introduction(Code.INVITATION, *self._identity), address)

    def leave(self) -> None:
        for address in list(self._sessions):
            self._say(wire.bye(Bye.USER), address)
            self._end(address)

    def _obey(self, command: Command, address: Address, now: int) -> Command | None:
        """Returns the answer, if one is due."""
        session = self._sessions.get(address)
        if session:
            session.heard_at = now
        match command.code:
            case Code.PING if len(command.payload) >= 4:
                return Command(Code.PING_REPLY, 0, command.payload[:4])
            case Code.PING:
                return wire.nak(wire.NAK_MALFORMED, command)
            case Code.INVITATION:
                return self._accept(command, address, now)
            case Code.INVITATION_WITH_SECRET | Code.INVITATION_WITH_USER:
                return wire.bye(Bye.AUTHENTICATION_UNASKED)
            case Code.ACCEPTED | Code.PENDING | Code.SECRET_REQUIRED | Code.USER_REQUIRED:
                return None if session else self._receive_answer(command, address, now)
            case Code.BYE:
                if session:
                    self._end(address)
                elif address in self._invitations and command.specific >> 8 >= Bye.HOST_FULL:
                    self._pause(
                        address,
                        now,
                        f"refuses the invitation (reason {command.specific >> 8:02X}).",
                    )
                return Command(Code.BYE_REPLY)
            case code if code in _IN_SESSION or code == Code.NAK:
                if session:
                    session.receive(command, now)
                return None if session or code == Code.NAK else wire.bye(Bye.NO_SESSION)
            case Code.PING_REPLY | Code.BYE_REPLY:
                return None
        self.mailbox.refused["unknown_command"] += 1
        return wire.nak(wire.NAK_UNSUPPORTED, command)

    def _accept(self, invitation: Command, address: Address, now: int) -> Command:
        session = self._sessions.get(address)
        if (
            session and session.has_received
        ):  # so this is no repeat: it restarted, and counts from 0
            self._end(address)
        if address not in self._sessions:
            if len(self._sessions) >= MAX_PEERS:
                return wire.bye(Bye.HOST_FULL)
            self._open(invitation.name, address, now)
        return wire.introduction(Code.ACCEPTED, *self._identity)

    def _receive_answer(self, answer: Command, address: Address, now: int) -> Command | None:
        if address not in self._invitations:
            return wire.bye(Bye.NOTHING_PENDING)
        if answer.code == Code.ACCEPTED:
            self._invitations[address] = now + INVITATION_INTERVAL
            self._open(answer.name, address, now)
        elif answer.code == Code.PENDING:
            self._invitations[address] = now + PAUSE_AFTER_REFUSAL
        else:
            self._pause(
                address, now, "demands a password, which msnet cannot give. Switch that off there."
            )
            return wire.bye(Bye.NO_COMMON_AUTHENTICATION)
        return None

    def _pause(self, address: Address, now: int, why: str) -> None:
        self._invitations[address] = now + PAUSE_AFTER_REFUSAL
        self.mailbox.notices.append(Trouble(f"{address[0]}:{address[1]} {why}"))

    def _open(self, name: str, address: Address, now: int) -> None:
        session = self._sessions[address] = Midi2Session(
            next(self._numbers), address, self._widens, self.mailbox, now
        )
        self.mailbox.notices.append(Joined(session.number, name or address[0]))

    def _end(self, address: Address) -> None:
        self.mailbox.notices.append(Left(self._sessions.pop(address).number))

    def _say(self, command: Command, address: Address) -> None:
        self.mailbox.datagrams.append(Datagram(wire.encode(command), address))
