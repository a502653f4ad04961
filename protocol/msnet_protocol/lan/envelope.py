"""The header and trailer around every body: a checksum, or a seal when the studio has a key.

The card at the start of a HELLO is authenticated with the header, and is not encrypted.
"""

import zlib
from typing import Protocol

import msgspec

from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.lan import wire

KEY_BYTES = 32
CHECKSUM_BYTES = 4
_REPLAY_WINDOW = 8192
_MAX_CIPHERS = 512
_SEALED_HELLO = wire.PacketKind.HELLO | wire.SEALED


class Packet(msgspec.Struct, gc=False):
    kind: int
    run: int
    counter: int
    sent: int
    body: bytes


class _Cipher(Protocol):
    def encrypt(self, nonce: bytes, data: bytes, header: bytes, /) -> bytes: ...
    def decrypt(self, nonce: bytes, data: bytes, header: bytes, /) -> bytes: ...


class PacketEnvelopeCodec:
    def __init__(self, run: int, key: bytes | None) -> None:
        self._run = run
        self._key = key
        self._counter = 0
        self._cipher = _cipher_of_run(key, run) if key else None
        self._ciphers_of_peers: dict[int, _Cipher] = {}

    def seal(self, kind: wire.PacketKind, body: bytes, now: int) -> bytes:
        self._counter += 1
        trailer, flag = (wire.TAG_BYTES, wire.SEALED) if self._cipher else (CHECKSUM_BYTES, 0)
        length = wire.HEADER.size + len(body) + trailer
        header = wire.HEADER.pack(
            wire.MAGIC, wire.VERSION, kind | flag, length, self._run, self._counter, now
        )
        if self._cipher:
            if kind | flag == _SEALED_HELLO:
                header, body = header + body[: 1 + body[0]], body[1 + body[0] :]
            return header + self._cipher.encrypt(self._counter.to_bytes(12), body, header)
        return header + body + zlib.crc32(header + body).to_bytes(CHECKSUM_BYTES)

    def open(self, datagram: bytes) -> Packet:
        if datagram[:4] != wire.MAGIC:
            raise PacketRefusedError("not_msnet")
        if len(datagram) < wire.HEADER.size + CHECKSUM_BYTES:
            raise PacketRefusedError("truncated")
        _, version, kind, length, run, counter, sent = wire.HEADER.unpack_from(datagram)
        if version != wire.VERSION:
            raise PacketRefusedError("other_version")
        if not wire.HEADER.size + CHECKSUM_BYTES <= length <= min(len(datagram), wire.MAX_PACKET):
            raise PacketRefusedError("truncated")
        if kind & wire.SEALED:
            body = self._unseal(datagram[:length], kind, run, counter)
            return Packet(kind & ~wire.SEALED, run, counter, sent, body)
        end = length - CHECKSUM_BYTES
        if zlib.crc32(datagram[:end]) != int.from_bytes(datagram[end:length]):
            raise PacketRefusedError("altered")
        if self._key:
            raise PacketRefusedError("unsealed")
        return Packet(kind, run, counter, sent, datagram[wire.HEADER.size : end])

    def _unseal(self, packet: bytes, kind: int, run: int, counter: int) -> bytes:
        if not self._key:
            raise PacketRefusedError("needs_key")
        from cryptography.exceptions import InvalidTag

        known = self._ciphers_of_peers.get(run)
        cipher = known or _cipher_of_run(self._key, run)
        start = end = wire.HEADER.size
        if kind == _SEALED_HELLO:
            end += 1 + packet[start]
        try:
            body = packet[start:end] + cipher.decrypt(
                counter.to_bytes(12), packet[end:], packet[:end]
            )
        except InvalidTag:
            raise PacketRefusedError("altered" if known else "wrong_key") from None
        if not known:
            if len(self._ciphers_of_peers) >= _MAX_CIPHERS:
                self._ciphers_of_peers.clear()
            self._ciphers_of_peers[run] = cipher
        return body


def _cipher_of_run(key: bytes, run: int) -> _Cipher:
    """Derive a run's own key, so that its counter can start at 1 without reusing a nonce."""
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    return ChaCha20Poly1305(HKDF(SHA256(), KEY_BYTES, run.to_bytes(8), b"msnet run").derive(key))


class ReplayWindow:
    """A sliding window that accepts each packet counter of one run once."""

    def __init__(self) -> None:
        self._highest = 0
        self._seen = bytearray(_REPLAY_WINDOW)  # 1 at the remainder of each counter in the window

    def has(self, counter: int) -> bool:
        return 0 <= self._highest - counter < _REPLAY_WINDOW and bool(
            self._seen[counter % _REPLAY_WINDOW]
        )

    def admit(self, counter: int) -> bool:
        """Record the counter, and return whether it is new."""
        if counter > self._highest + 1:
            for skipped in range(max(self._highest + 1, counter - _REPLAY_WINDOW), counter):
                self._seen[skipped % _REPLAY_WINDOW] = 0
        if counter > self._highest:
            self._highest = counter
        elif self._highest - counter >= _REPLAY_WINDOW or self.has(counter):
            return False
        self._seen[counter % _REPLAY_WINDOW] = 1
        return True
