"""One SPAKE2 exchange, and the sealing of the messages that follow it."""

from random import Random

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from spake2 import SPAKE2_A, SPAKE2_B

from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.pairing.code import PairingCode
from msnet_protocol.pairing.wire import PairingMessage, PairingMessageKind

SHARE_BYTES = 33
_NONCE = bytes(12)  # each key seals one message


class PairingKeyExchange:
    """One side of the exchange; the joiner is A. A message that opens confirms the key."""

    def __init__(
        self, code: PairingCode, invitation: bytes, attempt: bytes, is_joiner: bool, random: Random
    ) -> None:
        self.ids = invitation, attempt
        self._exchange = (SPAKE2_A if is_joiner else SPAKE2_B)(
            code.password,
            idA=b"msnet join " + attempt,
            idB=b"msnet invite " + invitation,
            entropy_f=random.randbytes,
        )
        self.own_share: bytes = self._exchange.start()

    def finish(self, their_share: bytes) -> None:
        """Derive the shared secret. Call it only once."""
        try:
            self._secret: bytes = self._exchange.finish(their_share)
        except Exception:  # a bad point raises errors of the library that share no other base
            raise PacketRefusedError("malformed") from None

    def plain(self, kind: PairingMessageKind, body: bytes) -> bytes:
        return PairingMessage(kind, *self.ids, body).encode()

    def seal(self, kind: PairingMessageKind, body: bytes = b"") -> bytes:
        """Encrypt a message. Call it only once for each kind, since the nonce is fixed."""
        return self.plain(kind, self._cipher(kind).encrypt(_NONCE, body, self.plain(kind, b"")))

    def open(self, message: PairingMessage) -> bytes:
        kind = PairingMessageKind(message.kind)
        try:
            return self._cipher(kind).decrypt(_NONCE, message.body, self.plain(kind, b""))
        except InvalidTag:
            raise PacketRefusedError("wrong_key") from None

    def _cipher(self, kind: PairingMessageKind) -> ChaCha20Poly1305:
        purpose = f"msnet pairing {kind.name}".encode()
        return ChaCha20Poly1305(HKDF(SHA256(), 32, None, purpose).derive(self._secret))
