"""The key that all nodes of one user on one machine share, and the studio that it belongs to."""

import functools
import hashlib
import secrets
from typing import Annotated

from msgspec import Meta, Struct

from msnet.system import records
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.lan.envelope import KEY_BYTES

VERSION = 1
_REMEDY = (
    "It holds this machine's studio key. Put a good copy back, get the key again with "
    "`msnet join CODE`, or start a studio of its own with `msnet leave`."
)


def id_of(key: bytes) -> str:
    """Return a key's fingerprint, from which the key cannot be found."""
    return hashlib.sha256(b"msnet key id " + key).hexdigest()[:16]


class StoredStudioMembership(Struct, frozen=True, forbid_unknown_fields=True):
    version: int
    key_hex: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
    key_id: str  # shows that the key is undamaged
    studio: str
    instead_of: str  # a node that is configured with this studio name takes `studio` instead
    peers: list[tuple[str, int]]  # that were named with `join --peer`

    def __post_init__(self) -> None:
        if self.key_id != id_of(self.key):
            raise ValueError("the key does not match its id")

    @classmethod
    def of(
        cls, key: bytes, studio: str, instead_of: str, peers: list[tuple[str, int]]
    ) -> "StoredStudioMembership":
        return cls(VERSION, key.hex(), id_of(key), studio, instead_of, peers)

    @classmethod
    def generate(cls) -> "StoredStudioMembership":
        return cls.of(secrets.token_bytes(KEY_BYTES), "default", "default", [])

    @property
    def key(self) -> bytes:
        return bytes.fromhex(self.key_hex)

    def studio_for(self, configured: str) -> str:
        return self.studio if configured == self.instead_of else configured


def read(home: ConfigAndStatePaths) -> StoredStudioMembership | None:
    return records.read(home.membership_file, StoredStudioMembership, VERSION, _REMEDY)


def write(home: ConfigAndStatePaths, membership: StoredStudioMembership) -> None:
    records.write(home.membership_file, membership)


def read_or_make(home: ConfigAndStatePaths) -> StoredStudioMembership:
    """Read the file, or make it. Two nodes that make one at once agree when they next read it."""
    if not (membership := read(home)):
        write(home, membership := StoredStudioMembership.generate())
    return membership


@functools.cache
def for_this_process() -> StoredStudioMembership:
    return StoredStudioMembership.generate()
