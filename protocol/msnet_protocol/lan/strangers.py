"""Nodes that we can hear but not play with, remembered so that the user can be told why."""

from typing import NamedTuple

from msnet_protocol.units import SECOND

MAX_STRANGERS = 32
_MEMORY = 5 * SECOND

# The reasons for refusing a packet that point at a node rather than at junk.
TELLING_REASONS = frozenset(
    {"other_studio", "other_version", "wrong_key", "needs_key", "unsealed", "too_many_hosts"}
)


class Stranger(NamedTuple):
    reason: str
    address: str
    detail: str = ""


class Strangers:
    def __init__(self) -> None:
        self._heard_at: dict[Stranger, int] = {}

    def note(self, stranger: Stranger, now: int) -> None:
        self._heard_at.pop(stranger, None)
        self._heard_at[stranger] = now
        if len(self._heard_at) > MAX_STRANGERS:
            del self._heard_at[next(iter(self._heard_at))]

    def recent(self, now: int) -> list[Stranger]:
        return [stranger for stranger, date in self._heard_at.items() if now - date < _MEMORY]
