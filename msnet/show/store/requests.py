"""Requests by which hosts keep their copies of the show in step, and their replies."""

from msgspec import Struct

from msnet.control.request import STUDIO, ControlRequest, on_the_wire
from msnet.show.model.versions import VersionedShowRecord


class NetworkPartitionInfo(Struct):
    hosts: list[str]
    uptime_us: int  # of the one that has run longest


class ShowEditReply(Struct):
    addresses: list[str]  # in full
    notes: list[str]
    problems: list[str]


@on_the_wire("read_show", STUDIO)
class FetchMissingShowEditsRequest(ControlRequest[list[VersionedShowRecord]]):
    """Read a page of the versions whose stamps are not listed. An empty page is the end."""

    stamps: list[int]


@on_the_wire("read_side", STUDIO)
class ReadNetworkPartitionRequest(ControlRequest[NetworkPartitionInfo]):
    """Read the side that a host was on before it met the `host` that asks."""

    host: str


@on_the_wire("store_show", STUDIO)
class AwaitShowStoredRequest(ControlRequest[None]):
    """Answer once the show that a host has is in force and stored."""
