"""Runs a load test on real nodes, and reports what the receivers measured."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from msnet.client.node_socket import NodeSocket
from msnet.control.replies import LoadTestProgress, NodeStats, PeerStats
from msnet.control.request import ControlRequest
from msnet.control.requests.load import (
    MAX_LOAD_USERS,
    AddLoadTestUsersRequest,
    CloseLoadTestRequest,
    LoadTestProgressRequest,
    OpenLoadTestRequest,
    StartLoadTestRequest,
)
from msnet.control.requests.status import ReadStatsRequest
from msnet.errors import MsnetError
from msnet.model.percentiles import PercentileSummary, summary

R = TypeVar("R")

MAX_TIMING_ERROR_US = 5000
_PACKET_OVERHEAD = 36 + 46  # our envelope, and the UDP, IP and Ethernet headers


class LoadTestFlow(NamedTuple):
    source: str
    destination: str
    users: int


class LoadTestReport(Struct, kw_only=True):
    nodes: int | UnsetType = UNSET
    users: int
    seconds: float
    events_sent: int
    events_received: int
    events_late: int
    events_lost: int
    packets_lost: int
    timing_error_us: PercentileSummary
    bandwidth_kbit_s: int
    cpu_percent: dict[str, float]
    most_users: int | UnsetType = UNSET

    @property
    def is_complete(self) -> bool:
        return not self.events_lost and not self.events_late

    @property
    def holds(self) -> bool:
        return self.is_complete and (self.timing_error_us.p99 or 0) <= MAX_TIMING_ERROR_US


def ring(hosts: list[str], users: int) -> list[LoadTestFlow]:
    """Return flows in which each host plays to the next."""
    shares = Counter(user % len(hosts) for user in range(users))
    return [
        LoadTestFlow(hosts[i], hosts[(i + 1) % len(hosts)], share) for i, share in shares.items()
    ]


def run_load(
    node: NodeSocket, flows: list[LoadTestFlow], seconds: float, show: Callable[[float], None]
) -> LoadTestReport:
    hosts = list(dict.fromkeys(host for flow in flows for host in flow[:2]))
    opened = node.ask_all({host: (OpenLoadTestRequest(), host) for host in hosts})
    runs = {host: run for host, run in opened.items() if isinstance(run, str)}

    def ask_all(request_for: Callable[[str], ControlRequest[R]]) -> dict[str, R]:
        answers = node.ask_all({host: (request_for(run), host) for host, run in runs.items()})
        return _raise_errors(answers)

    try:
        _raise_errors(opened)
        for source, destination, users in flows:
            sink = f"{destination}:{runs[destination]}"
            node.ask(AddLoadTestUsersRequest(runs[source], users, sink), source)
        before = ask_all(lambda run: ReadStatsRequest())
        ask_all(lambda run: StartLoadTestRequest(run, seconds))
        progress = _wait(lambda: list(ask_all(LoadTestProgressRequest).values()), seconds, show)
        after = ask_all(lambda run: ReadStatsRequest())
    finally:
        closed = node.ask_all(
            {host: (CloseLoadTestRequest(run), host) for host, run in runs.items()}
        )
    errors = sum((Counter(dict(found)) for found in _raise_errors(closed).values()), Counter[int]())

    def increase(counter: Callable[[PeerStats], int]) -> int:
        def read(stats: dict[str, NodeStats], flow: LoadTestFlow) -> int:
            peer = stats[flow.destination].peers.get(flow.source)
            return counter(peer) if peer else 0

        return sum(read(after, flow) - read(before, flow) for flow in flows)

    sent, received = sum(each.sent for each in progress), sum(each.received for each in progress)
    wire_bytes = increase(
        lambda peer: peer.bytes_received + _PACKET_OVERHEAD * peer.packets_received
    )
    return LoadTestReport(
        users=sum(flow.users for flow in flows),
        seconds=seconds,
        events_sent=sent,
        events_received=received,
        events_late=increase(lambda peer: peer.events_late),
        events_lost=sent - received,
        packets_lost=increase(lambda peer: peer.packets_lost),
        timing_error_us=summary(errors),
        bandwidth_kbit_s=round(8 * wire_bytes / seconds / 1000),
        cpu_percent={
            h: round(100 * (after[h].cpu_s - before[h].cpu_s) / seconds, 1) for h in hosts
        },
    )


def _raise_errors(answers: Mapping[str, R | MsnetError]) -> dict[str, R]:
    results = {}
    for host, answer in answers.items():
        if isinstance(answer, MsnetError):
            raise answer
        results[host] = answer
    return results


def _wait(
    report: Callable[[], list[LoadTestProgress]], seconds: float, show: Callable[[float], None]
) -> list[LoadTestProgress]:
    """Wait until all is sent, and all has arrived or nothing more does."""
    start = asked_at = time.monotonic()
    while (now := time.monotonic()) < start + seconds:
        show((now - start) / seconds)
        time.sleep(min(0.5, start + seconds - now))
        if now - asked_at > 4:
            asked_at = now
            report()  # renews the nodes' leases
    reports, unchanged = report(), 0
    while any(each.is_playing for each in reports) or (
        sum(each.sent - each.received for each in reports) != 0 and unchanged < 15
    ):
        time.sleep(0.25)
        earlier, reports = reports, report()
        unchanged = unchanged + 1 if reports == earlier else 0
    return reports


def ramp(attempt: Callable[[int], LoadTestReport], start: int) -> LoadTestReport:
    """Double the users until it fails, then bisect. Returns the report of the most that held."""
    most, too_many, users = 0, MAX_LOAD_USERS + 1, start
    best = None
    while too_many - most > max(1, most // 16):
        report = attempt(users)
        if report.holds:
            most, best = users, report
        else:
            too_many = users
        is_doubling = too_many > MAX_LOAD_USERS
        users = min(2 * users, MAX_LOAD_USERS) if is_doubling else (most + too_many) // 2
    return replace(best or report, most_users=most)
