"""Protocol machines and kernels in virtual time."""

from msnet.kernel.kernel import Kernel
from msnet.kernel.timeline import Timeline
from msnet.model.address import host_of, path_of
from msnet.model.directory import Connection
from msnet_protocol.lan.notices import Arrived
from msnet_protocol.lan.settings import Settings
from msnet_protocol.lan.wire import SEALED, Kind, Route
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER, SECOND
from msnet_simulator.station import Station
from msnet_simulator.switch import Switch
from msnet_simulator.world import World

HOURS = 3600 * SECOND
ROUTE = Route(1, (1,))


def kind_of(datagram):
    return Kind(datagram[5] & ~SEALED)


def dump(size):
    return b"\xf0" + (b"\x7d" + bytes(range(127)) * (size // 127 + 1))[: size - 2] + b"\xf7"


class Player:
    """A station that keeps what it hears, with the world date at which each event sounds."""

    def __init__(self, lan, name, clock_offset, drift_ppm=0, address=None, **settings):
        self.name, self.lan = name, lan
        self.notices, self.heard, self.outcomes = [], [], []
        settings = Settings(name, **settings)
        self.station = Station(
            lan.world, lan.switch, settings, self._take, clock_offset, drift_ppm, address
        )
        self.host = self.station.host

    def _take(self, notice):
        self.notices.append(notice)
        if isinstance(notice, Arrived):
            for event in notice.events:
                date = max(self.station.world_date(event.date), self.lan.world.now)
                self.heard.append((date, event.raw))

    @property
    def messages(self):
        return [raw for _, raw in sorted(self.heard, key=lambda item: item[0])]

    def play(self, message, to="b", route=ROUTE, confirmed=False):
        raw = bytes.fromhex(message) if isinstance(message, str) else message
        on_outcome = self.outcomes.append if confirmed else None
        self.station.send(to, route, Event(raw, self.station.now, route.port), on_outcome)


class Lan:
    def __init__(self, seed=0, **link):
        self.world = World(seed)
        self.switch = Switch(self.world, passes=self._passes, **link)
        self.sent = []
        self.drops = lambda datagram, source, destination: False

    def _passes(self, datagram, source, destination):
        self.sent.append((source, datagram))
        return not self.drops(datagram, source, destination)

    def add(self, name, **options):
        options.setdefault("clock_offset", self.world.random.randrange(10 * HOURS))
        return Player(self, name, **options)

    def pair(self, **options):
        pair = self.add("a", **options), self.add("b", **options)
        self.run(3 * SECOND)
        self.sent.clear()
        return pair

    def run(self, duration):
        self.world.run(duration)

    def count(self, kind, source=None):
        return sum(kind_of(d) == kind and source in (None, s) for s, d in self.sent)

    def drop_nth(self, kind, *numbers):
        seen = 0

        def drops(datagram, source, destination):
            nonlocal seen
            seen += kind_of(datagram) == kind
            return kind_of(datagram) == kind and seen in numbers

        self.drops = drops

    def scale(self, player, count, step=10 * MS, to="b"):
        """Play distinct messages, and return each with its date."""
        played = []
        for index in range(count):
            raw = bytes([0xA0 | index >> 14 & 15, index >> 7 & 127, index & 127])
            played.append((self.world.now, raw))
            player.play(raw, to)
            self.run(step)
        return played


class VirtualAlarm:
    def __init__(self, world, ring):
        self.world, self.ring, self.date, self.rings = world, ring, NEVER, 0

    def set(self, date):
        self.date = date
        if date < NEVER:
            self.world.at(date, self._ring_if_set, date)

    def close(self):
        self.date = NEVER

    def _ring_if_set(self, date):
        if date == self.date:
            self.date, self.rings = NEVER, self.rings + 1
            self.ring()


def virtual_timeline(world):
    return Timeline(lambda: int(world.now), lambda ring: VirtualAlarm(world, ring))


class Kernels:
    """Kernels whose gateway is a plain 80 ms delay: routing across hosts, with no protocol."""

    DELAY = 80 * MS

    def __init__(self, *hosts):
        self.world = World()
        self.world.run(SECOND)
        self.kernels = {
            h: Kernel(h, virtual_timeline(self.world), self.DELAY) for h in hosts or "a"
        }
        self.heard = {}
        self.crossings = 0
        for kernel in self.kernels.values():
            kernel.gateway = self
            kernel.context_alarms.append(lambda changes, kernel=kernel: self._publish(kernel))
        self.a = self.kernels["a"]

    def _publish(self, kernel):
        directory = kernel.graph.directories[kernel.host]
        for other in self.kernels.values():
            if other.graph.directories.get(kernel.host) != directory and other is not kernel:
                other.learn(kernel.host, directory)

    def carrier(self, source, host, destinations, port):
        def carry(event):
            self.crossings += 1
            delayed = Event(event.raw, event.date + self.DELAY, port)
            self.kernels[host].play((source.kernel.host, source.id), destinations, [delayed])

        return carry

    def end(self, source, destination, date):
        host, client = destination
        self.kernels[host].release(source.kernel.host, date + self.DELAY, source.id, [client])

    def open(self, address, role="program"):
        heard = self.heard[address] = []
        kernel = self.kernels[host_of(address)]
        return kernel.open(
            path_of(address), role, lambda e: heard.append(e.copy(date=int(self.world.now)))
        )

    def folder(self, address):
        self.kernels[host_of(address)].add_folder(path_of(address))

    def connect(self, source, destination, **options):
        self.kernels[host_of(source)].patch([Connection(source, destination, **options)])

    def disconnect(self, source, destination):
        self.kernels[host_of(source)].patch(remove=[(source, destination)])

    def play(self, client, *messages, wait=200 * MS):
        for message in messages:
            client.send(Event(bytes.fromhex(message)) if isinstance(message, str) else message)
        self.world.run(wait)

    def hex(self, address):
        return [event.raw.hex(" ") for event in self.heard[address]]
