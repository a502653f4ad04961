"""The request to read a host's log, and its reply."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from msnet.control.request import STUDIO, ControlRequest, on_the_wire

RingName = Literal["happenings", "events"]


class LogFilePosition(Struct, frozen=True):
    file: int = 0
    offset: Annotated[int, Meta(ge=0, le=2**31)] = 0


class ReadLogReply(Struct):
    pages: bytes
    next: LogFilePosition


@on_the_wire("read_log", STUDIO)
class ReadLogRequest(ControlRequest[ReadLogReply]):
    """A request for log pages. The times are in microseconds since 1970."""

    ring: RingName
    place: LogFilePosition
    since: int
    until: int
