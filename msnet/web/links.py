"""How each link fares just now: from the hosts' running totals."""

from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterator

from msgspec import Struct

from msnet.control.replies import NodeStats

LATELY_SECONDS = 10


class LinkQuality(Struct):
    source: str
    destination: str
    is_up: bool
    round_trip_us: int | None
    margin_us: int | None
    lost: int  # these three count only lately
    late: int
    dropped: int
    paths_down: list[str]


class LinkQualityTracker:
    def __init__(self) -> None:
        self.stats: dict[str, NodeStats] = {}  # the latest of each host
        self._totals = defaultdict[str, deque[tuple[float, Counter[tuple[str, str]]]]](deque)

    def note(self, stats: NodeStats, now: float) -> None:
        earlier = self.stats.get(stats.name, stats)
        self.stats[stats.name], totals = stats, self._totals[stats.name]
        if stats.uptime_s < earlier.uptime_s:
            totals.clear()
        latest = Counter(dict(_totals_of(stats)))
        if totals and totals[-1][0] < now - LATELY_SECONDS:  # a loss is no news, so it may be old
            for name in stats.peers:
                totals[-1][1][name, "lost"] = latest[name, "lost"]
        totals.append((now, latest))

    def age(self, hosts: Collection[str], now: float) -> None:
        """Keeps only these hosts, and of their totals from before lately only the last."""
        for name in self.stats.keys() - hosts:
            del self.stats[name], self._totals[name]
        for totals in self._totals.values():
            while len(totals) > 1 and totals[1][0] < now - LATELY_SECONDS:
                totals.popleft()

    def dropped_lately(self, host: str) -> int:
        """By the host itself, and not on a link."""
        return self._lately(host)["", "dropped"]

    def links(self, own: str, gone: set[str]) -> list[LinkQuality]:
        """Ours, and any other that has carried music."""
        found = []
        for host, stats in sorted(self.stats.items()):
            lately = self._lately(host)
            for name, peer in sorted(stats.peers.items()):
                is_of_note = host == own or (peer.packets_received and peer.present)
                if is_of_note and (peer.present or name in gone):
                    margin = peer.margin_us if isinstance(peer.margin_us, int) else None
                    down = [path.interface for path in peer.paths if not path.up]
                    link = LinkQuality(
                        source=name, destination=host, is_up=peer.present,
                        round_trip_us=peer.round_trip_us or None, margin_us=margin,
                        lost=lately[name, "lost"], late=lately[name, "late"],
                        dropped=lately[name, "dropped"],
                        paths_down=down if len(down) < len(peer.paths) else [],
                    )  # fmt: skip
                    found.append(link)
        return found

    def _lately(self, host: str) -> Counter[tuple[str, str]]:
        totals = self._totals[host]
        return totals[-1][1] - totals[0][1]


def _totals_of(stats: NodeStats) -> Iterator[tuple[tuple[str, str], int]]:
    yield ("", "dropped"), sum(stats.events_dropped.values())
    for name, peer in stats.peers.items():
        yield (name, "lost"), peer.packets_lost
        yield (name, "late"), peer.events_late
        yield (name, "dropped"), peer.events_dropped
