"""The page's commands, in JSON. A reply is `{id, result}` or `{id, error}`; an update has no id."""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import Raw, Struct

from msnet.control.request import Request
from msnet.control.requests.components import (
    ChangeSettings,
    ListComponents,
    StartComponent,
    StopComponent,
)
from msnet.control.requests.drivers import AddBridge, AddPort, RemoveBridge, RemovePort
from msnet.control.requests.files import ListFiles, RemoveFile
from msnet.control.requests.hosts import ForgetHost
from msnet.control.requests.patching import ChangeFolder, Connect, Disconnect, Move
from msnet.errors import MsnetError
from msnet.show.failover.requests import UseSpare
from msnet.show.scenes.requests import GoToScene, MoveScene, RemoveScene, RenameScene, SaveScene
from msnet.web import jobs

T = TypeVar("T")


class MonitorMessage(Struct):
    address: str | None


class PanicMessage(Struct):
    pass


class ReadLinksMessage(Struct):
    pass


PageRequest = MonitorMessage | PanicMessage | ReadLinksMessage | jobs.PageJob | Request[Any]

_NODE_REQUESTS: tuple[type[Request[Any]], ...] = (
    *(Connect, Disconnect, ForgetHost),
    *(ChangeFolder, Move, AddPort, RemovePort),
    *(AddBridge, RemoveBridge, ListFiles, RemoveFile),
    *(ListComponents, StartComponent, StopComponent),
    *(ChangeSettings, UseSpare, GoToScene, SaveScene),
    *(RenameScene, MoveScene, RemoveScene),
)
COMMANDS: dict[str, type[PageRequest]] = {
    "monitor": MonitorMessage,
    "panic": PanicMessage,
    "gauges": ReadLinksMessage,
    "save": jobs.SaveStudio,
    "open": jobs.OpenStudio,
    "doctor": jobs.RunDoctor,
    "log": jobs.FetchLog,
    "test_note": jobs.SendTestNote,
    "back_up": jobs.BackUpInstrument,
    "restore": jobs.RestoreInstrument,
    **{kind.wire_name: kind for kind in _NODE_REQUESTS},
}


class PageCall(Struct):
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
