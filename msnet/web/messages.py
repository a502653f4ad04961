"""The page's commands, in JSON. A reply is `{id, result}` or `{id, error}`; an update has no id."""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import Raw, Struct

from msnet.control.request import ControlRequest
from msnet.control.requests.components import (
    ComponentSettingsRequest,
    ListComponentTypesRequest,
    StartComponentRequest,
    StopComponentRequest,
)
from msnet.control.requests.drivers import (
    AddBridgeRequest,
    AddVirtualPortRequest,
    RemoveBridgeRequest,
    RemoveVirtualPortRequest,
)
from msnet.control.requests.files import ListFilesRequest, RemoveFileRequest
from msnet.control.requests.hosts import ForgetHostRequest
from msnet.control.requests.patching import (
    ChangeClientFolderRequest,
    ConnectRequest,
    DisconnectRequest,
    MoveToFolderRequest,
)
from msnet.errors import MsnetError
from msnet.show.failover.requests import SwitchToSpareRequest
from msnet.show.scenes.requests import (
    GoToSceneRequest,
    RemoveSceneRequest,
    RenameSceneRequest,
    ReorderSceneRequest,
    SaveSceneRequest,
)
from msnet.web import jobs

T = TypeVar("T")


class WebMidiMonitorRequest(Struct):
    address: str | None


class WebPanicRequest(Struct):
    pass


class WebLinkQualityRequest(Struct):
    pass


PageRequest = (
    WebMidiMonitorRequest
    | WebPanicRequest
    | WebLinkQualityRequest
    | jobs.WebJobRequest
    | ControlRequest[Any]
)

_NODE_REQUESTS: tuple[type[ControlRequest[Any]], ...] = (
    *(ConnectRequest, DisconnectRequest, ForgetHostRequest),
    *(
        ChangeClientFolderRequest,
        MoveToFolderRequest,
        AddVirtualPortRequest,
        RemoveVirtualPortRequest,
    ),
    *(AddBridgeRequest, RemoveBridgeRequest, ListFilesRequest, RemoveFileRequest),
    *(ListComponentTypesRequest, StartComponentRequest, StopComponentRequest),
    *(ComponentSettingsRequest, SwitchToSpareRequest, GoToSceneRequest, SaveSceneRequest),
    *(RenameSceneRequest, ReorderSceneRequest, RemoveSceneRequest),
)
COMMANDS: dict[str, type[PageRequest]] = {
    "monitor": WebMidiMonitorRequest,
    "panic": WebPanicRequest,
    "gauges": WebLinkQualityRequest,
    "save": jobs.WebSaveStudioRequest,
    "open": jobs.WebLoadStudioRequest,
    "doctor": jobs.WebRunDiagnosticsRequest,
    "log": jobs.WebFetchLogRequest,
    "test_note": jobs.WebSendTestNoteRequest,
    "back_up": jobs.WebSysExBackupRequest,
    "restore": jobs.WebSysExRestoreRequest,
    **{kind.wire_name: kind for kind in _NODE_REQUESTS},
}


class WebRequestEnvelope(Struct):
    id: int
    wire_name: str = msgspec.field(name="command")
    fields: Raw = msgspec.field(name="arguments", default=Raw(b"{}"))
    host: str | None = None

    def request(self, commands: Mapping[str, type[T]]) -> T:
        if self.wire_name not in commands:
            raise MsnetError(f"the patchbay has no command {self.wire_name}.")
        try:
            return msgspec.json.decode(self.fields, type=commands[self.wire_name])
        except (msgspec.DecodeError, RecursionError) as error:
            raise MsnetError(str(error)) from None
