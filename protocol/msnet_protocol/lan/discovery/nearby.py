"""The nodes that are heard on the network but are not members of this studio."""

from typing import Any, NamedTuple

from cachetools import FIFOCache

from msnet_protocol.codec import PacketRefusedError, parse
from msnet_protocol.lan import wire
from msnet_protocol.lan.envelope import CHECKSUM_BYTES
from msnet_protocol.lan.settings import is_name
from msnet_protocol.lan.wire import PacketKind
from msnet_protocol.units import SECOND

MAX_NEARBY = 256
_LISTED_FOR = 5 * SECOND

# The reasons for refusing a packet that point at a node rather than at junk.
REASONS = frozenset(
    {"other_studio", "other_version", "wrong_key", "needs_key", "unsealed", "too_many_hosts"}
)


class NearbyNonMemberNode(NamedTuple):
    """A non-member's unverified description of itself. Empty if it is sealed, of version 1."""

    reason: str
    address: Any
    name: str
    studio: str
    release: str


class NearbyNonMemberTable:
    def __init__(self) -> None:
        self._by_run = FIFOCache[int, tuple[NearbyNonMemberNode, int]](
            MAX_NEARBY
        )  # and when last heard

    def record_refused(self, datagram: bytes, reason: str, address: Any, now: int) -> None:
        """Record a packet that was refused for one of the `REASONS`."""
        _, version, kind, length, run, _, _ = wire.HEADER.unpack_from(datagram)
        if kind & ~wire.SEALED == PacketKind.BYE:
            self._by_run.pop(run, None)
        elif kind & ~wire.SEALED == PacketKind.HELLO:
            body = datagram[wire.HEADER.size : length - CHECKSUM_BYTES]
            if known := self._by_run.pop(run, None):
                self._by_run[run] = known[0], now
            elif card := _card_of(body, version, kind):
                self._by_run[run] = NearbyNonMemberNode(reason, address, *card), now

    def listed(self, now: int) -> list[NearbyNonMemberNode]:
        """List the nodes heard lately. One that has restarted is listed once."""
        recent = (node for node, date in self._by_run.values() if now - date < _LISTED_FOR)
        return list({(node.name, node.address): node for node in recent}.values())


def _card_of(body: bytes, version: int, kind: int) -> tuple[str, str, str] | None:
    if version == 1 and kind & wire.SEALED:
        return "", "", "1"
    try:
        card = parse(wire.CardOfVersion1 if version == 1 else wire.Card, body)
    except PacketRefusedError:
        return None
    release = ".".join(map(str, card.release or b"\1")) if version == 1 else card.release
    texts = card.name, card.studio, release
    return texts if all(map(is_name, texts)) else None
