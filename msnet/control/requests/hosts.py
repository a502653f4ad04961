"""Requests about the studio's hosts: joining, renaming, forgetting and stopping."""

from msnet.control import replies
from msnet.control.request import LOCAL, STUDIO, ControlRequest, on_the_wire
from msnet.model.directory import Ends


@on_the_wire("membership", LOCAL)
class ReadMembershipRequest(ControlRequest[replies.NodeMembershipReply]):
    """Read the node's membership. It first adopts its machine's key, if that has changed."""


@on_the_wire("member_addresses", STUDIO)
class ListHostAddressesRequest(ControlRequest[dict[str, tuple[str, int]]]):
    """List the UDP/IPv4 addresses at which one host reaches each of the others."""


@on_the_wire("await_host", LOCAL)
class AwaitHostInSyncRequest(ControlRequest[bool]):
    """Wait until that host and this one have the same show. Say whether they see each other."""

    name: str


@on_the_wire("absent", LOCAL)
class ListAbsentHostsRequest(ControlRequest[replies.AbsentHostsReply]):
    pass


@on_the_wire("forget_host", LOCAL)
class ForgetHostRequest(ControlRequest[list[Ends]]):
    """Forget a host. The reply holds the connections that were removed."""

    name: str


@on_the_wire("rename_host", LOCAL)
class RenameHostRequest(ControlRequest[replies.RenameHostReply]):
    old: str
    new: str


@on_the_wire("drop_host", STUDIO, is_change=True)
class ForgetHostLocallyRequest(ControlRequest[None]):
    """Do one host's part in forgetting or renaming another."""

    name: str
    with_state: bool = False
    new_name: str = ""


@on_the_wire("take_name", STUDIO, is_change=True)
class AdoptHostNameRequest(ControlRequest[bool]):
    """Rename the host of either name. The reply says whether it restarts, with both states."""

    old: str
    new: str
    is_trial: bool = False


@on_the_wire("stop_service", LOCAL)
class StopServiceRequest(ControlRequest[None]):
    """Stop as on Ctrl-C, if the node runs as a task on Windows, which sends no signal."""
