"""Conducts a load run on real nodes, and reports what the receivers measured."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from msnet.client.line import Line
from msnet.errors import MsnetError
from msnet.model.percentiles import summary

MAX_USERS = 1000
MAX_SECONDS = 86_400
MAX_HOLDING_ERROR_US = 5000
_PACKET_OVERHEAD = 36 + 46  # our envelope, and the UDP, IP and Ethernet headers


class Flow(NamedTuple):
    source: str
    destination: str
    users: int


def ring(hosts: list[str], users: int) -> list[Flow]:
    """Each host plays to the next."""
    shares = Counter(user % len(hosts) for user in range(users))
    return [Flow(hosts[i], hosts[(i + 1) % len(hosts)], share) for i, share in shares.items()]


def holds(report: dict[str, Any]) -> bool:
    is_complete = not report["events_lost"] and not report["events_late"]
    return is_complete and report["timing_error_us"]["p99"] <= MAX_HOLDING_ERROR_US


def run_load(
    line: Line, flows: list[Flow], seconds: float, show: Callable[[float], None]
) -> dict[str, Any]:
    hosts = list(dict.fromkeys(host for flow in flows for host in flow[:2]))
    runs: dict[str, str] = {}

    def ask_all(command: str, **arguments: Any) -> list[Any]:
        return [line.call(command, host, run=run, **arguments) for host, run in runs.items()]

    try:
        for host in hosts:
            runs[host] = line.call("open_load", host)
        for source, destination, users in flows:
            sink = f"{destination}:{runs[destination]}"
            line.call("add_load_users", source, run=runs[source], users=users, sink=sink)
        before = {host: line.call("stats", host) for host in hosts}
        ask_all("start_load", seconds=seconds)
        reports = _wait(lambda: ask_all("report_load"), seconds, show)
        after = {host: line.call("stats", host) for host in hosts}
        errors = sum((Counter(dict(found)) for found in ask_all("close_load")), Counter[int]())
        runs.clear()
    finally:
        for host, run in runs.items():
            with contextlib.suppress(MsnetError):
                line.call("close_load", host, run=run)

    def grown(counter: str) -> int:
        def read(stats: dict[str, Any], flow: Flow) -> int:
            return int(stats[flow.destination]["peers"].get(flow.source, {}).get(counter, 0))

        return sum(read(after, flow) - read(before, flow) for flow in flows)

    sent, received = (sum(report[key] for report in reports) for key in ("sent", "received"))
    wire_bytes = grown("bytes_received") + _PACKET_OVERHEAD * grown("packets_received")
    cpu = {
        host: round(100 * (after[host]["cpu_s"] - before[host]["cpu_s"]) / seconds, 1)
        for host in hosts
    }
    return {
        "users": sum(flow.users for flow in flows),
        "seconds": seconds,
        "events_sent": sent,
        "events_received": received,
        "events_late": grown("events_late"),
        "events_lost": sent - received,
        "packets_lost": grown("packets_lost"),
        "timing_error_us": summary(errors),
        "bandwidth_kbit_s": round(8 * wire_bytes / seconds / 1000),
        "cpu_percent": cpu,
    }


def _wait(
    report: Callable[[], list[Any]], seconds: float, show: Callable[[float], None]
) -> list[Any]:
    """Until all is sent, and all has arrived or nothing more does."""
    start = asked_at = time.monotonic()
    while (now := time.monotonic()) < start + seconds:
        show((now - start) / seconds)
        time.sleep(min(0.5, start + seconds - now))
        if now - asked_at > 4:
            asked_at = now
            report()  # renews the nodes' leases
    reports, unchanged = report(), 0
    while any(r["is_playing"] for r in reports) or (
        sum(r["sent"] - r["received"] for r in reports) and unchanged < 15
    ):
        time.sleep(0.25)
        earlier, reports = reports, report()
        unchanged = unchanged + 1 if reports == earlier else 0
    return reports


def ramp(attempt: Callable[[int], dict[str, Any]], start: int) -> dict[str, Any]:
    """Double the users until it fails, then bisect. Returns the report of the most that held."""
    most, too_many, users = 0, MAX_USERS + 1, start
    best = None
    while too_many - most > max(1, most // 16):
        report = attempt(users)
        if holds(report):
            most, best = users, report
        else:
            too_many = users
        users = min(2 * users, MAX_USERS) if too_many > MAX_USERS else (most + too_many) // 2
    return (best or report) | {"most_users": most}
