"""Our standing invitation to one RTP-MIDI peer: to its control port, then to its data port."""

from collections.abc import Callable
from random import Random
from typing import Any

from msnet_protocol.bridge import Address, text_in
from msnet_protocol.rtp.session import CONTROL, DATA, RtpPeerInfo, RtpSession
from msnet_protocol.units import SECOND

INTERVAL, PAUSE_AFTER_REFUSAL = 1 * SECOND, 10 * SECOND
_ROUND = 4  # attempts, after which it begins again from the start
_PATIENCE = 3  # attempts, after which silence is a failure

Say = Callable[[bytes, int, Address, int], None]  # a command and a token, to an address by a socket


def data_port_of(control: Address) -> Address:
    return control[0], (control[1] + 1) & 0xFFFF


class RtpInvitation:
    def __init__(self, address: Address, random: Random, say: Say) -> None:
        self.token = random.getrandbits(32)
        self.session: RtpSession | None = None
        self.failure = ""
        self.accepted: Any = None  # the answer from its control port, while the other is asked
        self._addresses = address, data_port_of(address)
        self._random = random
        self._say = say
        self._due = self._attempts = 0

    @property
    def deadline(self) -> int:
        """A peer that has restarted ignores our syncs, so one that is in doubt is invited too."""
        return max(self._due, self.session.doubt_at if self.session else 0)

    def poll(self, now: int) -> None:
        if now < self.deadline:
            return
        if self._attempts >= _PATIENCE:
            port = self._addresses[DATA][1]
            self.failure = (
                f"does not answer on its second port, {port}. Allow that in both firewalls."
                if self.accepted
                else "does not answer. Check its address, that it is on, and both firewalls."
            )
        if self._attempts % _ROUND == 0:
            self.accepted = None
            if not self.session:  # it may hold one that we have lost, and would ignore us
                for socket in (CONTROL, DATA):
                    self._say(b"BY", self.token, self._addresses[socket], socket)
        self._ask(now)

    def receive_answer(self, answer: Any, socket: int, now: int) -> RtpPeerInfo | None:
        """Returns the peer, once both of its ports have accepted."""
        if self.session and now < self.session.doubt_at:  # it was only out of reach
            self.accepted = None
        elif answer.command == b"NO":
            self.accepted, self._attempts, self._due = None, 0, now + PAUSE_AFTER_REFUSAL
            self.failure = "refuses the invitation. Allow this host there, or make room for it."
        elif socket == CONTROL and not self.accepted:
            self.accepted, self._attempts = answer, 0
            self._ask(now)
        elif socket == DATA and (first := self.accepted):
            name = text_in(first.name) or text_in(answer.name) or self._addresses[CONTROL][0]
            return RtpPeerInfo(name, self.token, (first.ssrc, answer.ssrc), self._addresses)
        return None

    def note_open(self, session: RtpSession) -> None:
        self.session, self.accepted, self.failure, self._attempts = session, None, "", 0

    def note_ended(self) -> None:
        self.session, self.accepted, self._attempts = None, None, 0
        self.token = self._random.getrandbits(32)  # so that the peer starts afresh too

    def _ask(self, now: int) -> None:
        socket = DATA if self.accepted else CONTROL
        self._attempts, self._due = self._attempts + 1, now + INTERVAL
        self._say(b"IN", self.token, self._addresses[socket], socket)
