"""The checks on a page's command: it must be fresh, and name only what is there."""

import asyncio
import time

from msnet.control.requests.components import ComponentSettingsRequest, StopComponentRequest
from msnet.control.requests.drivers import AddBridgeRequest, DeviceSettingsRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    DisconnectRequest,
    MoveToFolderRequest,
)
from msnet.control.requests.status import PingRequest
from msnet.errors import MsnetError
from msnet.model.address import enclosing_folder
from msnet.model.folders import suggested_hops
from msnet.show.failover.requests import AddSpareSourceRequest, SwitchToSpareRequest
from msnet.show.scenes.requests import AddPartRequest, SetSceneTriggerRequest
from msnet.web.jobs import instruments, show
from msnet.web.jobs.studio import WebLoadStudioRequest
from msnet.web.messages import PageRequest, WebPanicRequest
from msnet.web.model import WebStudioStateCache

MAX_AGE_SECONDS = 1.5
_BRIDGE_KEYS = {"driver", "invite", "allow", "port", "number", "send", "control"}  # none is a file


async def check_fresh(model: WebStudioStateCache, request: PageRequest, sent_at_ms: float) -> None:
    """Refuse what would happen long after the touch."""
    if isinstance(request, WebPanicRequest | WebLoadStudioRequest):
        return  # a late panic is still wanted, and a large file takes its time
    if (seconds_left := sent_at_ms / 1000 + MAX_AGE_SECONDS - time.monotonic()) <= 0:
        raise MsnetError("Not done: it was held up on the way. Try again.")
    try:  # a node that hangs would do it on waking
        await asyncio.wait_for(model.node.ask(PingRequest()), seconds_left)
    except TimeoutError:
        raise MsnetError("Not done: this page's node does not answer.") from None


def check_safe(model: WebStudioStateCache, request: PageRequest) -> None:
    """Refuse an unsafe request. The node would match an absent address to part of another."""
    for address in [each for each in _clients_in(request) if each not in model.present]:
        raise MsnetError(f"{address} is absent.")
    match request:
        case ConnectRequest(source, destination):
            if enclosing_folder(source) != enclosing_folder(destination):
                hops = ", then ".join(f"{a} to {b}" for a, b in suggested_hops(source, destination))
                raise MsnetError(f"A cable cannot cross the edge of a folder. Join {hops}.")
        case DisconnectRequest(source, destination):
            if all(
                (c.source, c.destination) != (source, destination) for c in model.patch.connections
            ):
                raise MsnetError("That connection is no longer there.")
        case AddBridgeRequest(table=table) if not table.keys() <= _BRIDGE_KEYS:
            raise MsnetError("The page cannot set that.")


def _clients_in(request: PageRequest) -> list[str]:
    match request:
        case ChangeClientFolderRequest(action="add"):
            return []
        case (
            ChangeClientFolderRequest(address=address)
            | ComponentSettingsRequest(address)
            | StopComponentRequest(address)
            | MoveToFolderRequest(address)
            | DeviceSettingsRequest(address)
            | SwitchToSpareRequest(address)
            | instruments.WebSendMessageRequest(address)
            | instruments.WebSendTestNoteRequest(address)
            | instruments.WebSysExRestoreRequest(address)
            | show.WebLearnSwitchRequest(address)
            | show.WebAddEntryMessageRequest(address=address)
            | show.WebReplaceClientRequest(new=address)
        ):
            return [address]
        case instruments.WebSysExBackupRequest(address, to=to):
            return [address, to or address]
        case SetSceneTriggerRequest(trigger):
            return [trigger.address]
        case AddSpareSourceRequest(pair):
            return [pair.main, pair.spare]
        case AddPartRequest(members=members):
            return members
    return []
