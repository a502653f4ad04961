"""Requests that run load through a node."""

from msnet.control import requests
from msnet.control.replies import LoadProgress
from msnet.errors import MsnetError
from msnet.model.address import host_of, path_of
from msnet.node.control.load_generator import LoadGenerator
from msnet.node.control.table import handles
from msnet.node.node import RunningNode
from msnet.system.slices import in_slices

_MAX_RUNS = 4


def _run(node: RunningNode, run: str) -> LoadGenerator:
    if run not in node.load_runs or node.load_runs[run].is_closed:
        raise MsnetError(f"{node.name} has dropped the load run. Start it again.")
    return node.load_runs[run]


@handles(requests.OpenLoad)
async def open_load(node: RunningNode, _: requests.OpenLoad) -> str:
    node.load_runs = {name: run for name, run in node.load_runs.items() if not run.is_closed}
    if len(node.load_runs) >= _MAX_RUNS:
        raise MsnetError(
            f"{node.name} is in {_MAX_RUNS} load runs, the limit. Wait for one to end."
        )
    traffic = LoadGenerator(node.router)
    node.load_runs[traffic.name] = traffic
    return traffic.name


@handles(requests.AddLoadUsers)
async def add_load_users(node: RunningNode, request: requests.AddLoadUsers) -> None:
    sink = request.sink
    if not path_of(sink).startswith("load-"):
        raise MsnetError(f"{sink} is no load sink.")
    await node.ask(host_of(sink), requests.ReportLoad(path_of(sink)))  # so it is no instrument
    await in_slices(_run(node, request.run).add_users(request.users, sink))
    await node.settle()


@handles(requests.StartLoad)
async def start_load(node: RunningNode, request: requests.StartLoad) -> None:
    _run(node, request.run).start(request.seconds)


@handles(requests.ReportLoad)
async def report_load(node: RunningNode, request: requests.ReportLoad) -> LoadProgress:
    return _run(node, request.run).report()


@handles(requests.CloseLoad)
async def close_load(node: RunningNode, request: requests.CloseLoad) -> list[tuple[int, int]]:
    traffic = _run(node, request.run)
    traffic.close()
    await node.settle()
    return traffic.timing_errors()
