"""The measurements that `msnet doctor` asks a node to make."""

import asyncio
from dataclasses import dataclass

from msnet.components.host import ComponentManager
from msnet.control.replies import LinkDiagnostics, NodeDiagnosticsReply
from msnet.control.request import handles
from msnet.control.requests.status import CheckStorageWritableRequest, RunDiagnosticsRequest
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.log.studio_log import StudioActivityLogger
from msnet.model.percentiles import percentile
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.membership.key_watcher import StudioKeyWatcher
from msnet.show.store.replica import ShowReplica
from msnet.state.state_file import NodeStateFile
from msnet.state.stored_patch import PersistentPatchStore
from msnet.system.config import NodeConfig
from msnet_netdriver import interfaces
from msnet_protocol.units import MS, SECOND

_ROUNDS, _ROUND_TIME = 50, 50 * MS
_HELLO_OVERDUE = 2200 * MS  # two HELLOs, and less than the diagnostics take


@dataclass(eq=False)
class DiagnosticRequestHandlers:
    studio: StudioRequestDispatcher
    store: NodeStateFile
    stored_patch: PersistentPatchStore
    drivers: DriverManager
    midi: SystemMidiDriver
    components: ComponentManager
    network: NetworkDriver
    config: NodeConfig
    membership: StudioKeyWatcher | None
    studio_log: StudioActivityLogger
    replica: ShowReplica

    @handles(RunDiagnosticsRequest)
    async def run_diagnostics(self, _: RunDiagnosticsRequest) -> NodeDiagnosticsReply:
        host, transport = self.network.host, self.network.transport
        for address in transport.broadcast_addresses():
            host.send_hello(address)  # a host that answers only this is not reached by multicast
        timer_errors = await self._probe_and_time()
        stores = await self.studio.ask_all(
            dict.fromkeys(self.studio.graph.directories, CheckStorageWritableRequest())
        )
        if self.membership:
            await self.membership.refresh()
        now = self.studio.timeline.now()
        joined = self.membership and self.membership.in_force
        has_peers = self.config.peer or (joined and joined.peers)
        expects_multicast = self.config.transport == "udp" and not has_peers
        usable = [
            name for name in transport.describe()["interfaces"] if interfaces.is_running(name)
        ]
        return NodeDiagnosticsReply(
            [n for n in usable if self.config.interface or not interfaces.is_loopback_only([n])],
            is_deaf_to_itself=expects_multicast and now - host.heard_itself_at > _HELLO_OVERDUE,
            unheard_hosts=[
                name
                for name, member in host.members.items()
                if expects_multicast and now - member.peer.hello_heard_at > _HELLO_OVERDUE
            ],
            timer_error_us=percentile(timer_errors, 50),
            links={
                name: LinkDiagnostics(
                    percentile(peer.clock.recent_round_trips(_ROUNDS), 90) // 2,
                    link.sender().compensation.value,
                )
                for name, (peer, link) in host.members.items()
                if host.settings.profile.compensation and not host.settings.profile.follows_jitter
            },
            store_problems=[each for each in stores.values() if each and isinstance(each, str)],
            key_problem=self.membership.problem if self.membership else "",
            log_problem=self.studio_log.problem,
            left_out=[
                *(
                    f"the folder {f.path}: {why}"
                    for f, why in self.stored_patch.folders_left_out.items()
                ),
                *(
                    f"the connection {c}: {why}"
                    for c, why in self.stored_patch.connections_left_out.items()
                ),
                *(f"the component {path}: {why}" for path, why in self.components.dormant.items()),
            ],
            refused_directories=self.network.refused_directories,
            troubles=[
                *(t for member in self.studio.graph.members.values() for t in member.troubles),
                *self.drivers.problems.values(),
                *self.midi.left_out.values(),
            ],
        )

    async def _probe_and_time(self) -> list[int]:
        """Probe every peer for some rounds. Return how late the timer was in each."""
        timeline, errors = self.studio.timeline, []
        for _ in range(_ROUNDS):
            for member in self.network.host.members.values():
                member.peer.probe_soon()
            self.network.wake()
            date = timeline.now() + _ROUND_TIME // 2
            timeline.at(date, lambda due: errors.append(timeline.now() - due), date)
            await asyncio.sleep(_ROUND_TIME / SECOND)
        return errors

    @handles(CheckStorageWritableRequest)
    async def check_store(self, _: CheckStorageWritableRequest) -> str:
        try:
            await self.replica.store()
            await self.store.save()
        except MsnetError as error:
            return str(error)
        return ""
