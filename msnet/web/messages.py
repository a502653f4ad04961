"""What the page and its server say to each other, in JSON."""

from typing import Any

import msgspec
from msgspec import Raw, Struct

from msnet.control import requests
from msnet.control.replies import Listing, Stats
from msnet.control.request import Request
from msnet.errors import MsnetError

# From the page


class Monitor(Struct):
    address: str | None


class SaveStudio(Struct):
    pass


class OpenStudio(Struct):
    text: str


PageRequest = Monitor | SaveStudio | OpenStudio | Request[Any]

_FOR_THE_NODE: tuple[type[Request[Any]], ...] = (
    requests.Connect,
    requests.Disconnect,
    requests.Panic,
    requests.ListComponents,
    requests.StartComponent,
    requests.StopComponent,
    requests.ChangeSettings,
)
_BY_WIRE_NAME: dict[str, type[PageRequest]] = {
    "monitor": Monitor,
    "save": SaveStudio,
    "open": OpenStudio,
    **{kind.wire_name: kind for kind in _FOR_THE_NODE},
}


class PageCall(Struct):
    id: int
    wire_name: str = msgspec.field(name="command")
    fields: Raw = msgspec.field(name="arguments", default=Raw(b"{}"))
    host: str | None = None

    def request(self) -> PageRequest:
        if self.wire_name not in _BY_WIRE_NAME:
            raise MsnetError(f"the patchbay has no command {self.wire_name}.")
        try:
            return msgspec.json.decode(self.fields, type=_BY_WIRE_NAME[self.wire_name])
        except (msgspec.DecodeError, RecursionError) as error:
            raise MsnetError(str(error)) from None


# To the page


class StudioListing(Listing):
    hosts: list[str]


class News(Struct, omit_defaults=True):
    stats: dict[str, Stats]
    events: list[str]
    listing: StudioListing | None = None


class Problem(Struct):
    problem: str


class Done(Struct):
    id: int
    result: object


class Failed(Struct):
    id: int
    error: str


class Saved(Struct):
    text: str
    problems: list[str]


class Opened(Struct):
    problems: list[str]


ToPage = News | Problem | Done | Failed
