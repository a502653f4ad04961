"""Nodes on this network that are not members, and the messages for a user who names one."""

from collections.abc import Iterable
from typing import NamedTuple

from msnet.errors import printable
from msnet_protocol.release import VERSION

_PAIR = "run `msnet invite` on the machine that has the studio, and `msnet join CODE` on the other"
_EXPLANATIONS = {
    "wrong_key": ("is not a member of this studio", f"To let it in, {_PAIR}."),
    "needs_key": (
        "has a key, and this node is open",
        f"Run both with --open; or run this one without it, and then {_PAIR}.",
    ),
    "unsealed": (
        "is open, and this node has a key",
        f"Run both with --open; or run that one without it, and then {_PAIR}.",
    ),
    "other_studio": (
        "is in another studio, named {studio}",
        "If it belongs here, give both the same --studio.",
    ),
    "other_version": (
        f"runs msnet {{version}}, and this node {VERSION}",
        "To play together, upgrade msnet on the older machine, and restart its node.",
    ),
    "too_many_hosts": ("the studio has 256 hosts, the limit", "Split the studio with --studio."),
}


class NearbyNonMemberReport(NamedTuple):
    """A node that is not a member. One of version 1 with a key has no name or studio here."""

    reason: str
    address: str
    name: str
    studio: str
    version: str

    @property
    def cause(self) -> str:
        why = _EXPLANATIONS[self.reason][0].format(studio=self.studio, version=self.version)
        return printable(f"{self.name or f'the node at {self.address}'} is nearby, but {why}.")

    @property
    def remedy(self) -> str:
        return _EXPLANATIONS[self.reason][1]

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


def named(nearby: Iterable[NearbyNonMemberReport], name: str) -> NearbyNonMemberReport | None:
    return next((each for each in nearby if each.name.casefold() == name.casefold()), None)


def absence_of(host: str, nearby: Iterable[NearbyNonMemberReport]) -> str:
    """Say why a host is absent, without a full stop, for a list of problems."""
    return str(named(nearby, host) or f"the host {host} is absent").removesuffix(".")
