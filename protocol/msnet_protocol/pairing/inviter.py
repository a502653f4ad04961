"""The inviting side of a pairing.

Feed it with `receive`, call `poll` after each and at `deadline`, and send what `poll` returns.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from typing import Any, NamedTuple

from cachetools import FIFOCache

from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.pairing import wire
from msnet_protocol.pairing.code import PairingCode
from msnet_protocol.pairing.session import SHARE_BYTES, PairingKeyExchange
from msnet_protocol.pairing.wire import (
    JoinRefusal,
    JoinRequest,
    JoinWelcome,
    PairingMessage,
    PairingMessageKind,
)
from msnet_protocol.units import MS, NEVER, SECOND

LIFETIME = 600 * SECOND
MAX_WRONG_CODES = 3
MAX_ATTEMPTS = 256  # that are remembered
_SEEKS, _SEEK_INTERVAL = 3, 100 * MS  # for the tags of other invitations
_LINGER = 1 * SECOND  # so that the last WRONG can be resent if it is lost


class InvitationOpenedNotice(NamedTuple):
    code: PairingCode


class MachineJoinedNotice(NamedTuple):
    names: list[str]


class PairingCodeRefusedNotice(NamedTuple):
    address: Any
    tries_left: int


class InvitationEndedNotice(NamedTuple):
    is_expired: bool  # or else there were too many wrong codes


News = (
    InvitationOpenedNotice | MachineJoinedNotice | PairingCodeRefusedNotice | InvitationEndedNotice
)


@dataclass
class _JoinAttempt:
    session: PairingKeyExchange
    address: Any
    their_share: bytes
    replies: dict[int, bytes] = field(default_factory=dict)  # by the kind that they answer
    accepted_names: list[str] = field(default_factory=list)


class InviterStateMachine:
    def __init__(
        self,
        random: Random,
        now: int,
        decide: Callable[[JoinRequest, Any], JoinWelcome | JoinRefusal],
    ) -> None:
        """`decide` is asked about each machine that has proved the code, with its address."""
        self.news: list[News] = []
        self._random = random
        self._decide = decide
        self._id = random.randbytes(wire.ID_BYTES)
        self._code: PairingCode | None = None
        self._tags_in_use: set[int] = set()
        self._seeks_left = _SEEKS
        self._next_step = now
        self._tries_left = MAX_WRONG_CODES
        self._attempts = FIFOCache[bytes, _JoinAttempt](MAX_ATTEMPTS)
        self._outbox: list[tuple[bytes, Any]] = []
        self._busy_until = now

    @property
    def deadline(self) -> int:
        return self._busy_until if self._outbox else self._next_step

    def receive(self, datagram: bytes, address: Any, now: int) -> None:
        if now >= self._busy_until:
            with contextlib.suppress(PacketRefusedError):
                self._receive(PairingMessage.decode(datagram), address, now)

    def poll(self, now: int) -> list[tuple[bytes, Any]]:
        """Return the datagrams to send. An address of None means everyone."""
        if now < self._busy_until:
            return []
        if now >= self._next_step:
            self._step(now)
        datagrams, self._outbox = self._outbox, []
        return datagrams

    def _step(self, now: int) -> None:
        if self._code:
            self.news.append(InvitationEndedNotice(is_expired=self._tries_left > 0))
            self._tries_left, self._next_step = 0, NEVER
        elif self._seeks_left:
            seek = PairingMessage(PairingMessageKind.SEEK, self._id, self._id, b"\0")
            self._outbox.append((seek.encode(), None))
            self._seeks_left, self._next_step = self._seeks_left - 1, now + _SEEK_INTERVAL
        else:
            self._code = PairingCode.draw(self._random, self._tags_in_use)
            self._next_step = now + LIFETIME
            self.news.append(InvitationOpenedNotice(self._code))

    def _receive(self, message: PairingMessage, address: Any, now: int) -> None:
        attempt = self._attempts.get(message.attempt)
        is_open = self._tries_left > 0 and now < self._next_step
        if not self._code:
            if message.kind == PairingMessageKind.OFFER:
                self._tags_in_use.update(message.body[:1])
        elif message.kind == PairingMessageKind.SEEK:
            if is_open and message.body:
                offer = PairingMessage(
                    PairingMessageKind.OFFER, self._id, message.attempt, bytes([self._code.tag])
                )
                self._outbox.append((offer.encode(), address))
        elif message.invitation != self._id:
            return
        elif not attempt:
            if (
                message.kind == PairingMessageKind.START
                and is_open
                and len(message.body) == SHARE_BYTES
            ):
                self._start(self._code, message, address, now)
        else:
            is_new_proof = (
                message.kind == PairingMessageKind.PROOF and message.kind not in attempt.replies
            )
            if is_new_proof and is_open:
                self._busy_until = now + wire.STEP_TIME
                attempt.replies[PairingMessageKind.PROOF] = self._check_proof(attempt, message, now)
            elif message.kind == PairingMessageKind.DONE and attempt.accepted_names:
                attempt.session.open(message)
                attempt.replies[PairingMessageKind.DONE] = attempt.session.seal(
                    PairingMessageKind.THANKS
                )
                self.news.append(MachineJoinedNotice(attempt.accepted_names))
                attempt.accepted_names = []
            if reply := attempt.replies.get(message.kind):
                self._outbox.append((reply, attempt.address))

    def _start(self, code: PairingCode, message: PairingMessage, address: Any, now: int) -> None:
        """Answer a START. The reply confirms nothing, so only a PROOF can test a code."""
        self._busy_until = now + wire.STEP_TIME
        session = PairingKeyExchange(code, self._id, message.attempt, False, self._random)
        reply = session.plain(PairingMessageKind.REPLY, session.own_share)
        self._attempts[message.attempt] = _JoinAttempt(
            session, address, message.body, {PairingMessageKind.START: reply}
        )
        self._outbox.append((reply, address))

    def _check_proof(self, attempt: _JoinAttempt, proof: PairingMessage, now: int) -> bytes:
        try:
            attempt.session.finish(attempt.their_share)
            request = JoinRequest.decode(attempt.session.open(proof))
        except PacketRefusedError:
            self._tries_left -= 1
            self.news.append(PairingCodeRefusedNotice(attempt.address, self._tries_left))
            if not self._tries_left:
                self._next_step = now + _LINGER
            return attempt.session.plain(PairingMessageKind.WRONG, bytes([self._tries_left]))
        answer = self._decide(request, attempt.address)
        if isinstance(answer, JoinWelcome):
            attempt.accepted_names = request.names
        return attempt.session.seal(PairingMessageKind.ANSWER, wire.encode_answer(answer))
