"""How this host's side of the studio compares with the hosts that it meets or misses."""

from msnet.drivers.network import NetworkDriver
from msnet.model.change import Change
from msnet.model.show_versions import Author
from msnet.routing.router import Router
from msnet_protocol.lan.host import MAX_HOSTS
from msnet_protocol.units import MS, SECOND

# A host that had run for less when it met the others was playing nothing that they could disturb.
STARTING_TIME = 1500 * MS


class Sides:
    def __init__(self, router: Router, network: NetworkDriver) -> None:
        self._router = router
        self._members = network.host.members
        self._started_at = router.timeline.now()
        self._last_starts: dict[str, int] = {}  # also of hosts that have gone
        router.context_alarms.append(self._follow)

    @property
    def present(self) -> list[str]:
        return [h for h in self._router.graph.directories if h in self._members or self._is_own(h)]

    def started_at(self, host: str) -> int:
        return self._started_at if self._is_own(host) else self._members[host].peer.started_at

    def met_at(self, host: str) -> int:
        return self._started_at if self._is_own(host) else self._members[host].peer.met_at

    def author(self) -> Author:
        present = self.present
        oldest = min(map(self.started_at, present))
        absent = [date for host, date in self._last_starts.items() if host not in present]
        is_senior = bool(absent) and oldest < min(absent)
        weight = len(present), is_senior, (self._router.timeline.now() - oldest) // SECOND
        return Author(self._router.host, weight, tuple(sorted(present)))

    def outnumbers(self, others: tuple[str, ...]) -> bool:
        """Whether we were apart from those hosts, and playing, with more than they were."""
        met = [self.met_at(host) for host in self.present if host in others]
        meeting = min(met, default=self._router.timeline.now())
        ours = [h for h in self.present if h not in others and self.met_at(h) <= meeting]
        playing = [h for h in ours if meeting - self.started_at(h) >= STARTING_TIME]
        return bool(others) and self._router.host in playing and len(playing) > len(others)

    def _is_own(self, host: str) -> bool:
        return host == self._router.host

    def _follow(self, changes: list[Change]) -> None:
        for change in changes:
            if change.what == "host" and change.name in self._members:
                self._last_starts[change.name] = self.started_at(change.name)
                if len(self._last_starts) > MAX_HOSTS:
                    del self._last_starts[next(iter(self._last_starts))]
