"""The driver manager: finds drivers by entry point, starts them, and keeps their slots."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Protocol

import msgspec

from msnet.drivers.port_map import PortMap
from msnet.drivers.slot import Slot
from msnet.errors import MsnetError, did_you_mean, printable
from msnet.kernel.kernel import Kernel
from msnet.model.address import room_of, unescape
from msnet.model.change import Change
from msnet.node.store import Store
from msnet.system import toml
from msnet.system.config import Config
from msnet_netdriver.transport import TransportError
from msnet_protocol.midi.event import Event

ENTRY_POINTS = "msnet.drivers"
MAX_DRIVERS = 64

log = logging.getLogger(__name__)


class Driver(Protocol):
    """`Options` is a msgspec struct, made from the driver's table in the configuration."""

    Options: ClassVar[type[Any]]

    def __init__(self, manager: "DriverManager", name: str, options: Any) -> None: ...
    async def start(self) -> None: ...
    async def close(self) -> None: ...


class DriverManager:
    def __init__(self, kernel: Kernel, config: Config, store: Store, folder: Path) -> None:
        self.kernel = kernel
        self.config = config
        self.store = store
        self.folder = folder
        self.slots: dict[str, Slot] = {}
        self.port_map = PortMap(kernel, self.slots)
        self.drivers: dict[str, Driver] = {}
        kernel.context_alarms.append(self._review_slots)

    async def start(self) -> None:
        for name, table in self.config.drivers.items():
            await self.add(name, table)
        for name, table in self.store.state.drivers.items():
            try:
                await self.add(name, table)
            except MsnetError as error:  # a stored bridge must not keep the node from starting
                log.warning("%s is not running: %s", name, error)
        self.port_map.set(self.store.state.port_map)

    async def add(self, name: str, table: dict[str, Any]) -> None:
        if name in self.drivers or f"{self.kernel.host}:{name}" in self.kernel.graph.members:
            raise MsnetError(f"the name {name} is taken. Choose another.")
        if len(self.drivers) >= MAX_DRIVERS:
            raise MsnetError(f"{MAX_DRIVERS} drivers are running, the limit. Remove one.")
        kind = next((value for key, value in table.items() if toml.tidy_key(key) == "driver"), "")
        driver_class = _find(str(kind).strip().lower(), name)
        keys = ["driver", *driver_class.Options.__struct_fields__]
        try:
            tidied = toml.tidy_keys(table, keys, f"driver {name}")
            options = msgspec.convert(tidied, driver_class.Options, strict=False)
        except msgspec.ValidationError as error:
            raise MsnetError(f"driver {name}: {error}") from None
        driver = driver_class(self, name, options)
        try:
            await driver.start()
        except TransportError as error:
            raise MsnetError(str(error)) from None
        self.drivers[name] = driver

    async def remove(self, name: str) -> None:
        if driver := self.drivers.pop(name, None):
            await driver.close()

    async def close(self) -> None:
        for name in list(self.drivers):
            await self.remove(name)

    def plug(self, name: str, role: str, write: Callable[[Event], None], **traits: Any) -> Slot:
        slot = self.slots[name] = Slot(self, name, role, write, **traits)
        self._review_slots([])
        return slot

    def unplug(self, slot: Slot) -> None:
        del self.slots[slot.name]
        self.port_map.note_unplugged(slot.name)

    def place_of(self, name: str) -> str:
        place = self.store.state.places.get(name, name)
        room = room_of(f"{self.kernel.host}:{place}")
        return place if not room or self.kernel.graph.is_present(room) else name

    def pace_of(self, name: str, is_hardware: bool) -> int:
        for part, pace in self.config.device_pace.items():
            if part.strip().casefold() in unescape(name).casefold():
                return pace
        return self.config.pace if is_hardware else 0

    def _review_slots(self, changes: list[Change]) -> None:
        patched = {end for connection in self.kernel.graph.connections for end in connection.ends}
        places = self.store.state.places
        for slot in list(self.slots.values()):
            if slot.client.address in patched or slot.name in self.port_map.mapped_slots:
                slot.use()
            if slot.client.member.path != slot.name:
                places[slot.name] = slot.client.member.path
            else:
                places.pop(slot.name, None)


def _find(kind: str, name: str) -> type[Driver]:
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if kind not in installed.names:
        hint = (
            did_you_mean(kind, installed.names)
            or f" Installed: {', '.join(sorted(installed.names))}."
        )
        raise MsnetError(f'driver {name}: no driver is named "{printable(kind)}".{hint}')
    driver_class: type[Driver] = installed[kind].load()
    return driver_class
