"""Our standing invitation to one Network MIDI 2.0 host."""

from msnet_protocol.bridge import Address
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.authentication import UNKNOWN_USER, Credentials
from msnet_protocol.midi2.wire import (
    Midi2ByeReason,
    Midi2Command,
    Midi2CommandCode,
    Midi2EndpointIdentity,
)
from msnet_protocol.units import SECOND

INTERVAL = 1 * SECOND
SHORT_PAUSE = 5 * SECOND  # while the host is full, or asks its user
DECLINED_PAUSE = 10 * SECOND  # a person may admit us at any moment
LONG_PAUSE = 30 * SECOND  # after a refusal that takes another secret or password
_ATTEMPTS_BEFORE_FAILURE = 3
_ATTEMPTS_PER_ROUND = 5  # then it cancels: some hosts answer only a first invitation
_PROOF_ATTEMPTS = 30  # a host may be slow on purpose


class OutgoingMidi2Invitation:
    def __init__(self, identity: Midi2EndpointIdentity, credentials: Credentials) -> None:
        self.due = 0
        self.failure = ""
        self.is_pending = self.has_had_session = False
        self.host: Midi2EndpointIdentity | None = None  # once it has answered
        self.answers_from: Address | None = None  # a host with several addresses may use another
        self._credentials = credentials
        self._invitation = wire.introduction(
            Midi2CommandCode.INVITATION, identity, credentials.methods
        )
        self._proof: Midi2Command | None = None
        self._attempts = 0
        self._awaits_user = False

    def next_attempt(self, now: int) -> Midi2Command:
        self._awaits_user &= self._attempts < _PROOF_ATTEMPTS
        if self._attempts >= _ATTEMPTS_BEFORE_FAILURE and not self._awaits_user:
            self.failure = "does not answer. Check its address, that it is on, and both firewalls."
        if self._attempts >= _PROOF_ATTEMPTS:
            self._proof = None
        self.due, self.is_pending, self._attempts = now + INTERVAL, True, self._attempts + 1
        begins_anew = self._attempts % _ATTEMPTS_PER_ROUND == 0 and not self._awaits_user
        return self._proof or (
            wire.bye(Midi2ByeReason.CANCELLED) if begins_anew else self._invitation
        )

    def receive_answer(self, answer: Midi2Command, now: int) -> Midi2Command | None:
        """Handle any answer but an acceptance, and return our reply."""
        self._attempts, self._awaits_user = 0, answer.code == Midi2CommandCode.PENDING
        if answer.code == Midi2CommandCode.BYE:
            self._give_up(wire.describe_bye(answer), answer.first, now)
        elif answer.code == Midi2CommandCode.PENDING:
            self.host, self.due = answer.identity, now + SHORT_PAUSE
            self.failure = "waits for its user to allow this host. Do that there."
        elif answer.second and self._proof:
            is_unknown = (
                answer.code == Midi2CommandCode.USER_REQUIRED and answer.second == UNKNOWN_USER
            )
            reason = Midi2ByeReason.UNKNOWN_USER if is_unknown else Midi2ByeReason.WRONG_PASSWORD
            return self._cancel(wire.describe_bye(wire.bye(reason)), now)
        elif proof := self._credentials.answer(answer):
            self._proof = proof
            return self.next_attempt(now)
        elif answer.code == Midi2CommandCode.SECRET_REQUIRED:
            return self._cancel("demands a secret. Give --secret-file.", now)
        else:
            return self._cancel("demands a user and a password. Give --users-file.", now)
        return None

    def mark_accepted(self, host: Midi2EndpointIdentity, now: int) -> None:
        self.host, self.failure, self.due, self._awaits_user = host, "", now + INTERVAL, False
        self.is_pending, self._proof, self._attempts = False, None, 0

    def _cancel(self, why: str, now: int) -> Midi2Command:
        self._give_up(why, Midi2ByeReason.WRONG_PASSWORD, now)
        return wire.bye(Midi2ByeReason.CANCELLED)

    def _give_up(self, why: str, reason: int, now: int) -> None:
        pause = (
            LONG_PAUSE
            if Midi2ByeReason.DECLINED < reason < Midi2ByeReason.CANCELLED
            else SHORT_PAUSE
        )
        self.due = now + (DECLINED_PAUSE if reason == Midi2ByeReason.DECLINED else pause)
        self.failure, self.is_pending, self._proof = why, False, None
