"""Components that map each event on its own. Their function is a table, so they can be fused."""

import copy
from collections.abc import Collection

import msgspec

from msnet.components.component import Component
from msnet.components.mapping import EventMapping, MappingFormula
from msnet.components.running_mapping import RunningMapping
from msnet_protocol.midi.event import Event


class MappingComponent(Component):
    _looks_back = True

    def mapping(self) -> EventMapping | MappingFormula:
        raise NotImplementedError

    def start(self) -> None:
        self._mapping = self._mapping_of_now()
        self._stage = RunningMapping(self._mapping, self.send, self._client.timeline)

    def receive(self, event: Event) -> None:
        if self._stage.mapping is not self._mapping:  # the last event was of another scene
            self._stage.change(self._mapping, self.now())
        self._stage.receive(event)

    def _all_changed(self, keys: Collection[str]) -> None:
        if keys:
            self._mapping = self._mapping_of_now()
            self._stage.change(self._mapping, self.now())

    def _mapping_of_now(self) -> EventMapping | MappingFormula:
        """A formula is worked out later, when the settings may be others."""
        return copy.copy(self).mapping()

    def _let_go(self, is_cut: bool) -> None:
        self._stage.let_go(self._client.input.held_by_all(), is_cut, self.now())

    def _description(self) -> bytes:
        return msgspec.json.encode(self.mapping().tabulated())
