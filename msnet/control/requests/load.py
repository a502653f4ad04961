"""Requests that run load through a node."""

from typing import Annotated

from msgspec import Meta

from msnet.control import replies
from msnet.control.request import STUDIO, ControlRequest, on_the_wire

MAX_LOAD_USERS = 1000
MAX_LOAD_SECONDS = 86_400


@on_the_wire("open_load", STUDIO)
class OpenLoadTestRequest(ControlRequest[str]):
    """Open a load run. The reply is its name, which is also that of its sink."""


@on_the_wire("add_load_users", STUDIO)
class AddLoadTestUsersRequest(ControlRequest[None]):
    run: str
    users: Annotated[int, Meta(ge=0, le=MAX_LOAD_USERS)]
    sink: str


@on_the_wire("start_load", STUDIO)
class StartLoadTestRequest(ControlRequest[None]):
    run: str
    seconds: Annotated[float, Meta(gt=0, le=MAX_LOAD_SECONDS)]


@on_the_wire("report_load", STUDIO)
class LoadTestProgressRequest(ControlRequest[replies.LoadTestProgress]):
    run: str


@on_the_wire("close_load", STUDIO)
class CloseLoadTestRequest(ControlRequest[list[tuple[int, int]]]):
    """Close a load run. The reply holds each timing error, with how often it occurred."""

    run: str
