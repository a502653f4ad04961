"""Starts and stops the drivers, and keeps their slots."""

import asyncio
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import msgspec
from msgspec.structs import replace

from msnet.control.replies import BridgeStats
from msnet.drivers.bridge import Bridge
from msnet.drivers.device import DeviceTraits, PortDirection
from msnet.drivers.driver import Driver, ScenePosition
from msnet.drivers.registry import BrokenDriverError, load_driver
from msnet.drivers.slots.held_notes_file import HeldNotesFile
from msnet.drivers.slots.pacer import OutputRateLimit
from msnet.drivers.slots.port_map import LogicalPortMap
from msnet.drivers.slots.slot import DeviceClientAdapter
from msnet.errors import MsnetError
from msnet.kernel.client import KernelClient
from msnet.model.address import unescape
from msnet.model.change import Change
from msnet.model.directory import DeviceProblem
from msnet.model.state import NodeStateStore, PortMapping, with_admitted
from msnet.model.tables import Table, normalize_key, normalize_keys
from msnet.routing.router import RouteManager
from msnet.system.config import NodeConfig
from msnet.system.disk import DiskIoThread
from msnet.system.home import machine_id
from msnet_netdriver.transport import TransportError
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS, SECOND

MAX_DRIVERS = 64
FINISHING_SECONDS = 5  # that a clean stop gives a dump in progress
_CLOSE_TIMEOUT_SECONDS = 0.3

log = logging.getLogger(__name__)


class ShowAccess(Protocol):
    """What drivers may do with the show."""

    async def go_to_scene(self, scene: str, part: str = "") -> None: ...
    async def panic(self) -> None: ...
    def scenes(self) -> dict[str, ScenePosition]: ...


