"""Components that map each event on its own. Their function is a table, so they can be fused."""

import copy
from collections.abc import Collection

import msgspec

from msnet.components.component import Component
from msnet.components.mapping import EventMappingTables, LazyEventMapping
from msnet.components.running_mapping import LiveEventMapper
from msnet_protocol.midi.event import Event


class MappingComponent(Component):
    _keeps_old_scene_settings = True

    def mapping(self) -> EventMappingTables | LazyEventMapping:
        raise NotImplementedError

    def start(self) -> None:
        self._mapping = self._current_mapping()
        self._runner = LiveEventMapper(self._mapping, self.send, self._client.timeline)

    def receive(self, event: Event) -> None:
        if self._runner.mapping is not self._mapping:  # the last event was of another scene
            self._runner.change(self._mapping, self.now())
        self._runner.receive(event)

    def _settings_changed(self, keys: Collection[str]) -> None:
        if keys:
            self._mapping = self._current_mapping()
            self._runner.change(self._mapping, self.now())

    def _current_mapping(self) -> EventMappingTables | LazyEventMapping:
        # A formula is evaluated lazily, so it needs a copy of the current settings.
        return copy.copy(self).mapping()

    def _handle_source_gone(self, is_cut: bool) -> None:
        self._runner.handle_source_gone(self._client.input.held_by_all(), is_cut, self.now())

    def _description(self) -> bytes:
        return msgspec.json.encode(self.mapping().tabulated())
