"""Whole nodes on a fake link, in virtual time. The judge is a model synth behind each device."""

from pathlib import Path

from msnet import MS, Event
from msnet.control.requests.components import ComponentSettingsRequest, StartComponentRequest
from msnet.control.requests.patching import ConnectRequest, DisconnectRequest
from msnet.control.requests.status import ListStudioRequest
from msnet.drivers.device import DeviceTraits
from msnet.model.filter import EventFilter
from msnet.model.history import ChangeLabel
from msnet.show.failover.requests import AddSpareSourceRequest, ListSpareSourcesRequest
from msnet.show.history.requests import ListHistoryRequest, UndoRequest
from msnet.show.model.records import SceneEntryMessage, SceneTrigger, SpareSourceAssignment
from msnet.show.scenes.requests import (
    AddPartRequest,
    GoToSceneRequest,
    ListScenesRequest,
    SaveSceneRequest,
    SaveSetListRequest,
    SetSceneTriggerRequest,
    UseSetListRequest,
)
from msnet.studio import document, opening, saving
from msnet.testing.network import VirtualNetwork, VirtualNode, VirtualNodeSocket
from tests.rig.synth import Synth


class Instrument(Synth):
    """A device with keys and a voice. It outlives the node that it is plugged into."""

    def __init__(self, host, name, thru_after=None):
        super().__init__()
        self.traits = DeviceTraits()
        self.host, self.name, self.thru_after = host, name, thru_after
        self.slot, self.dates, self.on_hear = None, [], lambda raw: None

    @property
    def address(self):
        return self.slot.client.address

    @property
    def hex(self):
        return ", ".join(raw.hex(" ") for raw in self.heard)

    def take(self):
        """What it has heard since it was last asked."""
        heard = self.hex
        self.heard.clear()
        self.dates.clear()
        return heard

    def play(self, message, wait=0):
        raw = bytes.fromhex(message.replace(",", "")) if isinstance(message, str) else message
        self._say(raw)
        if wait:
            self.host.studio.run(wait)

    def plug(self):
        node = self.host.node
        self.slot = self.host.loop.enter(
            node.drivers.plug, self.name, "device", self._hear, self.traits
        )

    def unplug(self):
        self.host.instruments.remove(self)
        self.host.loop.enter(self.slot.close, False)

    def _say(self, raw):
        self.host.loop.enter(self.slot.feed, raw)

    def _hear(self, event):
        world = self.host.studio.world
        self.hear(event.raw)
        self.dates.append(world.now)
        self.on_hear(event.raw)
        if self.thru_after is not None:
            world.at(world.now + self.thru_after, self._say, event.raw)


class VirtualHost(VirtualNode):
    def __init__(self, studio, name, wall_clock_error=0, **config):
        super().__init__(studio, name, **config)
        self.wall_clock_error = wall_clock_error

    def computer(self):
        found = super().computer()
        return found._replace(time_of_day=lambda: found.time_of_day() + self.wall_clock_error)

    def connect(
        self,
        source,
        destination,
        delay_ms=0,
        allow_feedback=False,
        profile="",
        always=False,
        reliable=False,
        settings=False,
        **passing,
    ):
        passing = EventFilter.of(**passing)
        delay = delay_ms if delay_ms == "network" else delay_ms * MS
        return self.ask(
            ConnectRequest(
                source,
                destination,
                passing,
                delay,
                allow_feedback,
                profile=profile,
                always=always,
                reliable=reliable,
                settings=settings,
            )
        )

    def disconnect(self, source, destination):
        self.ask(DisconnectRequest(source, destination))

    def component(self, component, address, **state):
        return self.ask(StartComponentRequest(component, address, state))

    def settings(self, address, **changes):
        return self.ask(ComponentSettingsRequest(address, changes))

    def save(self, name, *sends, part="", note=None, calls=None):
        """Each of `sends` is an address and a message in hex."""
        entry = [SceneEntryMessage(address, bytes.fromhex(message)) for address, message in sends]
        return self.ask(SaveSceneRequest(name, entry or None, part, note, calls or {}))

    def go(self, scene, part=""):
        return self.ask(GoToSceneRequest(scene, part))

    def scenes(self, part=""):
        """The current one has a star."""
        found = self.ask(ListScenesRequest(part))
        return [each.name + "*" * (each.name == found.current) for each in found.scenes]

    def add_part(self, name, *members):
        return self.ask(AddPartRequest(name, list(members)))

    def use_set_list(self, name, *scenes):
        self.ask(SaveSetListRequest(name, list(scenes)))
        self.ask(UseSetListRequest(name))

    def trigger(self, address, **messages):
        return self.ask(SetSceneTriggerRequest(SceneTrigger(address, **messages)))

    def spare(self, spare, main, silence_ms=None):
        return self.ask(
            AddSpareSourceRequest(
                SpareSourceAssignment(spare, main, silence_ms and silence_ms * MS)
            )
        )

    def playing(self):
        return [each.playing for each in self.ask(ListSpareSourcesRequest())]

    def history(self):
        """The sentences, newest first. One that is undone has a star."""
        return [e.what + "*" * e.undone for e in self.ask(ListHistoryRequest()).entries]

    def undo(self, id=None):
        return self.ask(UndoRequest(id)).entry

    def redo(self, id=None):
        return self.ask(UndoRequest(id, is_redo=True)).entry

    def document(self):
        """What `studio save` would write. Only the host called "gone" may be absent."""
        saved, problems = saving.save(VirtualNodeSocket(self))
        assert [each for each in problems if "gone" not in each] == []
        return document.encode(saved).decode()

    def open_document(self, text, replaces=True):
        node = VirtualNodeSocket(self, ChangeLabel().titled("opened a file"))
        saved = document.decode(text.encode(), Path("a file"))
        return opening.open_studio(node, saved, {}, True, replaces)

    def patch(self):
        return [f"{c.source} -> {c.destination}" for c in self.connections()]

    def connections(self):
        return self.ask(ListStudioRequest(with_hidden=True)).connections

    def cut(self):
        return [f"{c.source} -> {c.destination}" for c in self.connections() if c.cut]

    def open(self, name, receive=lambda event: None, **options):
        """A program's client, without the socket."""
        return self.loop.enter(lambda: self.node.router.open(name, "program", receive, **options))

    def send(self, client, message, after=0):
        event = Event(bytes.fromhex(message), self.node.timeline.now() + after)
        self.loop.enter(client.send, event)


class VirtualStudio(VirtualNetwork):
    def start(self, names, **config):
        started = [VirtualHost(self, name, **config).start() for name in names]
        self.hosts |= {host.name: host for host in started}
        self.meet()
        return started

    def plug(self, address, kind=Instrument, **traits):
        host, _, name = address.partition(":")
        self.hosts[host].instruments.append(instrument := kind(self.hosts[host], name, **traits))
        instrument.plug()
        self.run(20 * MS)
        return instrument

    def patched(self, destination="b:synth", **options):
        """A keyboard, a:keys, connected to a synth."""
        keys, synth = self.plug("a:keys"), self.plug(destination)
        self.hosts["a"].connect("a:keys", destination, **options)
        return keys, synth

    def part(self, *pairs):
        """Each pair of hosts no longer hears each other. With none, all do again."""
        apart = {frozenset(pair) for pair in pairs}
        self.switch.passes = lambda datagram, *ends: frozenset(ends) not in apart
