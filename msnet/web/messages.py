"""The page's commands, in JSON. A reply is `{id, result}` or `{id, error}`; an update has no id."""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import Raw, Struct

from msnet.control.request import ControlRequest
from msnet.control.requests import components, drivers, files, hosts, patching, status
from msnet.errors import MsnetError
from msnet.model.history import ChangeLabel
from msnet.show.failover import requests as spares
from msnet.show.history import requests as history
from msnet.show.scenes import requests as scenes
from msnet.web.jobs import instruments, show, studio
from msnet.web.jobs.job import WebJobRequest
from msnet.web.log_cache import WebSearchLogRequest

T = TypeVar("T")


class WebMidiMonitorRequest(Struct):
    address: str | None


class WebPanicRequest(Struct):
    pass


class WebLinkQualityRequest(Struct):
    pass


class WebInvitationRequest(Struct):
    is_open: bool


PageRequest = (
    WebMidiMonitorRequest
    | WebPanicRequest
    | WebLinkQualityRequest
    | WebInvitationRequest
    | WebSearchLogRequest
    | WebJobRequest
    | ControlRequest[Any]
)

_NODE_REQUESTS: tuple[type[ControlRequest[Any]], ...] = (
    *(patching.ConnectRequest, patching.DisconnectRequest, patching.MoveToFolderRequest),
    *(patching.ChangeClientFolderRequest, hosts.ForgetHostRequest, status.ReadStatsRequest),
    *(drivers.AddVirtualPortRequest, drivers.RemoveVirtualPortRequest),
    *(drivers.AddBridgeRequest, drivers.ChangeOscBridgeRequest, drivers.RemoveBridgeRequest),
    *(drivers.AdmitBridgePeerRequest, drivers.ListMirrorsRequest, drivers.MirrorPortsRequest),
    *(drivers.DeviceSettingsRequest, drivers.FindClockShortfallsRequest),
    *(files.ListFilesRequest, files.RemoveFileRequest),
    *(components.ListComponentTypesRequest, components.ComponentSettingsRequest),
    *(components.StartComponentRequest, components.StopComponentRequest),
    *(scenes.GoToSceneRequest, scenes.SaveSceneRequest, scenes.EditSceneRequest),
    *(scenes.RenameSceneRequest, scenes.ReorderSceneRequest, scenes.RemoveSceneRequest),
    *(scenes.SetSceneTriggerRequest, scenes.RemoveSceneTriggerRequest),
    *(scenes.AddPartRequest, scenes.RemovePartRequest),
    *(scenes.SaveSetListRequest, scenes.UseSetListRequest, scenes.RemoveSetListRequest),
    *(spares.AddSpareSourceRequest, spares.SwitchToSpareRequest, spares.RemoveSpareSourceRequest),
    *(history.ListHistoryRequest, history.UndoRequest),
)
COMMANDS: dict[str, type[PageRequest]] = {
    "monitor": WebMidiMonitorRequest,
    "panic": WebPanicRequest,
    "gauges": WebLinkQualityRequest,
    "invite": WebInvitationRequest,
    "log": WebSearchLogRequest,
    "save": studio.WebSaveStudioRequest,
    "open": studio.WebLoadStudioRequest,
    "doctor": studio.WebRunDiagnosticsRequest,
    "nearby": studio.WebListNearbyRequest,
    "join": studio.WebJoinStudioRequest,
    "send": instruments.WebSendMessageRequest,
    "test_note": instruments.WebSendTestNoteRequest,
    "back_up": instruments.WebSysExBackupRequest,
    "restore": instruments.WebSysExRestoreRequest,
    "scene": show.WebReadSceneRequest,
    "add_entry": show.WebAddEntryMessageRequest,
    "cue_sheet": show.WebCueSheetRequest,
    "show_addresses": show.WebListShowAddressesRequest,
    "replace": show.WebReplaceClientRequest,
    "learn": show.WebLearnSwitchRequest,
    **{kind.wire_name: kind for kind in _NODE_REQUESTS},
}


class WebRequestEnvelope(Struct):
    id: int
    wire_name: str = msgspec.field(name="command")
    fields: Raw = msgspec.field(name="arguments", default=Raw(b"{}"))
    host: str | None = None
    sent_at: float | None = None  # by the `at` of the updates, in ms. A mere reading has none
    change: ChangeLabel | None = None  # that it is a part of

    def request(self, commands: Mapping[str, type[T]]) -> T:
        if self.wire_name not in commands:
            raise MsnetError(f"the patchbay has no command {self.wire_name}.")
        try:
            return msgspec.json.decode(self.fields, type=commands[self.wire_name])
        except (msgspec.DecodeError, RecursionError) as error:
            raise MsnetError(str(error)) from None
