"""What every request has: a name on the wire, who may make it, and the type of its reply."""

import functools
import typing
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, ClassVar, Generic, TypeVar

import msgspec

R = TypeVar("R")


class RequestScope(Enum):
    PROGRAM = auto()  # about the asking program's own clients
    LOCAL = auto()  # only from this machine
    STUDIO = auto()  # from any host of the studio


class Request(msgspec.Struct, Generic[R], omit_defaults=True, forbid_unknown_fields=True):
    """A field at its default is not sent. An unknown one is refused, never ignored."""

    wire_name: ClassVar[str]
    scope: ClassVar[RequestScope]
    is_change: ClassVar[bool]  # if so, it is not sent to a host that has not just answered

    def would_change(self) -> bool:
        return self.is_change


Q = TypeVar("Q", bound=type[Request[Any]])

BY_WIRE_NAME: dict[str, type[Request[Any]]] = {}


def on_the_wire(name: str, scope: RequestScope, is_change: bool = False) -> Callable[[Q], Q]:
    def declare(kind: Q) -> Q:
        kind.wire_name, kind.scope, kind.is_change = name, scope, is_change
        BY_WIRE_NAME[name] = kind
        return kind

    return declare


@functools.cache
def reply_type(kind: type[Request[Any]]) -> Any:
    return typing.get_args(vars(kind)["__orig_bases__"][0])[0]
