"""Cheap requests for programs that poll. The replies show when to ask for details."""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from msnet.control import replies
from msnet.control.request import handles
from msnet.control.requests.status import AwaitMidiActivityRequest, PollChangeMarkerRequest
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.model.activity import Counts, active
from msnet.network.driver import NetworkDriver
from msnet.network.missed_cues import MissedCueReporter
from msnet.network.remote_requests import REPLY_TIMEOUT_SECONDS
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.show.history.keeper import HistoryKeeper
from msnet.show.store.replica import ShowReplica
from msnet.state.absent_hosts import AbsentHostTracker
from msnet.state.state_file import NodeStateFile

_SAMPLE_SECONDS = 0.2
_MAX_SAMPLES = int(0.7 * REPLY_TIMEOUT_SECONDS / _SAMPLE_SECONDS)


@dataclass(eq=False)
class ActivityRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    drivers: DriverManager
    midi: SystemMidiDriver
    network: NetworkDriver
    absent_hosts: AbsentHostTracker
    started_at: int
    change_markers: list[Callable[[], Hashable]]
    replica: ShowReplica
    history: HistoryKeeper
    missed_cues: MissedCueReporter

    @handles(PollChangeMarkerRequest)
    async def read_revision(self, _: PollChangeMarkerRequest) -> replies.StudioChangeMarker:
        host, state, now = self.network.host, self.store.state, self.studio.timeline.now()
        runs = [peer.run for peer, _ in host.members.values()]
        revision = hash((self.started_at, self.studio.router.patch_version, *runs))
        silent = [name for name, (peer, _) in host.members.items() if peer.is_silent(now)]
        absent = *state.absent_hosts, len(self.absent_hosts.clients)
        mark = hash((*absent, *(read() for read in self.change_markers)))
        show, history = hash(self.replica.show.digest), hash((self.started_at, self.history.news))
        return replies.StudioChangeMarker(revision, state.known_hosts, silent, mark, show, history)

    @handles(AwaitMidiActivityRequest)
    async def await_activity(self, request: AwaitMidiActivityRequest) -> replies.HostMidiActivity:
        counts = counts_of(self.studio)
        for _ in range(_MAX_SAMPLES):
            await asyncio.sleep(_SAMPLE_SECONDS)
            earlier, counts = counts, counts_of(self.studio)
            (sending, receiving), health = active(earlier, counts), self._health_hash()
            if (mark := hash((*sending, None, *receiving, health))) != request.seen:
                break
        return replies.HostMidiActivity(sending, receiving, health, mark)

    def _health_hash(self) -> int:
        host, now = self.network.host, self.studio.timeline.now()
        links = [
            (name, each.events_late, each.events_dropped, bool(each.packets_received))
            for name, each in host.counters.items()
        ]
        paths = [
            (name, path.network, path.is_up(now))
            for name, (peer, _) in host.members.items()
            for path in peer.paths.all
        ]
        bridges = [
            (name, each.problem, *(each.admittable or ()))
            for name, each in self.drivers.describe_bridges().items()
        ]
        dropped, midi = sum(self.studio.kernel.context.dropped.values()), str(self.midi.error)
        stores, cues = (self.store.problem, self.replica.problem), self.missed_cues.recently_lost()
        return hash((self.started_at, *links, *paths, *bridges, dropped, midi, *stores, *cues))


def counts_of(studio: StudioRequestDispatcher) -> Counts:
    clients = studio.kernel.clients.values()
    return {each.address: (each.events_sent, each.input.events_received) for each in clients}
