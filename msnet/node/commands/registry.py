"""The table of commands. Arguments are checked against each function's own annotations."""

from __future__ import annotations

import functools
import inspect
import logging
import typing
from collections.abc import Callable
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from msnet import ipc
from msnet.errors import MsnetError, printable

if TYPE_CHECKING:
    from msnet.node.node import Node
    from msnet.node.session import Session

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)


class Scope(Enum):
    SESSION = auto()  # about the calling program's own clients; it gets the session
    LOCAL = auto()  # only from this machine; it gets the node
    STUDIO = auto()  # from any host of the studio; it gets the node


_COMMANDS: dict[str, tuple[Scope, Callable[..., Any]]] = {}


def command(scope: Scope, name: str = "") -> Callable[[F], F]:
    def register(function: F) -> F:
        _COMMANDS[name or function.__name__] = scope, function
        return function

    return register


async def run(
    node: Node, name: str, arguments: dict[str, Any], session: Session | None = None
) -> Any:
    scope, function = _COMMANDS.get(name, (None, None))
    if function is None or (session is None and scope != Scope.STUDIO):
        raise MsnetError(f"{node.name} has no command {printable(name)}. Upgrade msnet there.")
    checked = msgspec.structs.asdict(msgspec.convert(arguments, _arguments_of(function)))
    result = function(session if scope == Scope.SESSION else node, **checked)
    return await result if inspect.isawaitable(result) else result


async def answer(node: Node, call: ipc.Call, session: Session | None = None) -> ipc.Reply:
    try:
        if call.host and session:
            return ipc.Reply(
                call.id, await node.call(node.find_host(call.host), call.command, **call.arguments)
            )
        return ipc.Reply(call.id, await run(node, call.command, call.arguments, session))
    except (MsnetError, ValueError) as error:
        return ipc.Reply(call.id, error=str(error))
    except Exception as error:
        log.exception("the command %s failed", call.command)
        return ipc.Reply(call.id, error=f"{node.name} failed ({error!r}). Its log has the details.")


@functools.cache
def _arguments_of(function: Callable[..., Any]) -> type[msgspec.Struct]:
    hints = typing.get_type_hints(
        function, localns={"Node": Any, "Session": Any}, include_extras=True
    )
    _, *parameters = inspect.signature(function).parameters.values()
    fields = [
        (p.name, hints[p.name], msgspec.NODEFAULT if p.default is p.empty else p.default)
        for p in parameters
    ]
    return msgspec.defstruct("Arguments", fields, kw_only=True, forbid_unknown_fields=True)
