"""The 256 logical ports, each mapped to any number of slots, in either direction.

While the map is not empty, the client `ports` stands for all of it: what it receives on a port
leaves through that port's slots, and what a slot brings in it sends on that slot's ports.
"""

from collections import defaultdict

from msnet.drivers.slot import Slot
from msnet.kernel.client import Client
from msnet.kernel.kernel import Kernel
from msnet.node.store import PortMapping
from msnet_protocol.midi.event import Event

NAME = "ports"


class PortMap:
    def __init__(self, kernel: Kernel, slots: dict[str, Slot]) -> None:
        self.mapped_slots: set[str] = set()
        self._kernel = kernel
        self._slots = slots
        self._client: Client | None = None
        self._inputs: dict[str, list[int]] = {}
        self._outputs: dict[int, list[str]] = {}

    def set(self, mappings: list[PortMapping]) -> None:
        if self._client:  # notes must be released through the map that played them
            self._client.silence()
            self._client.outlet.close()
        self._inputs, self._outputs = defaultdict(list), defaultdict(list)
        for mapping in mappings:
            if mapping.is_input:
                self._inputs[mapping.slot].append(mapping.port)
            else:
                self._outputs[mapping.port].append(mapping.slot)
        self.mapped_slots = {mapping.slot for mapping in mappings}
        if mappings and not self._client:
            self._client = self._kernel.open(self._kernel.free_path(NAME), "map", self._write)
        elif self._client and not mappings:
            self._client.close()
            self._client = None
        self._kernel.update()

    def note_input(self, slot: str, event: Event) -> None:
        if self._client:
            for port in self._inputs.get(slot, ()):
                self._client.send(Event(event.raw, event.date, port))

    def note_unplugged(self, slot: str) -> None:
        if self._client and slot in self._inputs:
            self._client.outlet.close()

    def _write(self, event: Event) -> None:
        origin = (self._kernel.host, self._client.id if self._client else 0)
        for name in self._outputs.get(event.port, ()):
            if name in self._slots:
                self._slots[name].client.inlet(origin).deliver(event)
