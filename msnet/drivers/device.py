"""What a driver tells a slot about its device, and what it may ask of that slot."""

from collections.abc import Hashable
from enum import Enum
from threading import Thread
from typing import NamedTuple, Protocol

from msnet.errors import RemediableError


class Direction(Enum):
    IN = "from device"
    OUT = "to device"


class DeviceError(RemediableError):
    """If it is about one device, `cause` follows that device's name: "is held by …"."""

    def __init__(self, cause: str, remedy: str, is_partial: bool = False) -> None:
        super().__init__(cause, remedy)
        self.is_partial = is_partial


class DeviceListener(Protocol):
    """The slot, as its driver sees it."""

    def feed(self, data: bytes, date: int = 0, sender: Hashable = None) -> None: ...
    def lose_input(self) -> None: ...
    def reopen(self, way: Direction) -> None: ...
    def report(self, way: Direction, error: DeviceError | None) -> None: ...
    def count_dropped(self, reason: str) -> None: ...


class DevicePort(Protocol):
    def open(self, way: Direction, slot: DeviceListener) -> None:
        """Raises DeviceError."""

    def close(self, way: Direction) -> Thread | None:
        """If that can take long, it goes on in the thread that is returned."""


class BufferProbe(Protocol):
    """Looks into the system's buffer before a device. Both figures are in bytes."""

    def room(self) -> int: ...
    def unsent(self) -> int: ...


class OutputQueue(Protocol):
    """Holds events on their way out."""

    def backlog(self) -> int:
        """The bytes that the device has not taken yet."""

    def wind_down(self) -> None:
        """Keep only the dump in progress and the releases."""


class DeviceTraits(NamedTuple):
    label: str = ""  # for people, if its name is not
    alias: str = ""  # another name that finds it
    sends: bool = True
    receives: bool = True
    wants_bytes: bool = True
    max_event_bytes: int | None = None
    piece_bytes: int = 0  # the most of a SysEx that it takes at once; 0 wants it whole
    paced_piece_bytes: int = 0  # the same, but only while it is paced
    sysex_end: bytes = b"\xf0\xf7"  # after a reopening, when the system would drop a lone F7
    is_hardware: bool = False  # and so is paced
    has_cable: bool = False  # where clock should slip between any few bytes of a SysEx
    fastest_pace: int = 0  # for one that overflows unseen; 0 is no limit
    port: DevicePort | None = None  # without one, it is always open
    stays_open: bool = False  # whether it is patched or not
    probe: BufferProbe | None = None
    queue: OutputQueue | None = None  # the driver's own
