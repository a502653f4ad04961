"""Requests by which a program opens and runs its own clients."""

from typing import Annotated, Literal

from msgspec import Meta

from msnet.control import replies
from msnet.control.request import PROGRAM, ControlRequest, on_the_wire
from msnet.model.filter import EventFilter
from msnet_protocol.midi.tape import TimeCodePosition


@on_the_wire("clock", PROGRAM, is_urgent=True)
class ReadClockRequest(ControlRequest[int]):
    pass


@on_the_wire("open_client", PROGRAM)
class OpenClientRequest(ControlRequest[replies.OpenClientReply]):
    """Open a client. A tool takes any free name."""

    name: str
    role: Literal["program", "tool"] = "program"
    wants_bytes: bool = False
    is_confirmed: bool = False  # its events are acknowledged, and outlive it
    is_hidden: bool = False


@on_the_wire("close_client", PROGRAM)
class CloseClientRequest(ControlRequest[None]):
    """Close a client cleanly. One whose program exits without this is cut."""

    client: int
    is_cut: bool = False
    leaves_held: bool = False  # its notes and pedals stay down


@on_the_wire("tap", PROGRAM)
class OpenTapRequest(ControlRequest[replies.OpenTapReply]):
    """Join a client to any address, whatever folders lie between, for as long as it lives."""

    client: int
    address: str
    is_output: bool


@on_the_wire("listen_only_to", PROGRAM)
class ListenOnlyToRequest(ControlRequest[None]):
    """Replace a client's taps by this one, or none. The reply follows their last events."""

    client: int
    address: str | None


@on_the_wire("set_signature", PROGRAM)
class SetClientSignatureRequest(ControlRequest[None]):
    client: int
    signature: Annotated[str, Meta(pattern="^[ -~]{4}$")]


@on_the_wire("spy", PROGRAM)
class MonitorAllEventsRequest(ControlRequest[None]):
    """Give a client all that this host's clients send, and all that comes from other hosts."""

    client: int
    with_sources: bool = False  # each event then comes wrapped: see `wrap_with_source`


@on_the_wire("set_filter", PROGRAM)
class SetEventFilterRequest(ControlRequest[None]):
    client: int
    filter: EventFilter


@on_the_wire("drain", PROGRAM)
class DrainOutputRequest(ControlRequest[replies.DrainOutputReply]):
    """Wait until all that the client sent has sounded, and say what could not be confirmed.

    After `patience_us` it says how far the devices have got, and may be asked again.
    """

    client: int
    patience_us: int | None = None


@on_the_wire("watch_changes", PROGRAM)
class WatchStudioChangesRequest(ControlRequest[None]):
    pass


@on_the_wire("watch_tape", PROGRAM)
class WatchTimeCodeRequest(ControlRequest[TimeCodePosition]):
    pass
