"""Components that map each event on its own. Their function is a table, so they can be fused."""

import msgspec

from msnet.components.component import Component
from msnet.components.mapping import Mapping
from msnet.components.stage import Stage
from msnet_protocol.midi.event import Event


class Mapper(Component):
    def mapping(self) -> Mapping:
        raise NotImplementedError

    def start(self) -> None:
        self._stage = Stage(self.mapping(), self.send, self.now())

    def changed(self, key: str) -> None:
        self._stage.change(self.mapping(), self.now())

    def receive(self, event: Event) -> None:
        self._stage.receive(event)

    def _let_go(self, is_cut: bool) -> None:
        self._stage.let_go(self._client.input.held_by_all(), is_cut, self.now())

    def _description(self) -> bytes:
        return msgspec.json.encode(self.mapping())
