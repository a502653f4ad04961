"""Requests about spares, and their replies."""

from msgspec import Struct

from msnet.control.request import LOCAL, ControlRequest, on_the_wire
from msnet.show.model.records import SpareSourceAssignment
from msnet.show.store.requests import ShowEditReply


class SpareListEntry(Struct, omit_defaults=True):
    main: str
    spare: str
    playing: str
    alive: list[str]  # those of the two that are present, and work
    silence_ms: float | None = None


@on_the_wire("add_spare", LOCAL)
class AddSpareSourceRequest(ControlRequest[ShowEditReply]):
    spare: SpareSourceAssignment


@on_the_wire("use_spare", LOCAL)
class SwitchToSpareRequest(ControlRequest[ShowEditReply]):
    address: str


@on_the_wire("remove_spare", LOCAL)
class RemoveSpareSourceRequest(ControlRequest[list[str]]):
    address: str


@on_the_wire("spares", LOCAL)
class ListSpareSourcesRequest(ControlRequest[list[SpareListEntry]]):
    pass
