"""Requests about spares, and their replies."""

from msgspec import Struct

from msnet.control.request import LOCAL, Request, on_the_wire
from msnet.show.model.parts import Spare
from msnet.show.store.requests import ShowEdited


class ListedSpare(Struct, omit_defaults=True):
    main: str
    spare: str
    playing: str
    silence_ms: float | None = None


@on_the_wire("add_spare", LOCAL)
class AddSpare(Request[ShowEdited]):
    spare: Spare


@on_the_wire("use_spare", LOCAL)
class UseSpare(Request[ShowEdited]):
    address: str


@on_the_wire("remove_spare", LOCAL)
class RemoveSpare(Request[list[str]]):
    address: str


@on_the_wire("spares", LOCAL)
class ListSpares(Request[list[ListedSpare]]):
    pass
