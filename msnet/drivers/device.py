"""The interface between a driver and its slot: device traits, ports, probes and queues."""

from collections.abc import Hashable
from enum import Enum
from threading import Thread
from typing import NamedTuple, Protocol

from msnet.errors import RemediableError


class PortDirection(Enum):
    IN = "from device"
    OUT = "to device"


class DeviceError(RemediableError):
    """A device failure. If it is about one device, `cause` follows its name: "is held by …"."""

    def __init__(self, cause: str, remedy: str, is_partial: bool = False) -> None:
        super().__init__(cause, remedy)
        self.is_partial = is_partial


class DeviceInputListener(Protocol):
    """The slot, as its driver sees it."""

    def feed(self, data: bytes, date: int = 0, sender: Hashable = None) -> None: ...
    def lose_input(self) -> None: ...
    def reopen(self, direction: PortDirection) -> None: ...
    def report(self, direction: PortDirection, error: DeviceError | None) -> None: ...
    def count_dropped(self, reason: str) -> None: ...


class DevicePort(Protocol):
    def open(self, direction: PortDirection, slot: DeviceInputListener) -> None:
        """Open one direction, or raise DeviceError."""

    def close(self, direction: PortDirection) -> Thread | None:
        """Close one direction. If that can take long, return the thread that finishes it."""


class OutputBufferProbe(Protocol):
    """A view of the system's output buffer for a device. Both figures are in bytes."""

    def room(self) -> int: ...
    def unsent(self) -> int: ...


class OutputQueue(Protocol):
    """A queue of events on their way to a device."""

    def backlog(self) -> int:
        """Return how many bytes the device has not taken yet."""

    def wind_down(self) -> None:
        """Keep only the dump in progress and the releases."""


class DeviceTraits(NamedTuple):
    """What a driver tells the node about a device, when it adds a client for it."""

    label: str = ""  # the name to display, if the client's name is not fit for that
    alias: str = ""  # a second name by which users can address the client
    sends: bool = True  # the device sends MIDI into the studio, and so can be a source
    receives: bool = True  # the device takes MIDI, and so can be a destination
    wants_bytes: bool = True  # convert events, so that `write` gets only plain MIDI 1.0 messages
    max_event_bytes: int | None = None  # a longer event is dropped and counted; None is no limit
    piece_bytes: int = 0  # `write` gets a SysEx in pieces of at most this size; 0 leaves it whole
    paced_piece_bytes: int = 0  # used in place of a `piece_bytes` of 0, if the output is paced
    sysex_end: bytes = b"\xf0\xf7"  # ends a broken-off SysEx on reopening; systems drop a lone F7
    is_hardware: bool = False  # output is paced to the `pace` setting, by default a MIDI cable's
    has_cable: bool = False  # cut a paced SysEx into 5 ms pieces, so that clock can pass between
    fastest_pace: int = 0  # bytes a second, for a device that overflows silently; 0 is no limit
    port: DevicePort | None = None  # opened only while the client is patched; None is always open
    stays_open: bool = False  # keep `port` open even while nothing is patched
    probe: OutputBufferProbe | None = (
        None  # lets the node hold back output until the device has room
    )
    queue: OutputQueue | None = None  # the driver's own, which the node waits for before closing
