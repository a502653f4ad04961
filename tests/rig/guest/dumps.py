"""SysEx to send."""

from random import Random

SIZES = (3, 255, 256, 257, 4095, 4096, 4104, 5700, 20_000, 65_536)
_SEVEN_BITS = bytes(range(128)) * 2


def dump(size, seed=0):
    return b"\xf0" + Random(size + seed).randbytes(size - 2).translate(_SEVEN_BITS) + b"\xf7"


BANK = b"".join(dump(513, seed) for seed in range(64))
ALL_SIZES = b"".join(map(dump, SIZES)) + BANK
