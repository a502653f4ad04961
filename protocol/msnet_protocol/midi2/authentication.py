"""Who may open a session. It guards only the invitation: nothing is sealed afterwards."""

import hashlib
import hmac
import string
from collections.abc import Mapping
from dataclasses import dataclass, field
from random import Random

from cachetools import FIFOCache

from msnet_protocol.bridge import Address, text_in
from msnet_protocol.midi2 import wire
from msnet_protocol.midi2.wire import ByeReason, CommandCode, EndpointIdentity, Midi2Command
from msnet_protocol.units import MS, NEVER, SECOND

BY_SECRET, BY_USER = 1, 2  # in an invitation
WRONG_DIGEST, UNKNOWN_USER = 1, 2  # in a challenge that is repeated
FIRST_DELAY, LONGEST_DELAY = 100 * MS, 600 * SECOND
MAX_CHALLENGES = 256  # the oldest is forgotten
MAX_SUSPECTS = 256  # addresses that have guessed wrong. Further ones share one delay
_DIGEST_BYTES = 32
_FORGIVEN_AFTER = 3600 * SECOND


@dataclass(frozen=True)
class Credentials:
    """As a client, it is the first user."""

    secret: str = field(default="", repr=False)
    passwords: Mapping[str, str] = field(default_factory=dict, repr=False)  # by user

    @property
    def methods(self) -> int:
        return BY_SECRET * bool(self.secret) | BY_USER * bool(self.passwords)

    def answer(self, challenge: Midi2Command) -> Midi2Command | None:
        nonce = challenge.payload[: wire.NONCE_BYTES]
        if challenge.code == CommandCode.SECRET_REQUIRED and self.secret:
            return Midi2Command(CommandCode.INVITATION_WITH_SECRET, 0, digest(nonce, self.secret))
        for user, password in (
            self.passwords.items() if challenge.code == CommandCode.USER_REQUIRED else ()
        ):
            proof = digest(nonce, user, password) + wire.padded(user.encode())
            return Midi2Command(CommandCode.INVITATION_WITH_USER, 0, proof)
        return None


def digest(nonce: bytes, *texts: str) -> bytes:
    return hashlib.sha256(nonce + "".join(texts).encode()).digest()


@dataclass
class _AuthChallenge:
    identity: EndpointIdentity
    code: CommandCode
    nonce: bytes


@dataclass
class _FailedAttempts:
    """Until `free_at`, nothing that it claims is even looked at."""

    delay: int = FIRST_DELAY // 2
    free_at: int = 0
    answer: tuple[Midi2Command, Address] | None = None


class Authenticator:
    """The host's side."""

    def __init__(
        self, identity: EndpointIdentity, credentials: Credentials, random: Random
    ) -> None:
        self._identity = identity
        self._credentials = credentials
        self._random = random
        self._challenges = FIFOCache[Address, _AuthChallenge](MAX_CHALLENGES)
        self._suspects: dict[str, _FailedAttempts] = {}

    @property
    def deadline(self) -> int:
        return min((each.free_at for each in self._suspects.values() if each.answer), default=NEVER)

    def challenge(self, invitation: Midi2Command, address: Address) -> Midi2Command:
        if not (common := invitation.second & self._credentials.methods):
            return wire.bye(ByeReason.NO_COMMON_AUTHENTICATION)
        code = CommandCode.SECRET_REQUIRED if common & BY_SECRET else CommandCode.USER_REQUIRED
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
        return now < self._suspect_at(address[0], now).free_at

    def admit(self, proof: Midi2Command, address: Address, now: int) -> EndpointIdentity | None:
        """A wrong proof is answered later, through `answers_due`."""
        challenge = self._challenges[address]
        if not (fault := self._fault_in(proof, challenge.nonce)):
            del self._challenges[address]
            return challenge.identity
        suspect = self._suspects[self._key_of(address[0])] = self._suspect_at(address[0], now)
        suspect.delay = min(2 * suspect.delay, LONGEST_DELAY)
        suspect.free_at = now + suspect.delay
        suspect.answer = (
            wire.introduction(challenge.code, self._identity, fault, challenge.nonce),
            address,
        )
        return None

    def answers_due(self, now: int) -> list[tuple[Midi2Command, Address]]:
        answers = []
        for suspect in self._suspects.values():
            if suspect.answer and now >= suspect.free_at:
                answers.append(suspect.answer)
                suspect.answer = None
        return answers

    def _key_of(self, host: str) -> str:
        return host if host in self._suspects or len(self._suspects) < MAX_SUSPECTS else ""

    def _suspect_at(self, host: str, now: int) -> _FailedAttempts:
        suspects = self._suspects.items()
        self._suspects = {
            key: each for key, each in suspects if now < each.free_at + _FORGIVEN_AFTER
        }
        return self._suspects.get(self._key_of(host), _FailedAttempts())

    def _fault_in(self, proof: Midi2Command, nonce: bytes) -> int:
        given, credentials = proof.payload[:_DIGEST_BYTES], self._credentials
        if proof.code == CommandCode.INVITATION_WITH_SECRET:
            texts = [credentials.secret]
        else:
            user = text_in(proof.payload[_DIGEST_BYTES:])
            if user not in credentials.passwords:
                return UNKNOWN_USER
            texts = [user, credentials.passwords[user]]
        return (
            0 if all(texts) and hmac.compare_digest(given, digest(nonce, *texts)) else WRONG_DIGEST
        )
