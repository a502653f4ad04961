"""Waiting until the instruments themselves have taken all that a client sent."""

import asyncio
from collections import defaultdict
from weakref import WeakKeyDictionary

from msnet.control import requests
from msnet.control.replies import Drained, OutputState
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.model.directory import Endpoint, Trouble
from msnet.node.handlers.table import handles
from msnet.node.node import RunningNode
from msnet.node.program import AttachedProgram
from msnet_protocol.lan import wire
from msnet_protocol.lan.notices import Outcome
from msnet_protocol.units import SECOND

_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 0.002, 0.05


class _Drain:
    def __init__(self, node: RunningNode, source: KernelClient) -> None:
        self.bytes_left = 0
        self._node = node
        self._troubles: list[Trouble] = []
        self.task = asyncio.create_task(self._run(source))

    async def _run(self, source: KernelClient) -> Drained:
        node = self._node
        await self._wait_for_the_network(source)
        failures = {str(key): n for key, n in source.outcomes.items() if key != Outcome.DELIVERED}
        outputs = [] if failures else await self._wait_for_the_devices(source)
        source.drained_at = node.timeline.now()
        # What was unplugged may be back already, and has still missed its part.
        ends = [end for start, end in node.router.taps_of(source) if start == source.address]
        gone = [end for end in ends if not node.graph.is_present(end)]
        gone, source.outlet.has_lost_a_route = gone or ends * source.outlet.has_lost_a_route, False
        troubles = self._troubles + [output.trouble for output in outputs if output.trouble]
        overrun = [output.address for output in outputs if output.has_dropped]
        return Drained(failures, gone, overrun, troubles)

    async def _wait_for_the_network(self, source: KernelClient) -> None:
        network, now = self._node.network, self._node.timeline.now
        while source.is_open and (
            source.pending_bytes
            or source.outlet.last_arrival >= now()
            or network.is_busy_with(source.id)
        ):
            await asyncio.sleep(0.005)
        await asyncio.sleep(source.outlet.network_delay / SECOND + 0.002)

    async def _wait_for_the_devices(self, source: KernelClient) -> list[OutputState]:
        """Not for what others send them meanwhile."""
        outputs, rest = await self._read_outputs(source), _FIRST_REST_SECONDS
        goals = {key: output.accepted_bytes for key, output in outputs.items()}
        while source.is_open:
            lefts = {
                key: left
                for key, output in outputs.items()
                if not output.trouble and (left := goals.get(key, 0) - output.taken_bytes) > 0
            }
            self.bytes_left = max(lefts.values(), default=0)
            if not lefts:
                break
            await asyncio.sleep(rest)
            earlier, outputs = outputs, await self._read_outputs(source)
            for key in lefts.keys() - outputs.keys():
                cause = f"{earlier[key].address} went away before the end"
                self._troubles.append(Trouble(cause, "Check `msnet list`, and try again."))
            rest = min(2 * rest, _LONGEST_REST_SECONDS)
        return list(outputs.values())

    async def _read_outputs(self, source: KernelClient) -> dict[Endpoint, OutputState]:
        node, ids = self._node, defaultdict(list)
        for host, client_id in source.outlet.played_to:
            if host == node.name or node.network.host.can(host, wire.CAN_AMEND):  # older can't say
                ids[host].append(client_id)
        age = node.timeline.now() - source.drained_at
        outputs: dict[Endpoint, OutputState] = {}
        answers = await node.ask_all({host: requests.ReadOutputs(ids[host], age) for host in ids})
        for host, answer in answers.items():
            if isinstance(answer, MsnetError):
                cause = f"{host} does not say whether all has arrived"
                self._troubles.append(Trouble(cause, "Check `msnet doctor`, and send again."))
            else:
                outputs |= {(host, output.client): output for output in answer}
        return outputs


_drains: WeakKeyDictionary[KernelClient, _Drain] = WeakKeyDictionary()  # that are to be resumed


@handles(requests.Drain)
async def drain(node: RunningNode, program: AttachedProgram, request: requests.Drain) -> Drained:
    source = program.client(request.client)
    running = _drains.pop(source, None) or _Drain(node, source)
    patience = None if request.patience_us is None else request.patience_us / SECOND
    await asyncio.wait([running.task], timeout=patience)
    if running.task.done():
        return running.task.result()
    _drains[source] = running
    return Drained({}, [], bytes_left=running.bytes_left)


@handles(requests.ReadOutputs)
async def read_outputs(node: RunningNode, request: requests.ReadOutputs) -> list[OutputState]:
    delivered = asyncio.Event()  # all that is due by now
    node.timeline.at(node.timeline.now(), asyncio.Event.set, delivered)
    await delivered.wait()
    since = node.timeline.now() - request.within_us
    clients = list(filter(None, map(node.kernel.clients.get, request.clients)))
    if any(client.member.role == "map" for client in clients):
        clients += [slot.client for slot in node.drivers.port_map.written_since(since)]
    outputs = {slot.client: slot.output for slot in node.drivers.slots.values()}

    def state_of(client: KernelClient) -> OutputState:
        output = outputs.get(client)
        accepted, backlog = (output.accepted_bytes, output.backlog()) if output else (0, 0)
        has_dropped, trouble = client.last_drop_at >= since, client.member.output_trouble
        taken = accepted - backlog
        return OutputState(client.id, client.address, accepted, taken, has_dropped, trouble)

    return [state_of(client) for client in dict.fromkeys(clients)]
