"""How this host's side of the studio compares with the hosts that it meets or misses."""

from cachetools import FIFOCache

from msnet.model.change import Change
from msnet.network.driver import NetworkDriver
from msnet.routing.router import RouteManager
from msnet.show.model.versions import EditAuthor
from msnet.show.store.requests import NetworkPartitionInfo
from msnet_protocol.lan.discovery.members import MAX_HOSTS
from msnet_protocol.units import MS, SECOND

# A host that had run for less when it met the others was playing nothing that they could disturb.
STARTING_TIME = 1500 * MS
SAME_START = 100 * MS  # two hosts measure the difference a little differently


def outweighs(ours: NetworkPartitionInfo, theirs: NetworkPartitionInfo) -> bool:
    """Return whether our side wins: by hosts, then uptime, then names. Only one side can."""
    if len(ours.hosts) != len(theirs.hosts):
        return len(ours.hosts) > len(theirs.hosts)
    if abs(ours.uptime_us - theirs.uptime_us) > SAME_START:
        return ours.uptime_us > theirs.uptime_us
    return sorted(ours.hosts) < sorted(theirs.hosts)


class NetworkSplitTracker:
    def __init__(self, router: RouteManager, network: NetworkDriver) -> None:
        self._router = router
        self._host = network.host
        self._members = network.host.members
        self._last_starts = FIFOCache[str, int](MAX_HOSTS)  # also of hosts that have gone
        router.change_listeners.append(self._follow)

    @property
    def present(self) -> list[str]:
        return [h for h in self._router.graph.directories if h in self._members or self._is_own(h)]

    def started_at(self, host: str) -> int:
        return self._host.started_at if self._is_own(host) else self._members[host].peer.started_at

    def met_at(self, host: str) -> int:
        return self._host.started_at if self._is_own(host) else self._members[host].peer.met_at

    def author(self) -> EditAuthor:
        now = self._router.timeline.now()
        here = [
            h for h in self.present if self._is_own(h) or not self._members[h].peer.is_silent(now)
        ]
        oldest = min(map(self.started_at, here))
        absent = [date for host, date in self._last_starts.items() if host not in here]
        is_senior = bool(absent) and oldest < min(absent)
        return EditAuthor(self._router.host, (len(here), is_senior, (now - oldest) // SECOND))

    def before_meeting(self, other: str) -> NetworkPartitionInfo:
        """Return our side as it was when we met the host `other`."""
        now = self._router.timeline.now()
        by = (self.met_at(other) if other in self._members else now) - STARTING_TIME
        hosts = [host for host in self.present if self.met_at(host) <= by]
        return NetworkPartitionInfo(hosts, now - min(map(self.started_at, hosts), default=now))

    def _is_own(self, host: str) -> bool:
        return host == self._router.host

    def _follow(self, changes: list[Change]) -> None:
        for change in changes:
            if change.what == "host" and change.name in self._members:
                self._last_starts[change.name] = self.started_at(change.name)
