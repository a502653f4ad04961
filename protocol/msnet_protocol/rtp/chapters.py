"""The constants and helpers for both ends of a recovery journal: RFC 6295, appendices A and B."""

from msnet_protocol.codec import PacketRefusedError

HAS_SYSTEM, HAS_CHANNELS = 0x40, 0x20
# A channel's chapters P, C, M, W, N, E, T and A, in their order.
PROGRAM, CONTROLS, PARAMETERS, WHEEL, NOTES, EXTRAS, PRESSURE, KEY_PRESSURE = (
    0x80 >> bit for bit in range(8)
)
TOGGLES, COUNT, COUNT_MASK = 0x80, 0xC0, 0x3F  # in chapter C, instead of a value
COUNTED = frozenset({120, 121, 123, 124, 125, 127})  # the controllers that have no value
_LENGTH = 0x3FF


def section(flags: int, body: bytes) -> bytes:
    """Build a section whose first two bytes end in its length."""
    return (flags | 2 + len(body)).to_bytes(2) + body


def logs(pairs: list[tuple[int, int]]) -> bytes:
    return bytes([len(pairs) - 1, *(byte for pair in pairs for byte in pair)]) if pairs else b""


class RtpJournalByteReader:
    def __init__(self, data: bytes) -> None:
        self._data = data

    def __bool__(self) -> bool:
        return bool(self._data)

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._data):
            raise PacketRefusedError("malformed_journal")
        taken, self._data = self._data[:count], self._data[count:]
        return taken

    def byte(self) -> int:
        return self.take(1)[0]

    def pairs(self, count: int) -> list[tuple[int, int]]:
        """Read `count` pairs of bytes, without the S bit of each."""
        taken = self.take(2 * count)
        return [
            (first & 127, second) for first, second in zip(taken[::2], taken[1::2], strict=True)
        ]

    def logs(self) -> list[tuple[int, int]]:
        return self.pairs((self.byte() & 127) + 1)

    def section(self) -> tuple[int, "RtpJournalByteReader"]:
        head = int.from_bytes(self.take(2))
        return head, RtpJournalByteReader(self.take((head & _LENGTH) - 2))
