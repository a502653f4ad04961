"""The joining side of a pairing. It is driven like an `InviterStateMachine`."""

import contextlib
from random import Random
from typing import Any, NamedTuple

from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.pairing import wire
from msnet_protocol.pairing.code import PairingCode
from msnet_protocol.pairing.session import PairingKeyExchange
from msnet_protocol.pairing.wire import (
    JoinRefusal,
    JoinRequest,
    JoinWelcome,
    PairingMessage,
    PairingMessageKind,
)
from msnet_protocol.units import MS, NEVER, SECOND

SEEK_TIMEOUT = 6 * SECOND
MAX_OFFERS = 128
_MAX_TRIED = 3  # each gives whoever answers one guess at the code
_WAIT_FOR_OWN_TAG = 3 * SECOND
_REPEAT_INTERVAL = 100 * MS
_ANSWER_TIMEOUT = 5 * SECOND
_THANKS_TIMEOUT = 2 * SECOND


class JoinAcceptedNotice(NamedTuple):
    """The inviter has sent the key. Store it, and then call `confirm`."""

    welcome: JoinWelcome
    address: Any


class WrongPairingCodeNotice(NamedTuple):
    tries_left: int | None  # None if no invitation was tried: several are open, with other tags


class NoInvitationFoundNotice(NamedTuple):
    has_answered: bool  # an inviter answered at first, and then stopped


class JoinConfirmedNotice(NamedTuple):
    """The inviter has acknowledged that we joined, or no longer answers."""


News = (
    JoinAcceptedNotice
    | JoinRefusal
    | WrongPairingCodeNotice
    | NoInvitationFoundNotice
    | JoinConfirmedNotice
)


class _OfferedInvitation(NamedTuple):
    invitation: bytes
    tag: int
    address: Any


class JoinerStateMachine:
    def __init__(self, code: PairingCode, request: JoinRequest, random: Random, now: int) -> None:
        self.news: list[News] = []
        self._code = code
        self._request = request
        self._random = random
        self._id = random.randbytes(wire.ID_BYTES)
        self._began_at = now
        self._offers: dict[bytes, _OfferedInvitation] = {}
        self._tried: list[bytes] = []
        self._session: PairingKeyExchange | None = None
        self._address: Any = None
        self._awaited: PairingMessageKind | None = None
        self._next_sending = self._give_up_at = now
        seek = PairingMessage(PairingMessageKind.SEEK, bytes(wire.ID_BYTES), self._id, b"\0")
        self._repeat(seek.encode(), PairingMessageKind.OFFER, now, SEEK_TIMEOUT)

    @property
    def deadline(self) -> int:
        return self._next_sending

    def receive(self, datagram: bytes, address: Any, now: int) -> None:
        with contextlib.suppress(PacketRefusedError):
            message = PairingMessage.decode(datagram)
            if (
                message.kind == PairingMessageKind.OFFER
                and message.attempt == self._id
                and message.body
            ):
                if len(self._offers) < MAX_OFFERS:
                    offer = _OfferedInvitation(message.invitation, message.body[0], address)
                    self._offers.setdefault(offer.invitation, offer)
            elif self._session and (message.invitation, message.attempt) == self._session.ids:
                self._handle(self._session, message, now)

    def poll(self, now: int) -> list[tuple[bytes, Any]]:
        if self._awaited == PairingMessageKind.OFFER and (offer := self._choose(now)):
            self._start(offer, now)
        if now < self._next_sending:
            return []
        if now >= self._give_up_at:
            self._give_up()
            return []
        self._next_sending = now + _REPEAT_INTERVAL
        return [(self._repeated, self._address)]

    def confirm(self, now: int) -> None:
        assert self._session
        self._repeat(
            self._session.seal(PairingMessageKind.DONE),
            PairingMessageKind.THANKS,
            now,
            _THANKS_TIMEOUT,
        )

    def _choose(self, now: int) -> _OfferedInvitation | None:
        """Pick an offer with our tag, or a lone one with any tag, so that a wrong code counts."""
        untried = [each for each in self._offers.values() if each.invitation not in self._tried]
        if len(self._offers) == 1 and now - self._began_at >= _WAIT_FOR_OWN_TAG:
            return next(iter(untried), None)
        return next((each for each in untried if each.tag == self._code.tag), None)

    def _start(self, offer: _OfferedInvitation, now: int) -> None:
        self._tried.append(offer.invitation)
        self._session = PairingKeyExchange(
            self._code, offer.invitation, self._id, True, self._random
        )
        self._address = offer.address
        start = self._session.plain(PairingMessageKind.START, self._session.own_share)
        self._repeat(start, PairingMessageKind.REPLY, now + wire.STEP_TIME, _ANSWER_TIMEOUT)

    def _handle(self, session: PairingKeyExchange, message: PairingMessage, now: int) -> None:
        is_wrong = (
            message.kind == PairingMessageKind.WRONG and self._awaited == PairingMessageKind.ANSWER
        )
        if is_wrong and message.body:
            if len(self._tried) < _MAX_TRIED and (offer := self._choose(now)):
                self._start(offer, now)
            else:
                self._end(WrongPairingCodeNotice(message.body[0]))
        elif message.kind != self._awaited:
            return
        elif message.kind == PairingMessageKind.REPLY:
            self._awaited = None  # a bad share has used the exchange up
            session.finish(message.body)
            proof = session.seal(PairingMessageKind.PROOF, self._request.encode())
            self._repeat(proof, PairingMessageKind.ANSWER, now + wire.STEP_TIME, _ANSWER_TIMEOUT)
        elif message.kind == PairingMessageKind.ANSWER:
            answer = wire.decode_answer(session.open(message))
            self._end(
                JoinAcceptedNotice(answer, self._address)
                if isinstance(answer, JoinWelcome)
                else answer
            )
        elif message.kind == PairingMessageKind.THANKS:
            session.open(message)
            self._end(JoinConfirmedNotice())

    def _repeat(
        self, datagram: bytes, awaited: PairingMessageKind, date: int, duration: int
    ) -> None:
        self._repeated = datagram
        self._awaited = awaited
        self._next_sending, self._give_up_at = date, date + duration

    def _give_up(self) -> None:
        if self._awaited == PairingMessageKind.THANKS:
            self._end(JoinConfirmedNotice())
        elif self._awaited == PairingMessageKind.OFFER and self._offers:
            self._end(WrongPairingCodeNotice(None))
        else:
            self._end(NoInvitationFoundNotice(has_answered=bool(self._offers)))

    def _end(self, news: News) -> None:
        self._awaited, self._next_sending = None, NEVER
        self.news.append(news)
