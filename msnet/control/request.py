"""The base of all requests: a name on the wire, who may send it, and the type of its reply."""

import functools
import typing
from collections.abc import Awaitable, Callable
from enum import Enum, auto
from typing import Any, ClassVar, Generic, TypeVar

import msgspec

R = TypeVar("R")


class RequestAccessScope(Enum):
    PROGRAM = auto()  # about the asking program's own clients
    LOCAL = auto()  # only from this machine
    STUDIO = auto()  # from any host of the studio


PROGRAM, LOCAL, STUDIO = RequestAccessScope


class ControlRequest(msgspec.Struct, Generic[R], omit_defaults=True, forbid_unknown_fields=True):
    """A request. A field at its default is not sent. An unknown one is refused, never ignored."""

    wire_name: ClassVar[str]
    scope: ClassVar[RequestAccessScope]
    is_change: ClassVar[bool]  # if so, it is not sent to a host that has not just answered
    is_urgent: ClassVar[bool] = False  # if so, it does not wait for earlier changes to take effect

    def would_change(self) -> bool:
        return self.is_change


Q = TypeVar("Q", bound=type[ControlRequest[Any]])


def on_the_wire(
    name: str, scope: RequestAccessScope, is_change: bool = False, is_urgent: bool = False
) -> Callable[[Q], Q]:
    def declare(kind: Q) -> Q:
        kind.wire_name, kind.scope, kind.is_change = name, scope, is_change
        kind.is_urgent = is_urgent
        return kind

    return declare


@functools.cache
def reply_type(kind: type[ControlRequest[Any]]) -> Any:
    return typing.get_args(vars(kind)["__orig_bases__"][0])[0]


def handles(kind: type[ControlRequest[R]]) -> Callable[[Callable[..., Awaitable[R]]], Any]:
    """Mark a method as the handler of a request. mypy holds it to the reply that is declared.

    It gets the request; and before that the program, if the scope is `PROGRAM`.
    """

    def mark(handler: Callable[..., Awaitable[R]]) -> Any:
        vars(handler)["handled"] = kind
        return handler

    return mark
