"""An instrument in a test: it plays into the studio, and keeps what it receives."""

from msnet.drivers.device import DeviceTraits
from msnet.model.message_text import parse_events
from msnet.testing.network import VirtualNode
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.held import HeldNotes, is_note


class Instrument:
    """A device of a test's studio, made by `Studio.instrument`."""

    def __init__(self, host: VirtualNode, name: str) -> None:
        self.address = f"{host.name}:{name}"
        self.component = ""  # the address of the one that `Studio.component` has started for it
        self.received: list[Event] = []  # each dated by the studio's `now` at its arrival
        self._host, self._name = host, name
        self._held = HeldNotes()

    @property
    def hex(self) -> list[str]:
        """What it has received, such as `["90 3c 40"]`."""
        return [event.raw.hex(" ") for event in self.received]

    @property
    def is_sounding(self) -> bool:
        """Whether it has had a note-on without its note-off."""
        return any(map(is_note, self._held.strikes))

    def play(self, *messages: Event | str) -> None:
        """Play now. A text is as for `msnet send`. What happens at once has happened on return."""
        for message in messages:
            for event in parse_events(message) if isinstance(message, str) else [message]:
                self._host.loop.enter(self._slot.emit, Event(event.raw, 0, event.port))
        self._host.studio.run(0)

    def plug(self) -> None:
        """Plug it in again."""
        plug = self._host.node.drivers.plug
        slot = self._host.loop.enter(plug, self._name, "device", self._receive, DeviceTraits())
        assert slot
        self._slot = slot
        if self not in self._host.instruments:
            self._host.instruments.append(self)

    def unplug(self) -> None:
        self._host.instruments.remove(self)
        self._host.loop.enter(self._slot.close, False)

    def _receive(self, event: Event) -> None:
        self.received.append(Event(event.raw, int(self._host.studio.world.now), event.port))
        self._held.follow(event.raw, event.port)
