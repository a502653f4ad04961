"""Requests that change connections and folders, and the panic."""

from typing import Literal

from msgspec import field

from msnet.control import replies
from msnet.control.request import LOCAL, STUDIO, Request, on_the_wire
from msnet.model.directory import Connection, Ends
from msnet.model.filter import ALL, Filter


@on_the_wire("connect", LOCAL)
class Connect(Request[replies.ConnectResult]):
    source: str
    destination: str
    filter: Filter = ALL
    delay_us: int | Literal["network"] = 0
    allow_feedback: bool = False
    is_literal: bool = False
    profile: str = ""
    always: bool = False
    reliable: bool = False
    settings: bool = False


@on_the_wire("connect_all", LOCAL)
class ConnectAll(Request[list[replies.ConnectResult]]):
    """Make all of the connections, or none."""

    connections: list[Connect]


@on_the_wire("disconnect", LOCAL)
class Disconnect(Request[replies.DisconnectResult]):
    source: str
    destination: str


@on_the_wire("patch", STUDIO, is_change=True)
class Patch(Request[None]):
    """Change the connections that one host holds."""

    add: list[Connection]
    remove: list[Ends]


@on_the_wire("check_patch", STUDIO)
class CheckPatch(Request[None]):
    """Refuse what `Patch` would refuse, and change nothing."""

    add: list[Connection]
    remove: list[Ends]


@on_the_wire("patch_studio", LOCAL)
class PatchStudio(Request[None]):
    """Apply `Patch` on the host of each source: on all of them, or on none."""

    add: list[Connection]
    remove: list[Ends]


@on_the_wire("folder", STUDIO, is_change=True)
class ChangeFolder(Request[None]):
    action: Literal["add", "remove", "hide", "show"]
    address: str


@on_the_wire("move", STUDIO, is_change=True)
class Move(Request[str]):
    address: str
    folder: str


@on_the_wire("panic", LOCAL, is_urgent=True)
class Panic(Request[list[str]]):
    """End the sounding notes. The reply names the hosts that did not answer."""

    address: str | None = None
    is_hard: bool = field(name="hard", default=False)


@on_the_wire("silence", STUDIO, is_urgent=True)
class PanicOnHost(Request[None]):
    """Do one host's part in a panic."""

    address: str
    is_hard: bool = field(name="hard", default=False)
