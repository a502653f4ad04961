"""The table of member hosts: which run of a node holds each host name."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from cachetools import FIFOCache

from msnet_protocol.lan.discovery.nearby import NearbyNonMemberNode
from msnet_protocol.lan.discovery.paths import Address
from msnet_protocol.lan.discovery.peer import PeerSession
from msnet_protocol.lan.notices import HostLeftNotice, Notice
from msnet_protocol.lan.reliable.cues import ReliableCueSender
from msnet_protocol.lan.stream.link import HostLink
from msnet_protocol.units import MS, SECOND

MAX_HOSTS = 255  # besides this one
_NAME_CONFLICT_TIMEOUT = 600 * MS  # for a member to answer, or lose its name to a new run
_UNREACHABLE_AFTER = 1500 * MS
_VANISHED_LISTED_FOR = 600 * SECOND


class UnusableStudioNode(NamedTuple):
    """A node that belongs to the studio and cannot play in it."""

    reason: str
    address: str
    detail: str = ""


class MemberHostEntry(NamedTuple):
    """The run that holds a name, as last announced to the caller."""

    peer: PeerSession
    link: HostLink


class MemberHostTable:
    """The other hosts of the studio. A name, in any case, belongs to one run."""

    def __init__(self, own_name: str, cue_sender_of: Callable[[int], ReliableCueSender]) -> None:
        self.by_name: dict[str, MemberHostEntry] = {}
        self.by_run: dict[int, MemberHostEntry] = {}
        # Hosts that went without a BYE: their last address, and when.
        self.vanished = FIFOCache[str, tuple[Address, int]](MAX_HOSTS)
        self._own_name = own_name.casefold()
        self._cue_sender_of = cue_sender_of
        self._by_folded_name: dict[str, MemberHostEntry] = {}

    def holds_name(self, peer: PeerSession) -> bool:
        return peer.run in self.by_run and self.by_run[peer.run].peer is peer

    def update(self, peer: PeerSession, now: int) -> list[Notice]:
        """Admit or drop a peer whose session has changed, and return the resulting notices."""
        notices: list[Notice] = []
        folded = peer.name.casefold()
        member = self._by_folded_name.get(folded)
        if member and member.peer is peer and member.link is not peer.link:
            notices, member = self.remove(peer, now), None
        if peer.link and peer.is_ready and folded != self._own_name:
            if member and member.peer is not peer:
                if now - peer.met_at < _UNREACHABLE_AFTER:
                    is_restart = member.peer.address == peer.address
                    member.peer.demand_answer(now + (0 if is_restart else _NAME_CONFLICT_TIMEOUT))
            else:
                member = self.by_name[peer.name] = member or MemberHostEntry(peer, peer.link)
                self.by_run[peer.run] = self._by_folded_name[folded] = member
                self.vanished.pop(peer.name, None)
                notices += peer.directory.take_notices()
        if member and member.peer is peer:
            notices += peer.notices
            peer.notices.clear()
        else:
            del peer.notices[:-64]  # the rest wait until its directory has been fetched
        return notices

    def remove(self, peer: PeerSession, now: int) -> list[Notice]:
        link = self.by_run.pop(peer.run).link
        del self.by_name[peer.name], self._by_folded_name[peer.name.casefold()]
        peer.directory.forget()
        date, cues = max(now, link.last_date), self._cue_sender_of(peer.run).events
        left = HostLeftNotice(peer.name, date, peer.run, link.missed_states(peer.heard_at), cues)
        notices = [*peer.notices, left]
        peer.notices.clear()
        return notices

    def excluded(
        self,
        peers: Iterable[PeerSession],
        heard: list[NearbyNonMemberNode],
        show: Callable[[Address], str],
        now: int,
    ) -> list[UnusableStudioNode]:
        """List the nodes that should be members, and why each is not."""
        found = [
            UnusableStudioNode(n.reason, n.address) for n in heard if n.reason == "too_many_hosts"
        ]
        for peer in peers:
            is_recent = now - peer.heard_at < _UNREACHABLE_AFTER <= now - peer.met_at
            if is_recent and not self.holds_name(peer):
                reason = "same_name" if peer.is_ready else "unreachable"
                found.append(UnusableStudioNode(reason, show(peer.address), peer.name))
        listed = {*self.by_name, *(each.detail for each in found), *(each.name for each in heard)}
        for name, (address, date) in self.vanished.items():
            if name not in listed and now - date < _VANISHED_LISTED_FOR:
                found.append(UnusableStudioNode("unreachable", show(address), name))
        return found
