"""Requests that change connections and folders, and the panic."""

from typing import Literal

from msgspec import field

from msnet.control import replies
from msnet.control.request import LOCAL, STUDIO, ControlRequest, on_the_wire
from msnet.model.directory import Ends, PatchConnection
from msnet.model.filter import ALL, EventFilter


@on_the_wire("connect", LOCAL)
class ConnectRequest(ControlRequest[replies.ConnectReply]):
    source: str
    destination: str
    filter: EventFilter = ALL
    delay_us: int | Literal["network"] = 0
    allow_feedback: bool = False
    is_literal: bool = False
    profile: str = ""
    always: bool = False
    reliable: bool = False
    settings: bool = False


@on_the_wire("connect_all", LOCAL)
class ConnectBatchRequest(ControlRequest[list[replies.ConnectReply]]):
    """Make all of the connections, or none."""

    connections: list[ConnectRequest]


@on_the_wire("disconnect", LOCAL)
class DisconnectRequest(ControlRequest[replies.DisconnectReply]):
    source: str
    destination: str


@on_the_wire("patch", STUDIO, is_change=True)
class EditHostConnectionsRequest(ControlRequest[None]):
    """Change the connections that one host holds."""

    add: list[PatchConnection]
    remove: list[Ends]


@on_the_wire("check_patch", STUDIO)
class ValidateConnectionsRequest(ControlRequest[None]):
    """Refuse what `EditHostConnectionsRequest` would refuse, and change nothing."""

    add: list[PatchConnection]
    remove: list[Ends]


@on_the_wire("patch_studio", LOCAL)
class EditStudioConnectionsRequest(ControlRequest[None]):
    """Apply `EditHostConnectionsRequest` on the host of each source: on all of them, or on none."""

    add: list[PatchConnection]
    remove: list[Ends]


@on_the_wire("folder", STUDIO, is_change=True)
class ChangeClientFolderRequest(ControlRequest[None]):
    action: Literal["add", "remove", "hide", "show"]
    address: str


@on_the_wire("move", STUDIO, is_change=True)
class MoveToFolderRequest(ControlRequest[str]):
    address: str
    folder: str


@on_the_wire("panic", LOCAL, is_urgent=True)
class StudioPanicRequest(ControlRequest[list[str]]):
    """End the sounding notes. The reply names the hosts that did not answer."""

    address: str | None = None
    is_hard: bool = field(name="hard", default=False)


@on_the_wire("silence", STUDIO, is_urgent=True)
class HostPanicRequest(ControlRequest[None]):
    """Do one host's part in a panic."""

    address: str
    is_hard: bool = field(name="hard", default=False)