class DriverManager:
    show: ShowAccess  # set before it starts

    def __init__(
        self,
        router: RouteManager,
        config: NodeConfig,
        store: NodeStateStore,
        disk: DiskIoThread,
        folder: Path,
    ) -> None:
        self.router = router
        self.config = config
        self.store = store
        self.slots: dict[str, DeviceClientAdapter] = {}
        self.port_map = LogicalPortMap(router, self.slots)
        self.drivers: dict[str, Driver] = {}
        self.problems: dict[str, DeviceProblem] = {}  # by driver: why it cannot run or play
        self.scene_watchers: dict[str, Callable[[], None]] = {}  # by driver
        self._slots_by_client: dict[int, DeviceClientAdapter] = {}
        self.disk = disk
        self.folder = folder
        router.change_listeners.append(self._update_patched)

    async def start(self) -> None:
        for name, table in self.config.drivers.items():
            try:
                await self.add(name, table)
            except BrokenDriverError as error:
                log.warning("%s is not running: %s", name, error)
                cause = f"the driver {name} is not running: {error}".rstrip(".")
                self.problems[name] = DeviceProblem(cause, "Then restart the node.")
        for name, table in self.store.state.drivers.items():
            try:
                await self.add(name, table)
            except MsnetError as error:  # a stored bridge must not keep the node from starting
                self._mark_stopped(name, error)
        try:
            self.set_port_map(self.store.state.port_map)
        except MsnetError as error:
            log.warning("the map of logical ports is not in force: %s", error)

    def _mark_stopped(self, bridge: str, error: MsnetError) -> None:
        log.warning("%s is not running: %s", bridge, error)
        remedy = f"Mend that and restart the node, or run `msnet bridge remove {bridge}`."
        cause = f"the bridge {bridge} is not running: {error}".rstrip(".")
        self.problems[bridge] = DeviceProblem(cause, remedy)

    def check_name(self, name: str) -> None:
        if name in self.drivers and name in self.store.state.drivers:
            raise MsnetError(
                f"the name {name} is taken by a bridge. To change it, remove it first."
            )
        if name in self.drivers or name in self.router.own.members:
            raise MsnetError(f"the name {name} is taken. Choose another.")
        if len(self.drivers) >= MAX_DRIVERS:
            raise MsnetError(f"{MAX_DRIVERS} drivers are running, the limit. Remove one.")

    async def add(self, name: str, table: Table, base: type[Driver] = Driver) -> None:
        self.check_name(name)
        kind = next((value for key, value in table.items() if normalize_key(key) == "driver"), "")
        try:
            driver_class = await self.disk.run(load_driver, str(kind).strip().lower())
        except BrokenDriverError:
            raise
        except MsnetError as error:
            raise MsnetError(f"driver {name}: {error}") from None
        if not issubclass(driver_class, base):
            raise MsnetError(f"{kind} is no bridge. Give it a table in config.toml.")
        keys = ["driver", *driver_class.Options.__struct_fields__]
        try:
            tidied = normalize_keys(table, keys, f"driver {name}")
            options = msgspec.convert(tidied, driver_class.Options, strict=False)
        except msgspec.ValidationError as error:
            raise MsnetError(f"driver {name}: {error}") from None
        self.problems.pop(name, None)
        try:
            role = "bridge" if issubclass(driver_class, Bridge) else "device"
            driver = driver_class(_DriverNodeFacade(self, name, role), name, options)
            await driver.start()
        except (MsnetError, TransportError) as error:
            raise MsnetError(str(error)) from None
        except Exception as error:  # another package's code may fail in any way
            log.debug("the driver %s failed", name, exc_info=True)
            raise BrokenDriverError(f"{kind} fails to start ({error!r}). Reinstall it.") from None
        self.drivers[name] = driver

    async def remove(self, name: str) -> None:
        self.scene_watchers.pop(name, None)
        if driver := self.drivers.pop(name, None):
            try:
                await driver.close()
            except Exception:  # another package's code must not keep the node from stopping
                log.exception("the driver %s failed to close", name)
        self.problems.pop(name, None)

    async def replace_bridge(self, name: str, old: Table, new: Table) -> None:
        """Restart a bridge with other options, or with the old ones if those are refused."""
        was = self.drivers.get(name)
        seconds_open = was.admission.seconds_open if isinstance(was, Bridge) else 0
        await self.remove(name)
        try:
            await self.add(name, new, Bridge)
        except MsnetError:
            try:
                await self.add(name, old, Bridge)
            except MsnetError as error:
                self._mark_stopped(name, error)
            raise
        finally:
            if seconds_open and isinstance(bridge := self.drivers.get(name), Bridge):
                bridge.admission.open(seconds_open * SECOND)

    def tell_scene_watchers(self) -> None:
        for name in self.scene_watchers.keys() & self.drivers.keys():
            try:
                self.scene_watchers[name]()
            except Exception:  # another package's code must not stop a change of scene
                log.exception("the driver %s failed on a change of scene", name)

    def slot_of(self, client: KernelClient) -> DeviceClientAdapter | None:
        return self._slots_by_client.get(client.id)

    async def finish(self) -> None:
        """Give each dump in progress a while to end. What has not begun is dropped."""
        for slot in self.slots.values():
            slot.output.wind_down()
        await self._wait_while(lambda slot: slot.output.backlog() > 0, FINISHING_SECONDS)

    async def wait_for_devices_to_close(self) -> None:
        """Wait for the devices to close that are open only to finish their output."""
        await self._wait_while(lambda slot: slot.is_lingering, _CLOSE_TIMEOUT_SECONDS)

    async def close(self) -> None:
        for name in list(self.drivers):
            await self.remove(name)

    def describe_bridges(self) -> dict[str, BridgeStats]:
        stopped = {
            name: BridgeStats(str(table.get("driver")), problem=str(self.problems[name]))
            for name, table in self.store.state.drivers.items()
            if name in self.problems
        }
        running = {
            name: replace(each.describe(), admittable=each.admission.admittable or None)
            for name, each in self.drivers.items()
            if isinstance(each, Bridge)
        }
        return stopped | running

    def plug(
        self, name: str, role: str, write: Callable[[Event], None], traits: DeviceTraits
    ) -> DeviceClientAdapter:
        def unplug() -> None:
            del self._slots_by_client[slot.client.id]
            self.port_map.remove_slot(self.slots.pop(name))

        file_name = hashlib.sha256(name.encode()).hexdigest()[:24]
        held_file = HeldNotesFile(self.folder / "held" / file_name, self.disk)
        path, pace = self.place_of(name, name), self.pace_of(name, traits)
        slot = DeviceClientAdapter(
            self.router, name, path, role, write, traits, pace, held_file, unplug
        )
        self.slots[name] = self._slots_by_client[slot.client.id] = slot
        self.port_map.add_slot(slot)
        slot.set_patched(self._patched_directions(slot))
        return slot

    def set_port_map(self, mappings: list[PortMapping]) -> None:
        self.port_map.change(mappings)
        self._update_patched([])

    def place_of(self, key: str, usual: str) -> str:
        """Return the path that a client was moved to, if that is still vacant, or else `usual`."""
        try:
            if path := self.store.state.places.get(key):
                self.router.check_vacant(path)
        except MsnetError:
            return usual
        return path or usual

    def pace_of(self, name: str, traits: DeviceTraits) -> OutputRateLimit:
        config, folded = self.config, unescape(name).casefold()
        own = (
            pace for part, pace in config.device_pace.items() if part.strip().casefold() in folded
        )
        rates = next(own, config.pace if traits.is_hardware else 0), traits.fastest_pace
        rate = min(filter(None, rates), default=0)
        piece_bytes = traits.piece_bytes or traits.paced_piece_bytes * bool(rate)
        pace = OutputRateLimit(rate, round(config.sysex_gap_ms * MS), piece_bytes)
        return pace.for_cable() if traits.has_cable else pace

    def _update_patched(self, changes: list[Change]) -> None:
        for slot in list(self.slots.values()):
            slot.set_patched(self._patched_directions(slot))

    def _patched_directions(self, slot: DeviceClientAdapter) -> set[PortDirection]:
        graph, address = self.router.graph, slot.client.address
        patched = {
            PortDirection.IN: graph.is_source(address),
            PortDirection.OUT: graph.is_destination(address),
        }
        return {each for each in PortDirection if patched[each]} | self.port_map.directions_of(
            slot.name
        )

    async def _wait_while(
        self, is_busy: Callable[[DeviceClientAdapter], bool], seconds: float
    ) -> None:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + seconds
        while any(map(is_busy, list(self.slots.values()))) and loop.time() < deadline:
            await asyncio.sleep(0.005)


