"""The pairing code: eight digits that a user carries from one machine to the other."""

import re
import unicodedata
from random import Random
from typing import NamedTuple

TAGS = 100
_SECRETS = 10**6


class PairingCode(NamedTuple):
    """Six secret digits, and a public `tag` that tells invitations on one network apart."""

    tag: int
    secret: int

    @classmethod
    def draw(cls, random: Random, tags_in_use: set[int]) -> "PairingCode":
        free = [tag for tag in range(TAGS) if tag not in tags_in_use]
        return cls(random.choice(free or range(TAGS)), random.randrange(_SECRETS))

    @classmethod
    def parse(cls, text: str) -> "PairingCode":
        """Parse a typed code, ignoring spaces and dashes of any kind. Raise ValueError."""
        typed = unicodedata.normalize("NFKC", text)
        digits = "".join(c for c in typed if unicodedata.category(c) not in ("Pd", "Zs", "Cf"))
        if not re.fullmatch("[0-9]{8}", digits := digits.strip()):
            raise ValueError("a code is eight digits, such as 4821-0937")
        return cls(*divmod(int(digits), _SECRETS))

    @property
    def password(self) -> bytes:
        return b"%02d%06d" % self

    def __str__(self) -> str:
        digits = self.password.decode()
        return f"{digits[:4]}-{digits[4:]}"
