"""What the system driver needs of ALSA, JACK or any other MIDI system."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from msnet_protocol.midi.event import Event


class SystemPort(NamedTuple):
    key: str  # what the system calls it just now
    name: str  # what stays the same when it is plugged in again
    sends: bool
    receives: bool
    is_hardware: bool


class OpenPort(Protocol):
    def write(self, event: Event) -> None: ...
    def close(self) -> None: ...


OnBytes = Callable[[bytes, int], None]


class MidiSystem(Protocol):
    name: str
    max_event_bytes: int | None

    async def scan(self) -> list[SystemPort]:
        """Raises MsnetError once the system has stopped."""

    def attach(self, port: SystemPort, on_bytes: OnBytes) -> OpenPort: ...
    def make_virtual(self, name: str, on_bytes: OnBytes) -> OpenPort: ...
    def describe(self) -> dict[str, object]: ...
    async def close(self) -> None: ...
