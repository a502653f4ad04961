"""Whole nodes on a fake link, in virtual time. The judge is a model synth behind each device."""

from pathlib import Path

from msnet import MS, SECOND, Event, MsnetError
from msnet.control import frames
from msnet.control.requests.components import ComponentSettingsRequest, StartComponentRequest
from msnet.control.requests.patching import ConnectRequest, DisconnectRequest
from msnet.control.requests.status import ListStudioRequest
from msnet.drivers.device import DeviceTraits
from msnet.model.filter import EventFilter
from msnet.model.history import ChangeLabel
from msnet.node.node import RunningNode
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
from msnet.system.config import NodeConfig
from msnet_simulator.switch import SimulatedSwitch
from msnet_simulator.world import VirtualTimeScheduler
from tests.rig.synth import Synth
from tests.rig.virtual_computer import VirtualDisk, VirtualLoop, virtual_computer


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


class VirtualHost:
    def __init__(self, studio, name, wall_clock_error=0, **config):
        self.wall_clock_error = wall_clock_error
        self.studio, self.name, self.disk, self.instruments = studio, name, VirtualDisk(), []
        self.config = NodeConfig(name, **{"midi": "none"} | config)
        self.folder = studio.folder / name
        self.folder.mkdir(exist_ok=True)

    def start(self, has_rebooted=False):
        self.loop = VirtualLoop(self.studio.world)
        self.studio.loops.append(self.loop)
        computer = virtual_computer(
            self.loop, self.studio.switch, self.name, self.disk, self.folder, self.wall_clock_error
        )
        self.node = self.loop.enter(
            RunningNode, self.config, computer._replace(has_rebooted=has_rebooted)
        )
        self.wait(self.node.start())
        for instrument in self.instruments:
            instrument.plug()
        return self

    def stop(self):
        self.wait(self.node.stop())
        self.kill()

    def kill(self):
        self.loop.is_killed = True

    def begin(self, request, host=None, change=None):
        """As a program of this machine would ask it. Returns a task."""

        async def ask():
            call = frames.RequestFrame.of(0, request, host, change)
            return (await self.node.studio.answer(call, self)).unwrap(request)

        return self.loop.create_task(ask())

    def ask(self, request, host=None):
        return self.wait(self.begin(request, host))

    def wait(self, work):
        task = work if hasattr(work, "done") else self.loop.create_task(work)
        give_up_at = self.studio.world.now + 60 * SECOND
        self.studio.run(0)
        while not task.done():
            assert self.studio.world.now < give_up_at
            self.studio.run(MS)
        return task.result()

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


class VirtualNodeSocket:
    """Stands in for the socket of a command that makes many requests."""

    def __init__(self, host, change=None):
        self.host, self.change = host, change

    def ask(self, request, host=None):
        return self.host.wait(self.host.begin(request, host, self.change))

    def ask_all(self, requests):
        tasks = {key: self.host.begin(*each, self.change) for key, each in requests.items()}
        answers = {}
        for key, task in tasks.items():
            try:
                answers[key] = self.host.wait(task)
            except MsnetError as error:
                answers[key] = error
        return answers


class VirtualStudio:
    def __init__(self, folder, seed=0):
        self.folder, self.world, self.hosts, self.loops = folder, VirtualTimeScheduler(seed), {}, []
        self.switch = SimulatedSwitch(self.world)

    def start(self, names, **config):
        started = [VirtualHost(self, name, **config).start() for name in names]
        self.hosts |= {host.name: host for host in started}
        self.meet()
        return started

    def meet(self):
        running = [host for host in self.hosts.values() if not host.loop.is_killed]
        names, give_up_at = {host.name for host in running}, self.world.now + 30 * SECOND
        while any(host.node.graph.directories.keys() != names for host in running):
            assert self.world.now < give_up_at
            self.run(10 * MS)
        self.run(100 * MS)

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

    def run(self, duration):
        self.world.run(duration)

    def failures(self):
        return [failure for loop in self.loops for failure in loop.failures]
