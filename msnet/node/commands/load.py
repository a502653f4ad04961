"""Commands that run load through a node."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta

from msnet.errors import MsnetError
from msnet.measure.load import MAX_SECONDS, MAX_USERS
from msnet.model.address import host_of, path_of
from msnet.node.commands.registry import Scope, command
from msnet.node.traffic import Traffic
from msnet_protocol.units import MS

if TYPE_CHECKING:
    from msnet.node.node import Node

_MAX_RUNS = 4
_LONGEST_LAG = 15 * MS


def _run(node: Node, run: str) -> Traffic:
    if run not in node.load_runs or node.load_runs[run].is_closed:
        raise MsnetError(f"{node.name} has dropped the load run. Start it again.")
    return node.load_runs[run]


@command(Scope.STUDIO)
async def open_load(node: Node) -> str:
    """Returns the run's name, which is also that of its sink."""
    node.load_runs = {name: run for name, run in node.load_runs.items() if not run.is_closed}
    if len(node.load_runs) >= _MAX_RUNS:
        raise MsnetError(
            f"{node.name} is in {_MAX_RUNS} load runs, the limit. Wait for one to end."
        )
    traffic = Traffic(node.kernel)
    node.load_runs[traffic.name] = traffic
    return traffic.name


@command(Scope.STUDIO)
async def add_load_users(
    node: Node, run: str, users: Annotated[int, Meta(ge=0, le=MAX_USERS)], sink: str
) -> None:
    if not path_of(sink).startswith("load-"):
        raise MsnetError(f"{sink} is no load sink.")
    await node.call(host_of(sink), "report_load", run=path_of(sink))  # so it is no instrument
    _run(node, run).add_users(users, sink)
    await node.settle()


@command(Scope.STUDIO)
def start_load(node: Node, run: str, seconds: Annotated[float, Meta(gt=0, le=MAX_SECONDS)]) -> None:
    _run(node, run).start(seconds, min(node.network.host.settings.profile.group // 2, _LONGEST_LAG))


@command(Scope.STUDIO)
def report_load(node: Node, run: str) -> dict[str, Any]:
    return _run(node, run).report()


@command(Scope.STUDIO)
async def close_load(node: Node, run: str) -> list[tuple[int, int]]:
    """Returns each timing error, with how often it occurred."""
    traffic = _run(node, run)
    traffic.close()
    await node.settle()
    return traffic.timing_errors()
