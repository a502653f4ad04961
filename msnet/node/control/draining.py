"""Requests that wait until the devices have taken all that a client sent."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from msnet.control.replies import DeviceOutputProgress, DrainOutputReply
from msnet.control.request import handles
from msnet.control.requests.clients import DrainOutputRequest
from msnet.control.requests.status import ReadOutputProgressRequest
from msnet.drivers.manager import DriverManager
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.model.directory import DeviceProblem, Endpoint
from msnet.network.driver import NetworkDriver
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.node.control.attached_program import LocalProgramConnection
from msnet_protocol.lan.notices import DeliveryOutcome
from msnet_protocol.units import SECOND

_FIRST_POLL_SECONDS, _MAX_POLL_SECONDS = 0.002, 0.05

Outputs = dict[Endpoint, DeviceOutputProgress]


class _DeliveryWaitTask:
    def __init__(
        self, studio: StudioRequestDispatcher, network: NetworkDriver, source: KernelClient
    ) -> None:
        self.bytes_left = 0
        self._studio, self._network = studio, network
        self._troubles: list[DeviceProblem] = []
        self.task = asyncio.create_task(self._run(source))

    async def _run(self, source: KernelClient) -> DrainOutputReply:
        studio = self._studio
        await self._wait_for_the_network(source)
        failures = {
            str(key): n for key, n in source.outcomes.items() if key != DeliveryOutcome.DELIVERED
        }
        outputs = {} if failures else await self._wait_for_the_devices(source)
        source.drained_at = studio.timeline.now()
        troubles = self._troubles + [each.trouble for each in outputs.values() if each.trouble]
        overrun = [each.address for each in outputs.values() if each.has_dropped]
        return DrainOutputReply(failures, self._left_early(source, outputs), overrun, troubles)

    def _left_early(self, source: KernelClient, outputs: Outputs) -> list[str]:
        """Return the destinations that left before they had everything.

        A program may leave on the last message. A device may be back, and have missed some.
        """
        lost, source.routes.endings.lost = source.routes.endings.lost, {}
        served = {
            key: output.address
            for key, output in outputs.items()
            if not output.has_dropped and not lost.get(key)
        }
        ends = [
            end for start, end in self._studio.router.taps_of(source) if start == source.address
        ]
        absent = [end for end in ends if not self._studio.graph.is_present(end)]
        absent += [output.address for output in outputs.values() if output.has_left]
        gone = [address for address in dict.fromkeys(absent) if address not in served.values()]
        return gone or (ends if lost.keys() - served.keys() else [])

    async def _wait_for_the_network(self, source: KernelClient) -> None:
        network, now = self._network, self._studio.timeline.now
        while source.is_open and (
            source.pending_bytes
            or source.routes.last_arrival >= now()
            or network.is_busy_with(source.id)
        ):
            await asyncio.sleep(0.005)
        await asyncio.sleep(source.routes.network_delay / SECOND + 0.002)

    async def _wait_for_the_devices(self, source: KernelClient) -> Outputs:
        """Wait until the outputs have taken what they hold now, ignoring what comes later."""
        outputs, interval = await self._read_outputs(source), _FIRST_POLL_SECONDS
        goals = {key: output.accepted_bytes for key, output in outputs.items()}
        while source.is_open:
            remaining = {
                key: left
                for key, output in outputs.items()
                if not output.trouble and (left := goals.get(key, 0) - output.taken_bytes) > 0
            }
            self.bytes_left = max(remaining.values(), default=0)
            if not remaining:
                break
            await asyncio.sleep(interval)
            earlier, outputs = outputs, await self._read_outputs(source)
            for key in remaining.keys() - outputs.keys():
                cause = f"{earlier[key].address} went away before the end"
                self._troubles.append(DeviceProblem(cause, "Check `msnet list`, and try again."))
            interval = min(2 * interval, _MAX_POLL_SECONDS)
        return outputs

    async def _read_outputs(self, source: KernelClient) -> Outputs:
        studio, ids = self._studio, defaultdict(list)
        for host, client_id in {*source.routes.played_to, *source.routes.endings.lost}:
            ids[host].append(client_id)
        age = studio.timeline.now() - source.drained_at
        outputs: Outputs = {}
        answers = await studio.ask_all(
            {host: ReadOutputProgressRequest(ids[host], age) for host in ids}
        )
        for host, answer in answers.items():
            if isinstance(answer, MsnetError):
                cause = f"{host} does not say whether all has arrived"
                self._troubles.append(DeviceProblem(cause, "Check `msnet doctor`, and send again."))
            else:
                outputs |= {(host, output.client): output for output in answer}
        return outputs


# Unfinished waits, which the client's next request resumes
_drains: WeakKeyDictionary[KernelClient, _DeliveryWaitTask] = WeakKeyDictionary()


@dataclass(eq=False)
class DrainRequestHandlers:
    studio: StudioRequestDispatcher
    drivers: DriverManager
    network: NetworkDriver

    @handles(DrainOutputRequest)
    async def drain(
        self, program: LocalProgramConnection, request: DrainOutputRequest
    ) -> DrainOutputReply:
        source = program.client(request.client)
        running = _drains.pop(source, None) or _DeliveryWaitTask(self.studio, self.network, source)
        timeout = None if request.patience_us is None else request.patience_us / SECOND
        await asyncio.wait([running.task], timeout=timeout)
        if running.task.done():
            return running.task.result()
        _drains[source] = running
        return DrainOutputReply({}, [], bytes_left=running.bytes_left)

    @handles(ReadOutputProgressRequest)
    async def read_outputs(self, request: ReadOutputProgressRequest) -> list[DeviceOutputProgress]:
        delivered = asyncio.Event()  # all that is due by now
        self.studio.timeline.at(self.studio.timeline.now(), asyncio.Event.set, delivered)
        await delivered.wait()
        since = self.studio.timeline.now() - request.within_us
        clients = list(filter(None, map(self.studio.kernel.find, request.clients)))
        if any(client.member.role == "map" for client in clients):
            clients += [slot.client for slot in self.drivers.port_map.written_since(since)]

        def state_of(client: KernelClient) -> DeviceOutputProgress:
            slot = self.drivers.slot_of(client)
            accepted, backlog = (
                (slot.output.accepted_bytes, slot.output.backlog()) if slot else (0, 0)
            )
            has_dropped, trouble = client.last_drop_at >= since, client.member.output_trouble
            taken, has_left = accepted - backlog, not client.is_open
            return DeviceOutputProgress(
                client.id, client.address, accepted, taken, has_dropped, trouble, has_left
            )

        return [state_of(client) for client in dict.fromkeys(clients)]
