"""Our standing invitation to one RTP-MIDI peer: to its control port, then to its data port."""

from collections.abc import Callable
from random import Random
from typing import Any

from msnet_protocol.bridge import Address, decode_text
from msnet_protocol.rtp.session import CONTROL, DATA, RtpPeerInfo, RtpSession
from msnet_protocol.units import SECOND

INTERVAL, PAUSE_AFTER_REFUSAL = 1 * SECOND, 10 * SECOND
_ATTEMPTS_PER_ROUND = 4  # after which it begins again at the control port
_ATTEMPTS_BEFORE_FAILURE = 3

SendExchange = Callable[[bytes, int, Address, int], None]  # command, token, address, socket


def data_port_of(control: Address) -> Address:
    return control[0], (control[1] + 1) & 0xFFFF


class OutgoingRtpInvitation:
    def __init__(self, address: Address, random: Random, send_exchange: SendExchange) -> None:
        self.token = random.getrandbits(32)
        self.session: RtpSession | None = None
        self.failure = ""
        self.accepted: Any = None  # the answer from its control port, while the other is asked
        self._addresses = address, data_port_of(address)
        self._random = random
        self._send_exchange = send_exchange
        self._due = self._attempts = 0

    @property
    def deadline(self) -> int:
        """When to invite next. A suspect peer is invited too: after a restart it ignores syncs."""
        return max(self._due, self.session.suspect_at if self.session else 0)

    def poll(self, now: int) -> None:
        if now < self.deadline:
            return
        if self._attempts >= _ATTEMPTS_BEFORE_FAILURE:
            port = self._addresses[DATA][1]
            self.failure = (
                f"does not answer on its second port, {port}. Allow that in both firewalls."
                if self.accepted
                else "does not answer. Check its address, that it is on, and both firewalls."
            )
        if self._attempts % _ATTEMPTS_PER_ROUND == 0:
            self.accepted = None
            if not self.session:  # it may hold a session that we have lost, and would ignore us
                for socket in (CONTROL, DATA):
                    self._send_exchange(b"BY", self.token, self._addresses[socket], socket)
        self._invite(now)

    def receive_answer(self, answer: Any, socket: int, now: int) -> RtpPeerInfo | None:
        """Handle an OK or a NO. Return the peer once both of its ports have accepted."""
        if self.session and now < self.session.suspect_at:  # it was only out of reach
            self.accepted = None
        elif answer.command == b"NO":
            self.accepted, self._attempts, self._due = None, 0, now + PAUSE_AFTER_REFUSAL
            self.failure = "refuses the invitation. Allow this host there, or make room for it."
        elif socket == CONTROL and not self.accepted:
            self.accepted, self._attempts = answer, 0
            self._invite(now)
        elif socket == DATA and (first := self.accepted):
            host = self._addresses[CONTROL][0]
            name = decode_text(first.name) or decode_text(answer.name) or host
            return RtpPeerInfo(name, self.token, (first.ssrc, answer.ssrc), self._addresses)
        return None

    def mark_open(self, session: RtpSession) -> None:
        self.session, self.accepted, self.failure, self._attempts = session, None, "", 0

    def mark_ended(self) -> None:
        self.session, self.accepted, self._attempts = None, None, 0
        self.token = self._random.getrandbits(32)  # so that the peer starts afresh too

    def _invite(self, now: int) -> None:
        socket = DATA if self.accepted else CONTROL
        self._attempts, self._due = self._attempts + 1, now + INTERVAL
        self._send_exchange(b"IN", self.token, self._addresses[socket], socket)
