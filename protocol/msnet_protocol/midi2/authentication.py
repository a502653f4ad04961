"""Authentication of Network MIDI 2.0 invitations. Nothing is encrypted afterwards."""

import hashlib
import hmac
import string
from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random

from cachetools import FIFOCache

from msnet_protocol.bridge import Address, decode_text
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.wire import (
    Midi2ByeReason,
    Midi2Command,
    Midi2CommandCode,
    Midi2EndpointIdentity,
)
from msnet_protocol.units import MS, NEVER, SECOND

BY_SECRET, BY_USER = 1, 2  # in an invitation
WRONG_DIGEST, UNKNOWN_USER = 1, 2  # in a challenge that is repeated
FIRST_DELAY, LONGEST_DELAY = 100 * MS, 600 * SECOND
MAX_CHALLENGES = 256  # the oldest is forgotten
MAX_FAILED_HOSTS = 256  # addresses that have guessed wrong. Further ones share one delay
_DIGEST_BYTES = 32
_FORGET_FAILURES_AFTER = 3600 * SECOND


@dataclass(frozen=True)
class Credentials:
    """The shared secret and the users' passwords. As a client, we log in as the first user."""

    secret: str = field(default="", repr=False)
    passwords: Mapping[str, str] = field(default_factory=dict, repr=False)  # by user

    @property
    def methods(self) -> int:
        return BY_SECRET * bool(self.secret) | BY_USER * bool(self.passwords)

    def answer(self, challenge: Midi2Command) -> Midi2Command | None:
        nonce = challenge.payload[: wire.NONCE_BYTES]
        if challenge.code == Midi2CommandCode.SECRET_REQUIRED and self.secret:
            return Midi2Command(
                Midi2CommandCode.INVITATION_WITH_SECRET, 0, digest(nonce, self.secret)
            )
        for user, password in (
            self.passwords.items() if challenge.code == Midi2CommandCode.USER_REQUIRED else ()
        ):
            proof = digest(nonce, user, password) + wire.padded(user.encode())
            return Midi2Command(Midi2CommandCode.INVITATION_WITH_USER, 0, proof)
        return None


def digest(nonce: bytes, *texts: str) -> bytes:
    return hashlib.sha256(nonce + "".join(texts).encode()).digest()


@dataclass
class _AuthChallenge:
    identity: Midi2EndpointIdentity
    code: Midi2CommandCode
    nonce: bytes


@dataclass
class _FailedLoginBackoff:
    """The back-off of an address that guessed wrong. Its proofs are ignored while blocked."""

    delay: int = FIRST_DELAY // 2
    blocked_until: int = 0
    answer: tuple[Midi2Command, Address] | None = None


class Authenticator:
    """The host's side of authentication: it issues challenges and checks proofs."""

    def __init__(
        self, identity: Midi2EndpointIdentity, credentials: Credentials, random: Random
    ) -> None:
        self._identity = identity
        self._credentials = credentials
        self._random = random
        self._challenges = FIFOCache[Address, _AuthChallenge](MAX_CHALLENGES)
        self._failures: dict[str, _FailedLoginBackoff] = {}

    @property
    def deadline(self) -> int:
        return min(
            (each.blocked_until for each in self._failures.values() if each.answer), default=NEVER
        )

    def challenge(self, invitation: Midi2Command, address: Address) -> Midi2Command:
        if not (common := invitation.second & self._credentials.methods):
            return wire.bye(Midi2ByeReason.NO_COMMON_AUTHENTICATION)
        code = (
            Midi2CommandCode.SECRET_REQUIRED
            if common & BY_SECRET
            else Midi2CommandCode.USER_REQUIRED
        )
        old = self._challenges.pop(address, None)
        letters = self._random.choices(string.ascii_letters + string.digits, k=wire.NONCE_BYTES)
        nonce = old.nonce if old else "".join(letters).encode()
        self._challenges[address] = _AuthChallenge(invitation.identity, code, nonce)
        return wire.introduction(code, self._identity, 0, nonce)

    def has_challenged(self, address: Address) -> bool:
        return address in self._challenges

    def has_issued(self, challenge: Midi2Command) -> bool:
        return any(challenge.payload.startswith(each.nonce) for each in self._challenges.values())

    def is_delaying(self, address: Address, now: int) -> bool:
        return now < self._failures_of(address[0], now).blocked_until

    def admit(
        self, proof: Midi2Command, address: Address, now: int
    ) -> Midi2EndpointIdentity | None:
        """Return the client if its proof is right. A wrong one is answered by `answers_due`."""
        challenge = self._challenges[address]
        if not (fault := self._check_proof(proof, challenge.nonce)):
            del self._challenges[address]
            return challenge.identity
        failure = self._failures[self._key_of(address[0])] = self._failures_of(address[0], now)
        failure.delay = min(2 * failure.delay, LONGEST_DELAY)
        failure.blocked_until = now + failure.delay
        again = wire.introduction(challenge.code, self._identity, fault, challenge.nonce)
        failure.answer = again, address
        return None

    def answers_due(self, now: int) -> list[tuple[Midi2Command, Address]]:
        answers = []
        for failure in self._failures.values():
            if failure.answer and now >= failure.blocked_until:
                answers.append(failure.answer)
                failure.answer = None
        return answers

    def _key_of(self, host: str) -> str:
        return host if host in self._failures or len(self._failures) < MAX_FAILED_HOSTS else ""

    def _failures_of(self, host: str, now: int) -> _FailedLoginBackoff:
        failures = self._failures.items()
        self._failures = {
            key: each for key, each in failures if now < each.blocked_until + _FORGET_FAILURES_AFTER
        }
        return self._failures.get(self._key_of(host), _FailedLoginBackoff())

    def _check_proof(self, proof: Midi2Command, nonce: bytes) -> int:
        given, credentials = proof.payload[:_DIGEST_BYTES], self._credentials
        if proof.code == Midi2CommandCode.INVITATION_WITH_SECRET:
            texts = [credentials.secret]
        else:
            user = decode_text(proof.payload[_DIGEST_BYTES:])
            if user not in credentials.passwords:
                return UNKNOWN_USER
            texts = [user, credentials.passwords[user]]
        is_right = all(texts) and hmac.compare_digest(given, digest(nonce, *texts))
        return 0 if is_right else WRONG_DIGEST
