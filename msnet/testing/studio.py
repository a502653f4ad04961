"""The studio of a test."""

import contextlib
import inspect
import itertools
import logging
import tempfile
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, cast

from msnet.client.node_socket import NodeSocket
from msnet.components import Component, registry
from msnet.control.request import ControlRequest
from msnet.control.requests.components import (
    ComponentSettingsRequest,
    StartComponentRequest,
    StopComponentRequest,
)
from msnet.control.requests.patching import ConnectRequest, DisconnectRequest
from msnet.drivers import Driver
from msnet.drivers import registry as driver_registry
from msnet.errors import MsnetError, raise_problems
from msnet.model import address as addresses
from msnet.model.filter import EventFilter
from msnet.model.tables import Value
from msnet.show.scenes.requests import GoToSceneRequest
from msnet.studio import document, opening
from msnet.testing.instrument import Instrument
from msnet.testing.loop import VirtualLoop
from msnet.testing.network import VirtualNetwork, VirtualNode, VirtualNodeSocket
from msnet_protocol.units import MS

R = TypeVar("R")

_PLUGGING_TIME = 20 * MS


class _FailureCollector(logging.Handler):
    """A collector of the exceptions that a node logs and survives."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.failures: list[BaseException] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and record.exc_info[1]:
            self.failures.append(record.exc_info[1])


class Studio:
    """Hosts in virtual time, open inside `with`. A name without a host is on the first.

    Time passes only in `run`, and while a change is made. What a component or a driver raises
    is raised again by the next `run`, or at the end.
    """

    def __init__(self, *hosts: str, profile: str = "classic", seed: int = 0) -> None:
        self._names = hosts or ("a",)
        self._profile, self._seed = profile, seed
        self._collector = _FailureCollector()
        self._numbers = itertools.count(1)
        self._opened: VirtualNetwork | None = None

    @property
    def _network(self) -> VirtualNetwork:
        if not self._opened:
            raise MsnetError("the studio is not open. Write `with Studio() as studio:`.")
        return self._opened

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            logging.getLogger("msnet").addHandler(self._collector)
            stack.callback(logging.getLogger("msnet").removeHandler, self._collector)
            network = self._opened = VirtualNetwork(Path(folder), self._seed)
            stack.callback(self._stop_hosts)
            for name in self._names:
                host = VirtualNode(network, name, profile=self._profile, interface=["lo"])
                network.hosts[name] = host.start()
            network.meet()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._stack.close()
        if kind is None:
            self._raise_failure()

    # Time

    def now(self) -> int:
        return int(self._network.world.now)

    def run(self, duration: int) -> None:
        """Let so many microseconds pass."""
        self._network.run(duration)
        self._raise_failure()

    # Clients

    def instrument(self, address: str) -> Instrument:
        """Plug in a device."""
        instrument = Instrument(*self._locate(address))
        instrument.plug()
        self.run(_PLUGGING_TIME)
        return instrument

    def component(self, kind: type[Component] | str, /, **settings: Value) -> Instrument:
        """Start a component, and return an instrument that plays to it and hears it."""
        number = next(self._numbers)
        instrument = self.instrument(f"instrument {number}")
        address = self.start(kind, f"component {number}", **settings)
        self.connect(instrument.address, address, allow_feedback=True)
        self.connect(address, instrument.address, allow_feedback=True)
        instrument.component = address
        return instrument

    def start(self, kind: type[Component] | str, address: str, /, **settings: Value) -> str:
        """Start a component: an installed one by its name, or any by its class."""
        if not isinstance(kind, str) and len(getattr(kind, "signature", "")) != 4:
            raise TypeError(f"{kind.__name__} needs a `signature` of four letters")
        if inspect.iscoroutinefunction(getattr(kind, "receive", None)):
            raise TypeError("a component's `receive` is a plain method, without async")
        name = kind if isinstance(kind, str) else self._register(registry.uninstalled, kind)
        return self._ask(StartComponentRequest(name, self._full(address), {**settings}))

    def set(self, address: str, /, **settings: Value) -> None:
        self._ask(ComponentSettingsRequest(self._full(address), settings))

    def get(self, address: str) -> dict[str, Value]:
        return self._ask(ComponentSettingsRequest(self._full(address), {}))

    def stop(self, address: str) -> None:
        self._ask(StopComponentRequest(self._full(address)))

    def driver(self, kind: type[Driver] | str, address: str, /, **options: object) -> Driver:
        """Start a driver, as a table in `config.toml` would, and return it."""
        name = kind if isinstance(kind, str) else self._register(driver_registry.uninstalled, kind)
        host, path = self._locate(address)
        try:
            host.wait(host.node.drivers.add(path, table := {"driver": name} | options))
        except driver_registry.BrokenDriverError as error:
            raise error.__context__ or error from None  # its author needs the cause itself
        host.config.drivers[path] = table
        self.run(_PLUGGING_TIME)
        return host.node.drivers.drivers[path]

    # The patch and the show

    def connect(
        self,
        source: str,
        destination: str,
        *,
        delay: int | Literal["network"] = 0,
        kinds: list[str] | None = None,
        channels: list[int] | None = None,
        **options: Any,
    ) -> None:
        """Make a connection, with the options of `Client.connect`."""
        ports, no_settings = options.pop("ports", None), options.pop("no_settings", False)
        passing = EventFilter.of(kinds, channels, ports, no_settings)
        ends = self._full(source), self._full(destination)
        self._ask(ConnectRequest(*ends, passing, delay, **options))

    def disconnect(self, source: str, destination: str) -> None:
        self._ask(DisconnectRequest(self._full(source), self._full(destination)))

    def open(self, path: str | Path) -> None:
        """Open a studio file, as `msnet studio open` does. Plug an instrument in for each port."""
        saved, socket = document.read(Path(path)), VirtualNodeSocket(self._running())
        saved.ports = [port for port in saved.ports if port.is_device]
        raise_problems(opening.open_studio(cast(NodeSocket, socket), saved, {}, True), "open")

    def go_to_scene(self, scene: str | int, part: str | None = None) -> str:
        entered = self._ask(GoToSceneRequest(str(scene), part or ""))
        raise_problems(entered.problems, "in force")
        return entered.name

    # Faults

    def kill(self, host: str) -> None:
        """End a host's node at once, as a crash would."""
        (found := self._locate(f"{host}:_")[0]).kill()
        closing = VirtualLoop(self._network.world)  # no process has ended to close their sockets
        closing.create_task(found.node.drivers.close())
        self._network.run(0)
        closing.is_killed = True

    def restart(self, host: str) -> None:
        """Stop a host's node if it runs, start it again, and wait until the hosts have met."""
        found = self._locate(f"{host}:_")[0]
        if not found.loop.is_killed:
            found.stop()
        found.start()
        self._network.meet()

    def lose_packets(self, share: float) -> None:
        """Have the network lose that share of all packets from now on: 0 to 1."""
        if not 0 <= share <= 1:
            raise ValueError(f"a share is from 0 to 1, not {share}")
        self._network.switch.loss = share

    def _running(self) -> VirtualNode:
        for host in self._network.hosts.values():
            if not host.loop.is_killed:
                return host
        raise MsnetError("no host is running. Restart one.")

    def _ask(self, request: ControlRequest[R]) -> R:
        try:
            return self._running().ask(request)
        finally:
            self._raise_failure()

    def _full(self, address: str) -> str:
        return addresses.parse(address, self._names[0])

    def _locate(self, address: str) -> tuple[VirtualNode, str]:
        if (name := addresses.host_of(full := self._full(address))) not in self._network.hosts:
            raise MsnetError(f"there is no host {name}. Name it in Studio(...).")
        return self._network.hosts[name], addresses.path_of(full)

    def _register(self, table: dict[str, Any], kind: type) -> str:
        """Let a class be found by its name, until the studio is closed."""
        name = registry.normalise_name(kind.__name__)
        table[name] = kind
        self._stack.callback(table.pop, name, None)
        return name

    def _stop_hosts(self) -> None:
        for host in self._network.hosts.values():
            if not host.loop.is_killed:
                host.stop()
            host.disk.unmap_files()

    def _raise_failure(self) -> None:
        for loop in self._network.loops:
            loop.collect_failed_tasks()
        for failures in (
            self._collector.failures,
            *(each.failures for each in self._network.loops),
        ):
            if failures:
                first = failures[0]
                failures.clear()
                raise first
