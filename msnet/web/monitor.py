"""A page's MIDI monitor. It reconnects when the client, or the node, comes back."""

from collections import deque

from msgspec import Struct

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.control import frames
from msnet.control.requests.clients import ListenOnlyToRequest, OpenClientRequest
from msnet.errors import MsnetError
from msnet.model.describe import EventTextFormatter
from msnet.system.home import ConfigAndStatePaths
from msnet.web.model import WebStudioStateCache
from msnet_protocol.midi.event import Event

MAX_EVENTS = 100  # in one refresh; nobody reads faster


class MidiMonitorLines(Struct):
    address: str
    skipped: int
    lines: list[str]


class WebMidiMonitor:
    def __init__(self, model: WebStudioStateCache) -> None:
        self.wanted: str | None = None
        self._model = model
        self._address: str | None = None  # that it listens to
        self._client = 0
        self._node: AsyncNodeSocket | None = None
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._count = 0
        self._describer = EventTextFormatter()

    async def follow(self) -> None:
        address = self.wanted if self.wanted in self._model.present else None
        if address == self._address and (self._node or not address):
            return
        self._address = None
        self.take_lines()
        try:
            if node := self._node or (await self._open() if address else None):
                await node.ask(ListenOnlyToRequest(self._client, address))
        except MsnetError:
            self.close()
        else:
            self._address = address

    def take_lines(self) -> MidiMonitorLines | None:
        lines = [self._describer.describe(event) for event in self._events]
        skipped, self._count = self._count - len(lines), 0
        self._events.clear()
        return MidiMonitorLines(self._address, skipped, lines) if self._address and lines else None

    def close(self) -> None:
        node, self._node, self._address = self._node, None, None
        if node:
            node.close()

    async def _open(self) -> AsyncNodeSocket:
        """Open the client. It stays between picks, since every host must learn of a new one."""

        def on_message(message: frames.Message | None) -> None:
            if self._node is node and self._address and isinstance(message, frames.EventsFrame):
                self._events += message.events
                self._count += len(message.events)
            elif self._node is node and message is None:
                self._node = None

        node = self._node = await AsyncNodeSocket.open(
            ConfigAndStatePaths(), self._model.node_name, on_message
        )
        self._client = (await node.ask(OpenClientRequest("patchbay", "tool", is_hidden=True))).id
        return node
