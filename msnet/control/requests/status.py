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
    """Answer once all that a host has heard is in force there, and its own news is out."""


@on_the_wire("hosts", LOCAL)
class ListHosts(Request[list[replies.ListedHost]]):
    """This host comes first."""


@on_the_wire("nearby", LOCAL)
class ListNearby(Request[list[NearbyHost]]):
    pass


@on_the_wire("list", LOCAL)
class ListStudio(Request[replies.StudioListing]):
    with_hidden: bool = field(name="everything", default=False)


@on_the_wire("pulse", LOCAL)
class ReadRevision(Request[replies.StudioRevision]):
    """It costs little, and tells when `ListStudio` is worth asking again."""


@on_the_wire("glance", STUDIO)
class AwaitActivity(Request[replies.HostActivity]):
    """It is answered once the mark is not `seen`, or after a few seconds."""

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
    """The reply says why the host cannot store changes. It is empty if it can."""


@on_the_wire("outputs", STUDIO)
class ReadOutputs(Request[list[replies.OutputState]]):
    """How far these clients have got, and whether they have dropped an event lately."""

    clients: list[int]
    within_us: int
