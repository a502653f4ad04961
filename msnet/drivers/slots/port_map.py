"""The 256 logical ports, each mapped to any number of slots, in either direction.

While the map is not empty, the client `ports` stands for all of it: what it receives on a port
leaves through that port's slots, and what a slot brings in it sends on that slot's ports. Each
mapping holds its own notes, so that only they are released when it or its slot goes.
"""

from collections import defaultdict

from msnet.drivers.device import PortDirection
from msnet.drivers.slots.slot import DeviceClientAdapter
from msnet.kernel.client import KernelClient
from msnet.kernel.merger import DestinationMerger
from msnet.kernel.stages import StageRank
from msnet.model.directory import Endpoint
from msnet.model.state import PortMapping
from msnet.routing.router import RouteManager
from msnet_protocol.midi.event import Event

NAME = "ports"


class LogicalPortMap:
    def __init__(self, router: RouteManager, slots: dict[str, DeviceClientAdapter]) -> None:
        self._router = router
        self._slots = slots
        self._client: KernelClient | None = None
        self._from_slots = DestinationMerger(
            NAME, router.kernel.context, self._send, wants_bytes=False
        )
        self._mappings: list[PortMapping] = []
        self._written_at: dict[str, int] = {}  # of the slots that are present
        self._directions: dict[str, set[PortDirection]] = {}
        self._inputs: dict[str, list[int]] = {}
        self._outputs: dict[int, list[str]] = {}

    def change(self, mappings: list[PortMapping]) -> None:
        if mappings and not self._client:
            self._client = self._router.open(self._router.free_path(NAME), "map", self._write)
        kept = frozenset(mappings)
        for mapping in self._mappings:
            if mapping not in kept:
                self._cut(mapping)
        self._mappings, self._inputs, self._outputs = mappings, defaultdict(list), defaultdict(list)
        self._directions = defaultdict(set)
        for mapping in mappings:
            self._directions[mapping.slot].add(
                PortDirection.IN if mapping.is_input else PortDirection.OUT
            )
            if mapping.is_input:
                self._inputs[mapping.slot].append(mapping.port)
            else:
                self._outputs[mapping.port].append(mapping.slot)
        for slot in self._slots.values():
            self.add_slot(slot)
        if self._client and not mappings:
            self._client.close()
            self._client = None

    def add_slot(self, slot: DeviceClientAdapter) -> None:
        def forward_input(event: Event) -> None:
            for port in self._inputs.get(slot.name, ()):
                self._from_slots.input_from((slot.name, port)).deliver(
                    Event(event.raw, event.date, port)
                )

        stage = forward_input if slot.name in self._inputs else None
        slot.client.source_stages.set(self, StageRank.OBSERVER, stage)
        slot.client.on_cut = lambda: self._cut_inputs(slot.name)

    def directions_of(self, slot: str) -> set[PortDirection]:
        return self._directions.get(slot, set())

    def written_since(self, date: int) -> list[DeviceClientAdapter]:
        return [self._slots[name] for name, last in self._written_at.items() if last >= date]

    def remove_slot(self, slot: DeviceClientAdapter) -> None:
        if self._written_at.pop(slot.name, None) and self._client and slot.output.backlog():
            self._client.count_dropped("output_closed")
        self._cut_inputs(slot.name)

    def _cut_inputs(self, slot: str) -> None:
        for port in self._inputs.get(slot, ()):
            self._cut(PortMapping(port, slot, is_input=True))

    def silence(self) -> None:
        self._from_slots.silence()

    def _cut(self, mapping: PortMapping) -> None:
        now = self._router.timeline.now()
        if mapping.is_input:
            self._from_slots.end((mapping.slot, mapping.port), now, is_cut=True)
        elif slot := self._slots.get(mapping.slot):
            slot.client.input.end(_as_source(mapping.port), now, is_cut=True)

    def _send(self, event: Event) -> None:
        if self._client:
            self._client.send(event)

    def _write(self, event: Event) -> None:
        for name in self._outputs.get(event.port, ()):
            if name in self._slots:
                self._written_at[name] = self._router.timeline.now()
                self._slots[name].client.input.input_from(_as_source(event.port)).deliver(event)


def _as_source(port: int) -> Endpoint:
    return f":{NAME}", port  # no host has a colon in its name
