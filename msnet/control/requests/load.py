"""Requests that run load through a node."""

from typing import Annotated

from msgspec import Meta

from msnet.control import replies
from msnet.control.request import STUDIO, Request, on_the_wire

MAX_LOAD_USERS = 1000
MAX_LOAD_SECONDS = 86_400


@on_the_wire("open_load", STUDIO)
class OpenLoad(Request[str]):
    """Open a load run. The reply is its name, which is also that of its sink."""


@on_the_wire("add_load_users", STUDIO)
class AddLoadUsers(Request[None]):
    run: str
    users: Annotated[int, Meta(ge=0, le=MAX_LOAD_USERS)]
    sink: str


@on_the_wire("start_load", STUDIO)
class StartLoad(Request[None]):
    run: str
    seconds: Annotated[float, Meta(gt=0, le=MAX_LOAD_SECONDS)]


@on_the_wire("report_load", STUDIO)
class ReportLoad(Request[replies.LoadProgress]):
    run: str


@on_the_wire("close_load", STUDIO)
class CloseLoad(Request[list[tuple[int, int]]]):
    """Close a load run. The reply holds each timing error, with how often it occurred."""

    run: str
