"""The recent quality of each link, computed from the hosts' running totals."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterator

from msgspec import Struct

from msnet.control.replies import NodeStats

RECENT_SECONDS = 10


class LinkQuality(Struct):
    source: str
    destination: str
    is_up: bool
    round_trip_us: int | None
    margin_us: int | None
    lost: int  # these three count the last RECENT_SECONDS
    late: int
    dropped: int
    paths_down: list[str]


class LinkQualityTracker:
    def __init__(self) -> None:
        self.stats: dict[str, NodeStats] = {}  # the latest of each host
        self._totals = defaultdict[str, deque[tuple[float, Counter[tuple[str, str]]]]](deque)

    def update(self, stats: NodeStats, now: float) -> None:
        earlier = self.stats.get(stats.name, stats)
        self.stats[stats.name], totals = stats, self._totals[stats.name]
        if stats.uptime_s < earlier.uptime_s:
            totals.clear()
        latest = Counter(dict(_totals_of(stats)))
        if totals and totals[-1][0] < now - RECENT_SECONDS:  # losses wake no watcher: may be old
            for name in stats.peers:
                totals[-1][1][name, "lost"] = latest[name, "lost"]
        totals.append((now, latest))

    def prune(self, hosts: Collection[str], now: float) -> None:
        """Keep only these hosts, and only the last of their totals older than RECENT_SECONDS."""
        for name in self.stats.keys() - hosts:
            del self.stats[name], self._totals[name]
        for totals in self._totals.values():
            while len(totals) > 1 and totals[1][0] < now - RECENT_SECONDS:
                totals.popleft()

    def recent_drops(self, host: str) -> int:
        """Count the events that the host itself has dropped, not those dropped on a link."""
        return self._recent(host)["", "dropped"]

    def links(self, own: str, gone: set[str]) -> list[LinkQuality]:
        """Return this host's links, and any other that has carried MIDI."""
        found = []
        for host, stats in sorted(self.stats.items()):
            recent = self._recent(host)
            for name, peer in sorted(stats.peers.items()):
                is_shown = host == own or (peer.packets_received and peer.present)
                if is_shown and (peer.present or name in gone):
                    margin = peer.margin_us if isinstance(peer.margin_us, int) else None
                    down = [path.interface for path in peer.paths if not path.up]
                    link = LinkQuality(
                        source=name, destination=host, is_up=peer.present,
                        round_trip_us=peer.round_trip_us or None, margin_us=margin,
                        lost=recent[name, "lost"], late=recent[name, "late"],
                        dropped=recent[name, "dropped"],
                        paths_down=down if len(down) < len(peer.paths) else [],
                    )  # fmt: skip
                    found.append(link)
        return found

    def _recent(self, host: str) -> Counter[tuple[str, str]]:
        totals = self._totals[host]
        return totals[-1][1] - totals[0][1]


def _totals_of(stats: NodeStats) -> Iterator[tuple[tuple[str, str], int]]:
    yield ("", "dropped"), sum(stats.events_dropped.values())
    for name, peer in stats.peers.items():
        yield (name, "lost"), peer.packets_lost
        yield (name, "late"), peer.events_late
        yield (name, "dropped"), peer.events_dropped
