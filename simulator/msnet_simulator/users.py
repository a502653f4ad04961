"""Users at full MIDI rate, each machine playing to the next, through the real protocol."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import mean

from msnet_protocol.lan.notices import EventsArrivedNotice, Notice
from msnet_protocol.lan.settings import HostProtocolSettings, LatencyProfile
from msnet_protocol.lan.wire import RouteHeader
from msnet_protocol.midi.event import Event
from msnet_protocol.units import FULL_RATE_INTERVAL, MS, SECOND
from msnet_simulator.bus import BITS_A_MICROSECOND, SimulatedEthernetBus
from msnet_simulator.files import SimulatedFileTraffic
from msnet_simulator.station import SimulatedHost
from msnet_simulator.switch import SimulatedSwitch
from msnet_simulator.world import VirtualTimeScheduler

MAX_MACHINES = 128
_BOOT_INTERVAL = 300 * MS
_WARM_UP = 6 * SECOND
_PRESSURE = b"\xa0\x3c\x40"  # repair never adds one, so each that arrives was sent


@dataclass(frozen=True)
class LoadSimulationParameters:
    """The parameters of a load simulation. Those from `delay_ms` on describe the link `switch`."""

    users: int
    seconds: float
    seed: int = 0
    group_ms: float = 50
    compensation_ms: float = 30
    machines: int | None = None  # one a user
    repair: bool = True
    file_kb: int = 0
    drift_ppm: float = 0
    link: str = "bus"
    delay_ms: float = 0.1
    jitter_ms: float = 0
    loss_percent: float = 0
    burst: float = 1


class _LoadSimulationRun:
    def __init__(self, scenario: LoadSimulationParameters) -> None:
        self.world = VirtualTimeScheduler(scenario.seed)
        self.bus = SimulatedEthernetBus(self.world)
        self.sent = self.on_time = self.late = 0
        self.stations: list[SimulatedHost] = []
        self._scenario = scenario
        self._medium: SimulatedEthernetBus | SimulatedSwitch = self.bus
        if scenario.link == "switch":
            delay, jitter = scenario.delay_ms * MS, scenario.jitter_ms * MS
            self._medium = SimulatedSwitch(
                self.world, max(delay, jitter), jitter, scenario.loss_percent / 100, scenario.burst
            )

    def boot(self) -> None:
        scenario, random, number = self._scenario, self.world.random, len(self.stations)
        profile = LatencyProfile(
            round(scenario.group_ms * MS), round(scenario.compensation_ms * MS)
        )
        settings = HostProtocolSettings(f"m{number}", profile=profile, repair=scenario.repair)
        offset, drift = random.randrange(10**11), random.uniform(-1, 1) * scenario.drift_ppm
        station = SimulatedHost(
            self.world, self._medium, settings, lambda n: self._on_notice(station, n), offset, drift
        )
        self.stations.append(station)

    def play(self, station: SimulatedHost, to: str, route: RouteHeader, until: float) -> None:
        if self.world.now < until:
            self.sent += 1
            station.send(to, route, Event(_PRESSURE, station.now))
            self.world.at(self.world.now + FULL_RATE_INTERVAL, self.play, station, to, route, until)

    def _on_notice(self, station: SimulatedHost, notice: Notice) -> None:
        if isinstance(notice, EventsArrivedNotice):
            now = station.now
            late = sum(event.date < now for event in notice.events)
            self.late += late
            self.on_time += len(notice.events) - late


def simulate_users(
    scenario: LoadSimulationParameters, show: Callable[[float], None] = lambda share: None
) -> dict[str, float | None]:
    run = _LoadSimulationRun(scenario)
    world, bus, stations = run.world, run.bus, run.stations
    for _ in range(scenario.machines or max(2, min(scenario.users, MAX_MACHINES))):
        run.boot()
        world.run(_BOOT_INTERVAL * world.random.uniform(0.5, 1.5))
    world.run(_WARM_UP)

    duration, busy_before = scenario.seconds * SECOND, bus.busy_bits
    # Users do not all start at the same instant.
    spread = min(duration / 10, max(scenario.group_ms * MS, FULL_RATE_INTERVAL))
    for user in range(scenario.users):
        station, to = stations[user % len(stations)], f"m{(user + 1) % len(stations)}"
        start = world.now + world.random.uniform(0, spread)
        world.at(start, run.play, station, to, RouteHeader(user + 1, (1,)), start + duration)
    files = SimulatedFileTraffic(world, bus, scenario.file_kb * 1000) if scenario.file_kb else None
    for step in range(100):
        world.run(duration / 100)
        show(step / 100)
    share = (bus.busy_bits - busy_before) / (duration * BITS_A_MICROSECOND)
    file_times = list(files.durations) if files else []
    world.run(2 * scenario.group_ms * MS + SECOND)
    return {
        "users": scenario.users,
        "group_ms": scenario.group_ms,
        "compensation_ms": scenario.compensation_ms,
        "events_sent": run.sent,
        "events_on_time": run.on_time,
        "events_late": run.late,
        "events_lost": run.sent - run.on_time - run.late,
        "on_time_percent": round(100 * run.on_time / run.sent, 3) if run.sent else None,
        "wire_share": round(share, 4) if scenario.link == "bus" else None,
    } | ({"file_ms": round(mean(file_times) / MS, 1) if file_times else None} if files else {})
