"""The public base class of a driver, and the interfaces that the node gives it."""

from collections.abc import Awaitable, Callable
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import msgspec

from msnet.drivers.device import DeviceTraits
from msnet_protocol.midi.event import Event

T = TypeVar("T")


def option(help: str, metavar: str | None = None, **limits: Any) -> msgspec.Meta:
    """Describe a field of `Options`. `limits` are msgspec's, such as `ge`, `le` and `max_length`.

    As a flag, a field whose name ends in `_ms` takes a time, and one in `_file` a path.
    """
    return msgspec.Meta(description=help, extra={"metavar": metavar}, **limits)


class DriverClient(Protocol):
    """A client of the studio that a driver has added."""

    name: str

    def feed(self, data: bytes) -> None:
        """Send bytes from the device into the studio. They may be cut anywhere."""

    def emit(self, event: Event) -> None:
        """Send one whole event into the studio."""

    def write(self, event: Event) -> None:
        """Queue an event for the device, as if the studio had sent it."""

    def lose_input(self) -> None:
        """Release what the device holds down, because some of its input was missed."""

    def count_dropped(self, reason: str) -> None:
        """Count an event that could not be written, for `msnet stats`."""

    def close(self, is_still_there: bool = True) -> None:
        """Remove the client. A device that has gone gets its releases when it is back."""


class ScenePosition(NamedTuple):
    """The names of a list's current scene, and of the one that `next` leads to. None is ""."""

    current: str
    upcoming: str


class DriverNode(Protocol):
    """The node, as one driver sees it. Call it only from the node's event loop."""

    host: str
    interfaces: list[str]  # that the node may use; empty for all
    fingerprint: bytes  # the same after a restart, and unlike any other driver's
    admitted: list[str] | None  # a bridge's stored peers; None before its first start

    def now(self) -> int:
        """Return the node's time, in microseconds."""

    def call_at(self, date: int, action: Callable[[T], None], argument: T) -> None: ...

    def run_blocking(self, work: Callable[[], T]) -> Awaitable[T]:
        """Do slow work, such as reading a file, in another thread."""

    def add_client(
        self, name: str, write: Callable[[Event], None], traits: DeviceTraits | None = None
    ) -> DriverClient:
        """Add a client. `write` gets each event for it, at its date, and must not block."""

    def has_client(self, name: str) -> bool: ...

    def report_problem(self, cause: str, remedy: str) -> None:
        """Have the log and `msnet doctor` say why the driver cannot play."""

    def clear_problem(self) -> None: ...

    async def go_to_scene(self, scene: str, part: str = "") -> None:
        """Change scene as `msnet scene go` does, or raise MsnetError."""

    async def panic(self) -> None: ...

    def scenes(self) -> dict[str, ScenePosition]:
        """Return where each part is, and under "" the main list."""

    def watch_scenes(self, callback: Callable[[], None]) -> None:
        """Have `callback` called whenever `scenes` may have changed, while the driver runs."""


class Driver:
    """The base of a driver. A subclass declares `Options`, and implements `start` and `close`."""

    Options: ClassVar[type[Any]] = msgspec.defstruct("Options", [])

    def __init__(self, node: DriverNode, name: str, options: Any) -> None:
        self.node, self.name, self.options = node, name, options

    async def start(self) -> None:
        """Open the device and add its clients. An `MsnetError` is shown to the user."""
        raise NotImplementedError("it has no start method")

    async def close(self) -> None:
        """Close the clients, and then the device."""
