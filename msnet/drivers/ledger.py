"""What an output has been left holding down, kept where even `kill -9` does not lose it."""

import mmap
from pathlib import Path

from msnet_protocol.midi.held import PEDALS

_HEADER = b"msnet-held-1\n"
_KEYS = 16 * 128  # a byte for each note of each channel; then as many for the pedals


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path = path
        blank = _HEADER + bytes(2 * _KEYS)
        path.parent.mkdir(exist_ok=True)
        found = path.read_bytes() if path.exists() else b""
        if len(found) != len(blank) or not found.startswith(_HEADER):
            path.write_bytes(blank)
        with path.open("r+b") as file:
            self._map = mmap.mmap(file.fileno(), 0)

    def follow(self, raw: bytes) -> None:
        kind = raw[0] & 0xF0
        if kind in (0x80, 0x90) or (kind == 0xB0 and raw[1] in PEDALS):
            place = len(_HEADER) + (kind == 0xB0) * _KEYS + (raw[0] & 15) * 128 + raw[1]
            self._map[place] = kind != 0x80 and raw[2] > 0

    def releases(self) -> list[bytes]:
        return [
            bytes(
                [0xB0 | key // 128 % 16, key % 128, 0]
                if key >= _KEYS
                else [0x80 | key // 128, key % 128, 64]
            )
            for key, is_down in enumerate(self._map[len(_HEADER) :])
            if is_down
        ]

    def close(self) -> None:
        is_blank = not self.releases()
        self._map.close()
        if is_blank:
            self._path.unlink(missing_ok=True)
