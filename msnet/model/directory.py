"""What a host tells the studio about itself: its clients, folders and connections."""

from enum import IntEnum
from typing import Annotated

import msgspec

from msnet.model.filter import ALL, Filter
from msnet_protocol.units import SECOND

MAX_MEMBERS = 1024  # clients and folders of one host
MAX_CONNECTIONS = 2048  # held by one host
MAX_DELAY = 60 * SECOND


class Mirroring(IntEnum):
    """How sure a host is that a client sends back whatever it receives."""

    NO = 0
    SUSPECTED = 1
    PROVEN = 2


class Member(msgspec.Struct, frozen=True, omit_defaults=True):
    """`role` is folder, program, tool, port, device, map, bridge, component or yet to come."""

    path: str
    role: str
    id: Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)] = 0
    hidden: bool = False
    sends: bool = True
    receives: bool = True
    max_event_bytes: int | None = None
    mirroring: int = 0
    component: str = ""
    signature: str = ""  # if it speaks MAG


class Connection(msgspec.Struct, frozen=True, omit_defaults=True):
    """A `temporary` connection lives as long as the client that asked for it, on that client's
    host, and may cross folders. One that is `cut` closed a feedback loop."""

    source: str
    destination: str
    filter: Filter = ALL
    delay_us: Annotated[int, msgspec.Meta(ge=0, le=MAX_DELAY)] = 0
    network_delay: bool = False
    allow_feedback: bool = False
    temporary: bool = False
    cut: bool = False

    @property
    def ends(self) -> tuple[str, str]:
        return self.source, self.destination

    def __str__(self) -> str:
        return f"{self.source} -> {self.destination}"


class Directory(msgspec.Struct, frozen=True, omit_defaults=True):
    members: Annotated[tuple[Member, ...], msgspec.Meta(max_length=MAX_MEMBERS)] = ()
    connections: Annotated[
        tuple[Connection, ...], msgspec.Meta(max_length=MAX_CONNECTIONS + MAX_MEMBERS)
    ] = ()
