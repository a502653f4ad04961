"""The driver manager: finds drivers by entry point, starts them, and keeps their slots."""

import asyncio
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Protocol, runtime_checkable

import msgspec

from msnet.control.replies import BridgeStats
from msnet.drivers.bridges.admission import BridgeAdmission
from msnet.drivers.device import DeviceTraits, Direction
from msnet.drivers.slots.held_notes_file import HeldNotesFile
from msnet.drivers.slots.pacer import OutputPace
from msnet.drivers.slots.port_map import LogicalPortMap
from msnet.drivers.slots.slot import DeviceSlot
from msnet.errors import MsnetError, did_you_mean, printable
from msnet.kernel.client import KernelClient
from msnet.model.address import unescape
from msnet.model.change import Change
from msnet.model.directory import Trouble
from msnet.model.state import PortMapping, StateStore
from msnet.model.tables import Table, tidy_key, tidy_keys
from msnet.routing.router import Router
from msnet.system.config import Config
from msnet.system.disk import DiskThread
from msnet.system.home import machine_id
from msnet_netdriver.transport import TransportError
from msnet_protocol.midi.event import Event
from msnet_protocol.units import MS

ENTRY_POINTS = "msnet.drivers"
MAX_DRIVERS = 64
FINISHING_SECONDS = 5  # that a clean stop gives a dump in progress
_LETTING_GO_SECONDS = 0.3

log = logging.getLogger(__name__)


class BrokenDriver(MsnetError):
    """The fault is in the driver's code or its installation, and not in its options."""


class Driver(Protocol):
    """`Options` is a msgspec struct, made from the driver's table in the configuration."""

    Options: ClassVar[type[Any]]

    def __init__(self, manager: "DriverManager", name: str, options: Any) -> None: ...
    async def start(self) -> None: ...
    async def close(self) -> None: ...


@runtime_checkable
class Bridge(Protocol):
    admission: BridgeAdmission

    def describe(self) -> BridgeStats: ...
    def dismiss_unadmitted(self) -> None: ...


