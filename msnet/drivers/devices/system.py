"""The interface that the system driver needs of ALSA, JACK or any other MIDI system."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from msnet.drivers.device import DeviceTraits, PortDirection
from msnet_protocol.midi.event import Event

SCAN_SECONDS = 1  # where nothing announces a plugged device
FIRST_ALSA_PROGRAM = 128  # ALSA numbers its hardware below this


class SystemPort(NamedTuple):
    key: str  # what the system calls it just now
    name: str  # what stays the same when it is plugged in again
    sends: bool
    receives: bool
    is_hardware: bool
    label: str = ""
    serial: str = ""
    socket: str = ""
    pid: int = 0  # if its name holds that of its program
    generation: int = 0  # changes each time it is unplugged, however briefly


class DeviceOutputCallbacks(NamedTuple):
    """The system's side of a slot."""

    write: Callable[[Event], None]
    traits: DeviceTraits
    remove: Callable[[], None] = lambda: None


class MidiBackend(Protocol):
    name: str
    max_ports: int  # virtual ones

    async def scan(self) -> list[SystemPort]:
        """Return the ports that exist now. Raises DeviceError once the system has stopped."""

    async def wait_for_change(self) -> None:
        """Wait until another scan is worthwhile."""

    async def wait_for_removals(self) -> None:
        """Wait until the ports that were removed have left the system."""

    def device(self, port: SystemPort) -> DeviceOutputCallbacks: ...
    def make_virtual(self, name: str) -> DeviceOutputCallbacks: ...
    def describe(self) -> dict[str, object]: ...
    async def close(self) -> None: ...


def virtual_name(name: str, direction: PortDirection) -> str:
    return f"{name} {direction.name.lower()}"


def alsa_label(client: str, port: str) -> str:
    """Return a port's label. ALSA's drivers mostly repeat the device's name in the port's."""
    client, port = client.strip(), port.strip()
    return port if port.startswith(client) else f"{client} {port}"
