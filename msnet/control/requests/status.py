"""Requests that only read: hosts, clients, counters and diagnostics."""

from msgspec import field

from msnet.control import replies
from msnet.control.request import LOCAL, STUDIO, ControlRequest, on_the_wire
from msnet.model.nearby import NearbyNonMemberReport


@on_the_wire("ping", STUDIO, is_urgent=True)
class PingRequest(ControlRequest[None]):
    pass


@on_the_wire("settle", STUDIO)
class AwaitChangesAppliedRequest(ControlRequest[None]):
    """Wait until a host has applied every change it has received, and has sent its own."""


@on_the_wire("hosts", LOCAL)
class ListHostsRequest(ControlRequest[list[replies.HostListEntry]]):
    """List the hosts, this one first."""


@on_the_wire("nearby", LOCAL)
class ListNearbyNonMembersRequest(ControlRequest[list[NearbyNonMemberReport]]):
    pass


@on_the_wire("list", LOCAL)
class ListStudioRequest(ControlRequest[replies.StudioListing]):
    with_hidden: bool = field(name="everything", default=False)


@on_the_wire("pulse", LOCAL)
class PollChangeMarkerRequest(ControlRequest[replies.StudioChangeMarker]):
    """Read the studio's revision: a cheap way to know when to repeat `ListStudioRequest`."""


@on_the_wire("glance", STUDIO)
class AwaitMidiActivityRequest(ControlRequest[replies.HostMidiActivity]):
    """Wait until the activity's mark differs from `seen`, or for a few seconds."""

    seen: int | None = None


@on_the_wire("find", LOCAL)
class ResolveClientAddressRequest(ControlRequest[str]):
    address: str


@on_the_wire("stats", STUDIO)
class ReadStatsRequest(ControlRequest[replies.NodeStats]):
    pass


@on_the_wire("examine", LOCAL)
class RunDiagnosticsRequest(ControlRequest[replies.NodeDiagnosticsReply]):
    pass


@on_the_wire("check_store", STUDIO)
class CheckStorageWritableRequest(ControlRequest[str]):
    """Ask why the host cannot store changes. The reply is empty if it can."""


@on_the_wire("outputs", STUDIO)
class ReadOutputProgressRequest(ControlRequest[list[replies.DeviceOutputProgress]]):
    """Read these clients' output progress, and whether they have dropped an event lately."""

    clients: list[int]
    within_us: int
