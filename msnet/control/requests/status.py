"""Requests that only read: hosts, clients, counters and diagnostics."""

from msgspec import field

from msnet.control import replies
from msnet.control.request import LOCAL, STUDIO, Request, on_the_wire
from msnet.model.nearby import NearbyHost


@on_the_wire("ping", STUDIO, is_urgent=True)
class Ping(Request[None]):
    pass


@on_the_wire("settle", STUDIO)
class AwaitSettled(Request[None]):
    """Wait until a host has applied every change it has received, and has sent its own."""


@on_the_wire("hosts", LOCAL)
class ListHosts(Request[list[replies.ListedHost]]):
    """List the hosts, this one first."""


@on_the_wire("nearby", LOCAL)
class ListNearby(Request[list[NearbyHost]]):
    pass


@on_the_wire("list", LOCAL)
class ListStudio(Request[replies.StudioListing]):
    with_hidden: bool = field(name="everything", default=False)


@on_the_wire("pulse", LOCAL)
class ReadRevision(Request[replies.StudioRevision]):
    """Read the studio's revision: a cheap way to know when to repeat `ListStudio`."""


@on_the_wire("glance", STUDIO)
class AwaitActivity(Request[replies.HostActivity]):
    """Wait until the activity's mark differs from `seen`, or for a few seconds."""

    seen: int | None = None


@on_the_wire("find", LOCAL)
class FindAddress(Request[str]):
    address: str


@on_the_wire("stats", STUDIO)
class ReadStats(Request[replies.NodeStats]):
    pass


@on_the_wire("examine", LOCAL)
class RunDiagnostics(Request[replies.Diagnostics]):
    pass


@on_the_wire("check_store", STUDIO)
class CheckStore(Request[str]):
    """Ask why the host cannot store changes. The reply is empty if it can."""


@on_the_wire("outputs", STUDIO)
class ReadOutputs(Request[list[replies.OutputState]]):
    """Read these clients' output progress, and whether they have dropped an event lately."""

    clients: list[int]
    within_us: int
