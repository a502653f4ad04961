"""Options and argument types that many commands share, and the connection to the node."""

import contextlib
import math
import signal
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from msnet.client.node_socket import NodeSocket
from msnet.control.request import ControlRequest
from msnet.control.requests.status import ListHostsRequest, ListStudioRequest
from msnet.errors import MsnetError
from msnet.model.history import ChangeLabel
from msnet.model.numbers import MAX_POSITION, parse_numbers, parse_position, parse_time
from msnet.system import console, signals
from msnet.system.home import ConfigAndStatePaths
from msnet_protocol.units import MS

R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

ANSWER_SECONDS = 60


def _remember_node(context: click.Context, parameter: click.Parameter, name: str | None) -> None:
    if name:
        context.meta["node"] = name


def node_option(function: F) -> F:
    return click.option(
        "--node", metavar="NAME", expose_value=False, callback=_remember_node,
        help="The node to talk to, if several run on this machine.",
    )(function)  # fmt: skip


def json_option(function: F) -> F:
    return click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")(function)


def chosen_node() -> str | None:
    context = click.get_current_context(silent=True)
    return context.meta.get("node") if context else None


def dial(title: str = "") -> NodeSocket:
    """Connect to the node. All that one command changes is one change, perhaps with this title."""
    node, context = (
        NodeSocket(ConfigAndStatePaths().dial(chosen_node())),
        click.get_current_context(True),
    )
    if context:
        node.session.change = context.meta.setdefault("change", ChangeLabel()).titled(title)
    return node


def ask(request: ControlRequest[R], host: str | None = None) -> R:
    with dial() as node:
        node.socket.settimeout(ANSWER_SECONDS)
        return node.ask(request, host)


class _AddressParamType(click.types.StringParamType):
    name = "address"

    def shell_complete(
        self, context: click.Context, parameter: click.Parameter, typed: str
    ) -> list[CompletionItem]:
        with (
            contextlib.suppress(MsnetError),
            NodeSocket(ConfigAndStatePaths().dial(context.meta.get("node"))) as node,
        ):
            listing, local = node.ask(ListStudioRequest()), node.ask(ListHostsRequest())[0].name
            known = [client.address for client in listing.clients]
            known += [folder.address + side for folder in listing.folders for side in ("", "/")]
            known += [
                a.removeprefix(f"{local}:") for a in known if a.startswith(f"{local}:") and typed
            ]
            return [CompletionItem(address) for address in known if address.startswith(typed)]
        return []


ADDRESS = _AddressParamType()


class FloatRangeParamType(click.FloatRange):
    """A float range that also refuses "nan", which click's own lets through."""

    def convert(
        self, value: Any, parameter: click.Parameter | None, context: click.Context | None
    ) -> float:
        number = float(super().convert(value, parameter, context))
        if math.isnan(number):
            self.fail(f"{value} is not in the range {self.min} to {self.max}.", parameter, context)
        return number


class DurationParamType(FloatRangeParamType):
    """A time with an optional unit. A bare number, and the result, are in the option's `unit`."""

    name = "time"

    def __init__(self, low: float, high: float, unit: int = MS) -> None:
        super().__init__(low, high)
        self._unit = unit

    def convert(
        self, value: Any, parameter: click.Parameter | None, context: click.Context | None
    ) -> float:
        try:
            number = parse_time(str(value), self._unit)
        except ValueError as error:
            self.fail(str(error), parameter, context)
        return super().convert(number, parameter, context)


class _PositionParamType(FloatRangeParamType):
    name = "time"

    def convert(
        self, value: Any, parameter: click.Parameter | None, context: click.Context | None
    ) -> float:
        try:
            return super().convert(parse_position(str(value)), parameter, context)
        except ValueError as error:
            self.fail(str(error), parameter, context)


POSITION = _PositionParamType(0, MAX_POSITION)


class NumberListParamType(click.types.StringParamType):
    name = "list"

    def __init__(self, low: int, high: int) -> None:
        self._range = low, high

    def convert(
        self, value: Any, parameter: click.Parameter | None, context: click.Context | None
    ) -> Any:
        try:
            return parse_numbers(str(value), *self._range)
        except ValueError as error:
            self.fail(str(error), parameter, context)


def addresses_option(*names: str, **options: Any) -> Callable[[F], F]:
    return click.option(*names, type=ADDRESS, multiple=True, **options)


@contextlib.contextmanager
def until_interrupted() -> Iterator[None]:
    """Treat a stop signal, or a closed output pipe, as a clean end of the block."""
    stop_signals = signals.command_stop_signals()
    for stop_signal in stop_signals:
        signal.signal(stop_signal, signal.default_int_handler)
    try:
        with (
            contextlib.suppress(KeyboardInterrupt, BrokenPipeError),
            console.translating_broken_pipes(),
        ):
            yield
    finally:
        for stop_signal in stop_signals:
            signal.signal(stop_signal, signal.SIG_IGN)


@contextlib.contextmanager
def as_usage_error() -> Iterator[None]:
    try:
        yield
    except MsnetError as error:
        raise click.UsageError(str(error)) from None


def key_values(
    context: click.Context, parameter: click.Parameter, words: tuple[str, ...]
) -> dict[str, str]:
    """Parse KEY=VALUE words, as a click callback."""
    found = {}
    for word in words:
        key, equals, value = (part.strip() for part in word.partition("="))
        if not key or not equals or key in found:
            raise click.BadParameter(f"{word!r} is not KEY=VALUE, or repeats a key.")
        found[key] = value
    return found
