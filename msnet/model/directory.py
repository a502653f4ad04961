"""A host's directory: the clients, folders and connections that it publishes to the studio."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Annotated, Literal

import msgspec

from msnet.model.address import on_renamed_host
from msnet.model.filter import ALL, EventFilter
from msnet.model.scene_change import CurrentScenes
from msnet_protocol.units import SECOND

MAX_MEMBERS = 1024  # clients and folders of one host
MAX_PORTS = 128  # virtual ones, of one host
MAX_CONNECTIONS = 2048  # stored by one host
MAX_TEMPORARY_CONNECTIONS = 1024
MAX_DELAY = 60 * SECOND
MAX_CLOCK_OFFSET = SECOND // 2

Endpoint = tuple[str, int]  # a host, and the id of a client there
Ends = tuple[str, str]  # the addresses of a source and a destination
ConnectionKey = tuple[str, str, bool]  # its ends, and whether it is temporary
HostNames = Annotated[tuple[str, ...], msgspec.Meta(max_length=256)]
# How much later than its notes a client gets clock, transport and time code
ClockOffset = Annotated[int, msgspec.Meta(ge=-MAX_CLOCK_OFFSET, le=MAX_CLOCK_OFFSET)]
# Whether a client is a control surface. A grid of pads is one only for what it receives.
SurfaceSetting = Literal["auto", "on", "off", "grid"]


class EchoStatus(IntEnum):
    """How sure a host is that a client sends back whatever it receives."""

    NO = 0
    SUSPECTED = 1
    PROVEN = 2


class DeviceProblem(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Why a device that is present does not play."""

    cause: str
    remedy: str
    is_partial: bool = False  # some of its listeners still hear it

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


class ClientOrFolderEntry(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A client or a folder in a directory."""

    path: str
    role: str  # folder, program, tool, port, device, map, bridge, component, or one added later
    id: Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)] = 0
    hidden: bool = False
    sends: bool = True
    receives: bool = True
    max_event_bytes: int | None = None
    mirroring: int = 0  # an `EchoStatus`
    component: str = ""
    signature: str = ""  # if it speaks MAG
    label: str = ""  # a readable name, if its path is not one
    alias: str = ""  # another name that finds it
    input_trouble: DeviceProblem | None = None  # with what it sends
    output_trouble: DeviceProblem | None = None  # with what it receives
    surface: SurfaceSetting = "auto"
    clock_offset: ClockOffset = 0
    looks_ahead: bool = False  # it is a generator, and applies its destinations' clock offsets

    @property
    def troubles(self) -> list[DeviceProblem]:
        return list(dict.fromkeys(filter(None, (self.input_trouble, self.output_trouble))))


class PatchConnection(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A cable from a source to a destination."""

    source: str
    destination: str
    filter: EventFilter = ALL
    delay_us: Annotated[int, msgspec.Meta(ge=0, le=MAX_DELAY)] = 0
    network_delay: bool = False
    allow_feedback: bool = False
    # It lasts as long as the client that asked for it, on that one's host, and may cross folders.
    temporary: bool = False
    cut: bool = False  # by the loop guard, because it closed a feedback loop
    profile: str = ""  # empty is that of the source's node
    always: bool = False  # no scene touches it
    reliable: bool = False  # every message on it is delivered as a show cue
    settings: bool = False  # a component's Set messages may leave msnet by it

    @property
    def is_of_scenes(self) -> bool:
        return not self.temporary and not self.always

    @property
    def ends(self) -> Ends:
        return self.source, self.destination

    @property
    def key(self) -> ConnectionKey:
        return self.source, self.destination, self.temporary

    def on_renamed_host(self, old: str, new: str) -> "PatchConnection":
        source, destination = (on_renamed_host(end, old, new) for end in self.ends)
        return msgspec.structs.replace(self, source=source, destination=destination)

    def __str__(self) -> str:
        return f"{self.source} -> {self.destination}"


class ClientDirectoryDelta(msgspec.Struct, frozen=True, omit_defaults=True):
    """One change to a directory. What is gone goes first; the rest is added or replaced.

    A whole directory has the same form, with nothing gone.
    """

    members: tuple[ClientOrFolderEntry, ...] = ()
    connections: tuple[PatchConnection, ...] = ()
    gone_members: tuple[str, ...] = ()
    gone_connections: tuple[ConnectionKey, ...] = ()
    unreached: HostNames | None = None  # hosts that connections name, and that it does not see
    cue: CurrentScenes | None = None  # the scene change that its connections have followed
    show: int | None = None  # the digest of its scenes, triggers and spares

    @classmethod
    def of_patch(
        cls, add: Iterable[PatchConnection], remove: Iterable[Ends]
    ) -> "ClientDirectoryDelta":
        return cls((), tuple(add), (), tuple((*ends, False) for ends in remove))

    @property
    def removes_connections(self) -> bool:
        """Whether it removes a stored connection, or cuts any."""
        is_cut = any(connection.cut for connection in self.connections)
        return is_cut or not all(is_temporary for *_, is_temporary in self.gone_connections)

    def __len__(self) -> int:
        parts = self.members, self.connections, self.gone_members, self.gone_connections
        return sum(map(len, parts))

    def __add__(self, other: "ClientDirectoryDelta") -> "ClientDirectoryDelta":
        return ClientDirectoryDelta(
            self.members + other.members,
            self.connections + other.connections,
            self.gone_members + other.gone_members,
            self.gone_connections + other.gone_connections,
        )

    def members_by_path(self) -> Iterator[tuple[str, ClientOrFolderEntry | None]]:
        """Yield each changed path with its entry, or with None if it is gone."""
        yield from ((path, None) for path in self.gone_members)
        yield from ((member.path, member) for member in self.members)

    def connections_by_key(self) -> Iterator[tuple[ConnectionKey, PatchConnection | None]]:
        """Yield each changed key with its connection, or with None if it is gone."""
        yield from ((key, None) for key in self.gone_connections)
        yield from ((connection.key, connection) for connection in self.connections)


class HostClientDirectory:
    def __init__(self) -> None:
        self.members: dict[str, ClientOrFolderEntry] = {}  # by path
        self.connections: dict[ConnectionKey, PatchConnection] = {}
        self.unreached: tuple[str, ...] = ()
        self.cue: CurrentScenes | None = None  # this and `show` are as in `ClientDirectoryDelta`
        # While its connections are partly those of two scenes, this lacks the lists that change.
        self.settled_cue: CurrentScenes | None = None
        self.show = 0
