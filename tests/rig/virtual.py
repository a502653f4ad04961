"""Protocol machines and kernels in virtual time."""

from msnet.kernel.context import KernelSharedState
from msnet.kernel.kernel import EventRoutingKernel
from msnet.kernel.timeline import TimedCallScheduler
from msnet.model.address import host_of, path_of
from msnet.model.directory import ClientDirectoryDelta, ClientOrFolderEntry, PatchConnection
from msnet.routing.router import RouteManager
from msnet_protocol.lan.notices import EventsArrivedNotice
from msnet_protocol.lan.settings import HostProtocolSettings
from msnet_protocol.lan.wire import SEALED, PacketKind, RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, NEVER, SECOND
from msnet_simulator.station import SimulatedHost
from msnet_simulator.switch import SimulatedSwitch
from msnet_simulator.world import VirtualTimeScheduler

HOURS = 3600 * SECOND
ROUTE = RouteHeader(1, (1,))


def kind_of(datagram):
    return PacketKind(datagram[5] & ~SEALED)


def dump(size):
    return b"\xf0" + (b"\x7d" + bytes(range(127)) * (size // 127 + 1))[: size - 2] + b"\xf7"


class Player:
    """A station that keeps what it hears, with the world date at which each event sounds."""

    def __init__(self, lan, name, clock_offset, drift_ppm=0, address=None, **settings):
        self.name, self.lan = name, lan
        self.notices, self.heard, self.outcomes = [], [], []
        settings = HostProtocolSettings(name, **settings)
        self.station = SimulatedHost(
            lan.world,
            lan.medium,
            settings,
            self._take,
            clock_offset,
            drift_ppm,
            address,
            lan.network_of,
        )
        self.host = self.station.host

    def _take(self, notice):
        self.notices.append(notice)
        if isinstance(notice, EventsArrivedNotice):
            for event in notice.events:
                date = max(self.station.world_date(event.date), self.lan.world.now)
                self.heard.append((date, event.raw))

    @property
    def messages(self):
        return [raw for _, raw in sorted(self.heard, key=lambda item: item[0])]

    def play(self, message, to="b", route=ROUTE, confirmed=False, profile=""):
        raw = bytes.fromhex(message) if isinstance(message, str) else message
        on_outcome = self.outcomes.append if confirmed else None
        self.station.send(to, route, Event(raw, self.station.now, route.port), on_outcome, profile)


class Lan:
    def __init__(self, seed=0, **link):
        self.world = VirtualTimeScheduler(seed)
        self.switch = SimulatedSwitch(self.world, passes=self._passes, **link)
        self.medium, self.network_of = self.switch, lambda address: ""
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


class TwoNetworks(Lan):
    """Every host has an address on each of two switches."""

    def __init__(self, seed=0):
        super().__init__(seed)
        self.switches = {
            "one": self.switch,
            "two": SimulatedSwitch(self.world, passes=self._passes),
        }
        self.medium, self.network_of = self, lambda address: address[0]

    def attach(self, name, receive):
        for network, switch in self.switches.items():
            switch.attach((network, name), receive)

    def transmit(self, datagram, source, destination):
        for network in [destination[0]] if destination else self.switches:
            self.switches[network].transmit(datagram, (network, source), destination)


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
    return TimedCallScheduler(lambda: int(world.now), lambda ring: VirtualAlarm(world, ring))


class _Gateway:
    def __init__(self, studio, host):
        self.studio, self.host = studio, host

    def make_sink(self, source, host, ids, port, profile):
        def carry(events):
            self.studio.crossings += len(events)
            delayed = [Event(event.raw, event.date + Kernels.DELAY, port) for event in events]
            self.studio.routers[host].kernel.play((self.host, source.id), ids, delayed)

        return carry

    def grouping_to(self, host, profile):
        return None

    def delay_to(self, host, profile):
        return Kernels.DELAY if host != self.host else 0

    def end(self, source, destination, date, is_cut, profiles):
        kernel = self.studio.routers[destination[0]].kernel
        kernel.end_at(date + Kernels.DELAY, (self.host, source.id), [destination[1]], is_cut)


class Kernels:
    """Kernels whose gateway is a plain 80 ms delay: routing across hosts, with no protocol."""

    DELAY = 80 * MS

    def __init__(self, *hosts):
        self.world = VirtualTimeScheduler()
        self.world.run(SECOND)
        self.routers = {
            host: RouteManager(
                EventRoutingKernel(host, KernelSharedState(virtual_timeline(self.world))),
                self.DELAY,
            )
            for host in hosts or "a"
        }
        self.heard = {}
        self.crossings = 0
        for router in self.routers.values():
            router.kernel.gateway = _Gateway(self, router.host)
            router.on_committed = lambda delta, host=router.host: self._publish(host, delta)
            self._publish(router.host, ClientDirectoryDelta())
        self.a = self.routers["a"]

    def _publish(self, host, delta):
        for other in self.routers.values():
            if other.host != host:
                other.steps.add(other.follow(host, delta))

    def settle(self):
        while any(router.steps for router in self.routers.values()):
            for router in self.routers.values():
                router.steps.finish()

    def open(self, address, role="program", receive=None, **options):
        heard = self.heard[address] = []
        receive = receive or (lambda event: heard.append(event.copy(date=int(self.world.now))))
        client = self.routers[host_of(address)].open(path_of(address), role, receive, **options)
        self.settle()
        return client

    def folder(self, address):
        self.routers[host_of(address)].apply_delta(
            ClientDirectoryDelta((ClientOrFolderEntry(path_of(address), "folder"),))
        )
        self.settle()

    def connect(self, source, destination, **options):
        self.routers[host_of(source)].patch([PatchConnection(source, destination, **options)])
        self.settle()

    def disconnect(self, source, destination):
        self.routers[host_of(source)].patch(remove=[(source, destination)])
        self.settle()

    def play(self, client, *messages, wait=200 * MS):
        for message in messages:
            client.send(Event(bytes.fromhex(message)) if isinstance(message, str) else message)
        self.world.run(wait)

    def hex(self, address):
        return [event.raw.hex(" ") for event in self.heard[address]]
