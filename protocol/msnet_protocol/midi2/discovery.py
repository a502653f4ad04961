"""UMP stream messages, by which a peer learns what we are. They concern one link only."""

from collections.abc import Iterator

from msnet_protocol.bridge import truncate_utf8
from msnet_protocol.midi import ump
from msnet_protocol.midi2.wire import MAX_NAME_BYTES, MAX_PRODUCT_ID_BYTES, Midi2EndpointIdentity

STREAM = 0xF
MIDI1, MIDI2 = 1, 2
_DISCOVERY, _INFO, _DEVICE, _NAME, _PRODUCT_ID, _CONFIGURE, _CONFIGURATION = range(7)
_BLOCK_DISCOVERY, _BLOCK_INFO, _BLOCK_NAME = 0x10, 0x11, 0x12
_VERSION = bytes([1, 1])
_ONE_STATIC_BLOCK, _BOTH_PROTOCOLS = 0x81, 0x03
_ACTIVE, _BIDIRECTIONAL, _ALL_BLOCKS = 0x80, 0x33, 0xFF
_NON_COMMERCIAL = 0x7D
_MAX_BLOCK_NAME_BYTES = 91
_BODY_BYTES = 14


class UmpDiscoveryResponder:
    """The answers to discovery: one function block, on the first `groups` in both directions."""

    def __init__(self, identity: Midi2EndpointIdentity, groups: int, protocol: int) -> None:
        self.protocol = protocol
        self.is_agreed = False  # whether the peer has asked for that protocol
        self._identity = identity
        self._groups = groups

    def answer(self, packet: bytes) -> Iterator[bytes]:
        status = int.from_bytes(packet[:2]) & 0x3FF
        if status == _DISCOVERY:
            wanted = (part for bit, part in enumerate(self._endpoint()) if packet[7] >> bit & 1)
            yield from (each for part in wanted for each in part)
        elif status == _CONFIGURE:
            if packet[2] in (MIDI1, MIDI2):
                self.protocol, self.is_agreed = packet[2], True
            yield self._configuration()
        elif status == _BLOCK_DISCOVERY and packet[2] in (0, _ALL_BLOCKS):
            if packet[3] & 1:
                yield _packet(_BLOCK_INFO, bytes([_ACTIVE, _BIDIRECTIONAL, 0, self._groups]))
            if packet[3] & 2:
                name = truncate_utf8(self._identity.name, _MAX_BLOCK_NAME_BYTES)
                yield from _text(_BLOCK_NAME, name, prefix=b"\0")

    def _endpoint(self) -> list[list[bytes]]:
        """Return the endpoint's replies, in the order of the bits that ask for them."""
        return [
            [_packet(_INFO, _VERSION + bytes([_ONE_STATIC_BLOCK, 0, _BOTH_PROTOCOLS]))],
            [_packet(_DEVICE, bytes([0, 0, 0, _NON_COMMERCIAL]))],
            _text(_NAME, truncate_utf8(self._identity.name, MAX_NAME_BYTES)),
            _text(_PRODUCT_ID, truncate_utf8(self._identity.product_id, MAX_PRODUCT_ID_BYTES)),
            [self._configuration()],
        ]

    def _configuration(self) -> bytes:
        return _packet(_CONFIGURATION, bytes([self.protocol]))


def _packet(status: int, body: bytes, form: int = ump.WHOLE) -> bytes:
    return (STREAM << 12 | form << 10 | status).to_bytes(2) + body.ljust(_BODY_BYTES, b"\0")


def _text(status: int, text: bytes, prefix: bytes = b"") -> list[bytes]:
    size = _BODY_BYTES - len(prefix)
    return [
        _packet(
            status,
            prefix + text[start : start + size],
            ump.form_of(not start, start + size >= len(text)),
        )
        for start in range(0, len(text) or 1, size)
    ]