class _DriverNodeFacade:
    """The `DriverNode` that one driver is given."""

    def __init__(self, manager: DriverManager, name: str, role: str) -> None:
        self.host, self.interfaces = manager.router.host, manager.config.interface
        identity = b"\0".join([machine_id(), bytes(manager.folder), name.encode()])
        self.fingerprint = hashlib.sha256(identity).digest()
        self.now, self.call_at = manager.router.timeline.now, manager.router.timeline.at
        self.run_blocking = manager.disk.run
        show = manager.show
        self.go_to_scene, self.panic, self.scenes = show.go_to_scene, show.panic, show.scenes
        self._manager, self._name, self._role = manager, name, role

    @property
    def admitted(self) -> list[str] | None:
        return self._manager.store.state.admitted.get(self._name)

    @admitted.setter
    def admitted(self, peers: list[str] | None) -> None:
        self._manager.store.update_at_once(with_admitted(self._name, peers))

    def add_client(
        self, name: str, write: Callable[[Event], None], traits: DeviceTraits | None = None
    ) -> DeviceClientAdapter:
        return self._manager.plug(name, self._role, write, traits or DeviceTraits())

    def watch_scenes(self, callback: Callable[[], None]) -> None:
        self._manager.scene_watchers[self._name] = callback

    def has_client(self, name: str) -> bool:
        return name in self._manager.slots

    def report_problem(self, cause: str, remedy: str) -> None:
        if (trouble := DeviceProblem(cause, remedy)) != self._manager.problems.get(self._name):
            log.warning("%s", trouble)
        self._manager.problems[self._name] = trouble

    def clear_problem(self) -> None:
        self._manager.problems.pop(self._name, None)
