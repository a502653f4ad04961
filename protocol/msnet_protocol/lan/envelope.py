"""The header and trailer around every body: a checksum, or a seal when the studio has a key.

The card at the start of a HELLO is authenticated with the header, and is not encrypted.
"""

import zlib
from typing import Protocol

import msgspec

from msnet_protocol.codec import PacketRefusedError
from msnet_protocol.lan import wire
from msnet_protocol.lan.wire import MAGIC, MAX_PACKET, SEALED

KEY_BYTES = 32
CHECKSUM_BYTES = 4
_REPLAY_WINDOW = 8192
_MAX_CIPHERS = 512
_SEALED_HELLO = wire.PacketKind.HELLO | SEALED
_HEADER_BYTES = wire.HEADER.size
_SHORTEST = _HEADER_BYTES + CHECKSUM_BYTES
_pack_header, _unpack_header = wire.HEADER.pack, wire.HEADER.unpack_from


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
        self._flag = SEALED if key else 0
        self._overhead = _HEADER_BYTES + (wire.TAG_BYTES if key else CHECKSUM_BYTES)
        self._ciphers_of_peers: dict[int, _Cipher] = {}

    def seal(self, kind: wire.PacketKind, body: bytes, now: int) -> bytes:
        counter = self._counter = self._counter + 1
        marked, length = kind | self._flag, self._overhead + len(body)
        header = _pack_header(MAGIC, wire.VERSION, marked, length, self._run, counter, now)
        if not self._cipher:
            return header + body + zlib.crc32(header + body).to_bytes(CHECKSUM_BYTES)
        if marked == _SEALED_HELLO:
            header, body = header + body[: 1 + body[0]], body[1 + body[0] :]
        return header + self._cipher.encrypt(counter.to_bytes(12), body, header)

    def open(self, datagram: bytes) -> Packet:
        if len(datagram) < _SHORTEST:
            raise PacketRefusedError("truncated" if datagram[:4] == MAGIC else "not_msnet")
        magic, version, kind, length, run, counter, sent = _unpack_header(datagram)
        if magic != MAGIC or version != wire.VERSION:
            raise PacketRefusedError("other_version" if magic == MAGIC else "not_msnet")
        if not _SHORTEST <= length <= len(datagram) or length > MAX_PACKET:
            raise PacketRefusedError("truncated")
        if kind & SEALED:
            body = self._unseal(datagram[:length], kind, run, counter)
            return Packet(kind - SEALED, run, counter, sent, body)
        end = length - CHECKSUM_BYTES
        if zlib.crc32(datagram[:end]) != int.from_bytes(datagram[end:length]):
            raise PacketRefusedError("altered")
        if self._key:
            raise PacketRefusedError("unsealed")
        return Packet(kind, run, counter, sent, datagram[_HEADER_BYTES:end])

    def _unseal(self, packet: bytes, kind: int, run: int, counter: int) -> bytes:
        if not self._key:
            raise PacketRefusedError("needs_key")
        known = self._ciphers_of_peers.get(run)
        cipher = known or _cipher_of_run(self._key, run)
        end = _HEADER_BYTES + 1 + packet[_HEADER_BYTES] if kind == _SEALED_HELLO else _HEADER_BYTES
        try:
            secret = cipher.decrypt(counter.to_bytes(12), packet[end:], packet[:end])
        except _invalid_tag():
            raise PacketRefusedError("altered" if known else "wrong_key") from None
        if not known:
            if len(self._ciphers_of_peers) >= _MAX_CIPHERS:
                self._ciphers_of_peers.clear()
            self._ciphers_of_peers[run] = cipher
        return packet[_HEADER_BYTES:end] + secret


def _invalid_tag() -> type[Exception]:
    from cryptography.exceptions import InvalidTag  # late, so that commands start fast

    return InvalidTag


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
