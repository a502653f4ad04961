"""The table of handlers. mypy holds each to the reply that its request declares."""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from msnet.control.request import Request

R = TypeVar("R")

HANDLERS: dict[type[Request[Any]], Callable[..., Awaitable[Any]]] = {}


def handles(kind: type[Request[R]]) -> Callable[[Callable[..., Awaitable[R]]], None]:
    """A handler gets the node, the program if it is about its own clients, and the request."""
    return lambda handler: HANDLERS.update({kind: handler})