class DriverManager:
    def __init__(
        self, router: Router, config: Config, store: StateStore, disk: DiskThread, folder: Path
    ) -> None:
        self.router = router
        self.config = config
        self.store = store
        self.slots: dict[str, DeviceSlot] = {}
        self.port_map = LogicalPortMap(router, self.slots)
        self.drivers: dict[str, Driver] = {}
        self.absent: dict[str, Trouble] = {}  # the drivers whose devices cannot be opened
        self._slots_by_client: dict[int, DeviceSlot] = {}
        self.disk = disk
        self._folder = folder
        router.context_alarms.append(self._follow_patch)

    async def start(self) -> None:
        for name, table in self.config.drivers.items():
            try:
                await self.add(name, table)
            except BrokenDriver as error:
                log.warning("%s is not running: %s", name, error)
                cause = f"the driver {name} is not running: {error}".rstrip(".")
                self.absent[name] = Trouble(cause, "Then restart the node.")
        for name, table in self.store.state.drivers.items():
            try:
                await self.add(name, table)
            except MsnetError as error:  # a stored bridge must not keep the node from starting
                log.warning("%s is not running: %s", name, error)
                remedy = f"Mend that and restart the node, or run `msnet bridge remove {name}`."
                self.absent[name] = Trouble(
                    f"the bridge {name} is not running: {error}".rstrip("."), remedy
                )
        try:
            self.set_port_map(self.store.state.port_map)
        except MsnetError as error:
            log.warning("the map of logical ports is not in force: %s", error)

    def check_name(self, name: str) -> None:
        if name in self.drivers and name in self.store.state.drivers:
            raise MsnetError(
                f"the name {name} is taken by a bridge. To change it, remove it first."
            )
        if name in self.drivers or name in self.router.own.members:
            raise MsnetError(f"the name {name} is taken. Choose another.")
        if len(self.drivers) >= MAX_DRIVERS:
            raise MsnetError(f"{MAX_DRIVERS} drivers are running, the limit. Remove one.")

    async def add(self, name: str, table: Table) -> None:
        self.check_name(name)
        kind = next((value for key, value in table.items() if tidy_key(key) == "driver"), "")
        driver_class = await self.disk.run(_find, str(kind).strip().lower(), name)  # it imports
        keys = ["driver", *driver_class.Options.__struct_fields__]
        try:
            tidied = tidy_keys(table, keys, f"driver {name}")
            options = msgspec.convert(tidied, driver_class.Options, strict=False)
        except msgspec.ValidationError as error:
            raise MsnetError(f"driver {name}: {error}") from None
        self.absent.pop(name, None)
        try:
            driver = driver_class(self, name, options)
            await driver.start()
        except (MsnetError, TransportError) as error:
            raise MsnetError(str(error)) from None
        except Exception as error:  # another package's code may fail in any way
            log.debug("the driver %s failed", name, exc_info=True)
            raise BrokenDriver(f"{kind} fails to start ({error!r}). Reinstall it.") from None
        self.drivers[name] = driver

    async def remove(self, name: str) -> None:
        self.absent.pop(name, None)
        if driver := self.drivers.pop(name, None):
            await driver.close()

    def fingerprint_of(self, name: str) -> bytes:
        """A driver's own: the same after a restart, and unlike that of a namesake elsewhere."""
        return hashlib.sha256(
            b"\0".join([machine_id(), bytes(self._folder), name.encode()])
        ).digest()

    def slot_of(self, client: KernelClient) -> DeviceSlot | None:
        return self._slots_by_client.get(client.id)

    async def finish(self) -> None:
        """Give each dump in progress a while to end. What has not begun is dropped."""
        for slot in self.slots.values():
            slot.output.wind_down()
        await self._wait_while(lambda slot: slot.output.backlog() > 0, FINISHING_SECONDS)

    async def let_go(self) -> None:
        """Wait for the devices that are open only to finish something."""
        await self._wait_while(lambda slot: slot.is_lingering, _LETTING_GO_SECONDS)

    async def close(self) -> None:
        for name in list(self.drivers):
            await self.remove(name)

    def describe_bridges(self) -> dict[str, BridgeStats]:
        stopped = {
            name: BridgeStats(str(table.get("driver")), problem=str(self.absent[name]))
            for name, table in self.store.state.drivers.items()
            if name in self.absent
        }
        return stopped | {n: d.describe() for n, d in self.drivers.items() if isinstance(d, Bridge)}

    def plug(
        self, name: str, role: str, write: Callable[[Event], None], traits: DeviceTraits
    ) -> DeviceSlot:
        def unplug() -> None:
            del self._slots_by_client[slot.client.id]
            self.port_map.note_unplugged(self.slots.pop(name))

        file_name = hashlib.sha256(name.encode()).hexdigest()[:24]
        held_file = HeldNotesFile(self._folder / "held" / file_name, self.disk)
        place, pace = self._place_of(name), self.pace_of(name, traits)
        slot = DeviceSlot(self.router, name, place, role, write, traits, pace, held_file, unplug)
        self.slots[name] = self._slots_by_client[slot.client.id] = slot
        self.port_map.note_plugged(slot)
        slot.follow_patch(self._ways_of(slot))
        return slot

    def set_port_map(self, mappings: list[PortMapping]) -> None:
        self.port_map.change(mappings)
        self._follow_patch([])

    def _place_of(self, name: str) -> str:
        """Where it was moved to, if it can still be there."""
        try:
            self.router.check_vacant(place := self.store.state.places.get(name, name))
        except MsnetError:
            return name
        return place

    def pace_of(self, name: str, traits: DeviceTraits) -> OutputPace:
        config, folded = self.config, unescape(name).casefold()
        own = (
            pace for part, pace in config.device_pace.items() if part.strip().casefold() in folded
        )
        rates = next(own, config.pace if traits.is_hardware else 0), traits.fastest_pace
        rate = min(filter(None, rates), default=0)
        piece_bytes = traits.piece_bytes or traits.paced_piece_bytes * bool(rate)
        pace = OutputPace(rate, round(config.sysex_gap_ms * MS), piece_bytes)
        return pace.on_a_cable() if traits.has_cable else pace

    def _follow_patch(self, changes: list[Change]) -> None:
        for slot in list(self.slots.values()):
            slot.follow_patch(self._ways_of(slot))

    def _ways_of(self, slot: DeviceSlot) -> set[Direction]:
        graph, address = self.router.graph, slot.client.address
        patched = {
            Direction.IN: graph.is_source(address),
            Direction.OUT: graph.is_destination(address),
        }
        return {way for way in Direction if patched[way]} | self.port_map.ways_of(slot.name)

    async def _wait_while(self, is_so: Callable[[DeviceSlot], bool], seconds: float) -> None:
        loop = asyncio.get_running_loop()
        give_up_at = loop.time() + seconds
        while any(map(is_so, list(self.slots.values()))) and loop.time() < give_up_at:
            await asyncio.sleep(0.005)


def _find(kind: str, name: str) -> type[Driver]:
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if kind not in installed.names:
        hint = (
            did_you_mean(kind, installed.names)
            or f" Installed: {', '.join(sorted(installed.names))}."
        )
        raise MsnetError(f'driver {name}: no driver is named "{printable(kind)}".{hint}')
    try:
        driver_class: type[Driver] = installed[kind].load()
        if not issubclass(getattr(driver_class, "Options", object), msgspec.Struct):
            raise TypeError("it has no Options struct")
    except Exception as error:
        raise BrokenDriver(f"{kind} does not load ({error}). Reinstall it.") from None
    return driver_class
